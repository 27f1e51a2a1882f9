"""The maximum of Q, which is a Poisson regression for each transition.

For one transition, Q = Σ N log λ − T λ over the groups of intervals, with log λ = θᵀw. Lange
(1995) calls this M-step intractable; we solve it by inner iterations, so that EM can be compared.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import kernel

_SLOWEST = 1e-40
"""A rate whose maximum is zero is held here, so that its logarithm stays finite."""
_MOST_STEPS = 100
_ROUNDING = 1e-15


@kernel
def maximise(
    coefficients: Vector, free: Indices, covariates: Matrix, moves: Vector, exposures: Vector
) -> None:
    """Maximise one transition's Q over its `free` coefficients, in place. Number 0 is log λ."""
    log_rates = np.zeros(len(moves))
    events, exposure, highest = 0.0, 0.0, -math.inf
    for group in range(len(moves)):
        for column in range(len(coefficients)):
            log_rates[group] += covariates[group, column] * coefficients[column]
        if exposures[group] > 0:
            events, exposure = events + moves[group], exposure + exposures[group]
            highest = max(highest, log_rates[group])
    if exposure == 0:
        return

    if free[0] == 0:  # The closed form: scale the rates until Σ T λ = Σ N.
        fitted = 0.0
        for group in range(len(moves)):
            if exposures[group] > 0:
                fitted += exposures[group] / exposure * math.exp(log_rates[group] - highest)
        shift = math.log(max(events / exposure, _SLOWEST) / fitted) - highest
        coefficients[0] += shift
        for group in range(len(moves)):
            log_rates[group] += shift
    if free[-1] > 0 and events > _SLOWEST * exposure:
        for _ in range(_MOST_STEPS):
            gain = _newton_step(coefficients, free, covariates, moves, exposures, log_rates)
            if not gain > _ROUNDING * events:
                break


@kernel
def _newton_step(
    coefficients: Vector,
    free: Indices,
    covariates: Matrix,
    moves: Vector,
    exposures: Vector,
    log_rates: Vector,
) -> float:
    """Update `coefficients` and `log_rates`, and return gᵀH⁻¹g.

    If the full step would raise some log-rate by m, it is shortened by log(1 + m)/m. Then Q is
    sure to rise, with no search, and convergence is still quadratic.
    """
    size = len(free)
    step, curvature = np.zeros(size), np.zeros((size, size))
    for group in range(len(moves)):
        if exposures[group] > 0:
            fitted = exposures[group] * math.exp(log_rates[group])
            for a in range(size):
                value = covariates[group, free[a]]
                step[a] += value * (moves[group] - fitted)
                for b in range(a + 1):
                    curvature[a, b] += value * covariates[group, free[b]] * fitted
    gain = _solve(curvature, step)

    changes, rise = np.zeros(len(moves)), 0.0
    for group in range(len(moves)):
        if exposures[group] > 0:
            for a in range(size):
                changes[group] += covariates[group, free[a]] * step[a]
            rise = max(rise, changes[group])
    steplength = math.log1p(rise) / rise if rise > 0 else 1.0
    for a in range(size):
        coefficients[free[a]] += steplength * step[a]
    for group in range(len(moves)):
        log_rates[group] += steplength * changes[group]
    return gain


@kernel
def _solve(lower: Matrix, vector: Vector) -> float:
    """Replace g by H⁻¹g and H's lower triangle by its Cholesky factor, and return gᵀH⁻¹g.

    Pivots are kept above rounding error, which they reach when a hazard ratio runs to zero.
    """
    size, gain = len(vector), 0.0
    for a in range(size):
        least = _ROUNDING * lower[a, a] + 1e-300
        for b in range(a + 1):
            for c in range(b):
                lower[a, b] -= lower[a, c] * lower[b, c]
            if b < a:
                lower[a, b] /= lower[b, b]
                vector[a] -= lower[a, b] * vector[b]
        lower[a, a] = math.sqrt(max(lower[a, a], least))
        vector[a] /= lower[a, a]
        gain += vector[a] * vector[a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= lower[b, a] * vector[b]
        vector[a] /= lower[a, a]
    return gain
