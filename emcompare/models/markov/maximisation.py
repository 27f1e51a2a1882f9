"""The maximum of Q, which is a Poisson regression for each transition.

For one transition, Q = Σ N log λ − T λ over the groups of intervals, with log λ = θᵀw. Lange
(1995) calls this M-step intractable; we solve it by inner iterations, so that EM can be compared.

All the regressions are solved together. Every matrix here but `covariates` has a row for each
transition.
"""

import numpy as np

from emcompare.foundation.arrays import Mask, Matrix, Vector

_SLOWEST = 1e-40
"""A rate whose maximum is zero is held here, so that its logarithm stays finite."""
_MOST_STEPS = 100
"""The slowest case is a hazard ratio that runs to zero. Its gain shrinks by a factor of about e at
each step, and so reaches `_ROUNDING` in about 35 steps."""
_ROUNDING = 1e-15
"""Newton's method stops at a gain in Q of this much for each transition made: rounding error."""
_RIDGE = 1e-13
"""Added to a Hessian that is scaled to a unit diagonal. That Hessian becomes singular when a hazard
ratio runs to zero, and this outweighs its rounding error."""


def maximise(
    coefficients: Matrix, free: Mask, covariates: Matrix, moves: Matrix, exposures: Matrix
) -> Matrix:
    """The coefficients, with Q maximised over those that are `free`. The first column is log λ.

    `covariates` has a row for each group of intervals. `moves` and `exposures` have a column for
    each, which holds the expected N and T.
    """
    coefficients = coefficients.copy()
    events, exposure = moves.sum(axis=1), exposures.sum(axis=1)

    # Given the other coefficients, log λ has a closed form: scale the rates until Σ T λ = Σ N.
    if len(rows := np.flatnonzero(free[:, 0] & (exposure > 0))):
        log_rates = _log_rates(coefficients[rows], covariates, exposures[rows])
        highest = log_rates.max(axis=1)
        shares = exposures[rows] / exposure[rows, None]
        fitted = (shares * np.exp(log_rates - highest[:, None])).sum(axis=1)
        observed = np.maximum(events[rows] / exposure[rows], _SLOWEST)
        coefficients[rows, 0] += np.log(observed / fitted) - highest

    rows = np.flatnonzero(free[:, 1:].any(axis=1) & (events > _SLOWEST * exposure))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        steps, gains = _newton_steps(
            coefficients[rows], free[rows], covariates, moves[rows], exposures[rows]
        )
        coefficients[rows] += steps
        rows = rows[gains > _ROUNDING * events[rows]]
    return coefficients


def _log_rates(coefficients: Matrix, covariates: Matrix, exposures: Matrix) -> Matrix:
    """θᵀw, or −∞ for a group with no time at risk, whose rate might otherwise overflow."""
    return np.where(exposures > 0, coefficients @ covariates.T, -np.inf)


def _newton_steps(
    coefficients: Matrix, free: Mask, covariates: Matrix, moves: Matrix, exposures: Matrix
) -> tuple[Matrix, Vector]:
    """Each transition's step, and its gain gᵀH⁻¹g.

    If the full step would raise some log-rate by m, it is shortened by log(1 + m)/m. Then Q is
    sure to rise, with no search, and convergence is still quadratic.
    """
    fitted = exposures * np.exp(_log_rates(coefficients, covariates, exposures))
    gradients = (moves - fitted) @ covariates
    hessians = np.array([(covariates.T * each) @ covariates for each in fitted])
    # A coefficient that is not free gets a scale of zero, and so does not move.
    scales = free / np.sqrt(hessians.diagonal(axis1=1, axis2=2) + np.finfo(float).tiny)
    scaled = scales[:, :, None] * hessians * scales[:, None] + _RIDGE * np.eye(free.shape[1])
    steps = scales * np.linalg.solve(scaled, (scales * gradients)[:, :, None])[:, :, 0]
    rises = _log_rates(steps, covariates, exposures).max(axis=1, initial=np.finfo(float).tiny)
    return steps * (np.log1p(rises) / rises)[:, None], (gradients * steps).sum(axis=1)
