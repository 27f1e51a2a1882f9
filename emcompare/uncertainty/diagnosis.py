"""Why each algorithm converges as fast as it does, from the information at the maximum.

I_obs is the observed information and I_com is that of the complete data. The eigenvalues of
I_com⁻¹ I_obs are the shares of the information that are observed. Those of EM's Jacobian are the
shares that are missing, and the largest of them is EM's rate of convergence.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import eigh

from emcompare.algorithms.em import Em
from emcompare.algorithms.gradient import EmGradient, Titterington
from emcompare.algorithms.ifs import Aifs, Ifs
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense, equilibrate
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Diagnosis, Kind, named
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Algorithm
from emcompare.uncertainty.examination.active_set import restricted_point
from emcompare.uncertainty.examination.maximum import Maximum
from emcompare.uncertainty.methods import Unavailable, invert

_FEWEST_ITERATES = 6
"""A rate is measured over a third of the iterates, and needs at least two updates."""
_LEAST_FRACTION = 1e-11
"""A numerical information has about 11 right digits, so a smaller fraction is shown as zero."""


def diagnose(model: InternalModel[Any], maximum: Maximum) -> Diagnosis | None:
    """The spectrum of EM's Jacobian Ṁ = I − I_com⁻¹ I_obs, and what follows from it."""
    reduced = maximum.reduced
    if (
        not reduced
        or maximum.kind is not Kind.INTERIOR
        or "q_information" not in model.capabilities
    ):
        return None
    point, observed = restricted_point(model, reduced.active_set), reduced.information.matrix
    complete = dense(point.q_information())
    try:
        shares = _relative_eigenvalues(observed, complete)
        complete_variances, variances = (
            reduced.delta.errors(each) ** 2
            for each in (invert(complete), reduced.information.covariance)
        )
        expected = None
        if "complete_information" in model.capabilities:
            expected = _relative_eigenvalues(observed, dense(point.complete_information())).tolist()
    except (np.linalg.LinAlgError, Unavailable):
        return None
    ratios = np.divide(
        complete_variances, variances, out=np.ones_like(variances), where=variances > 0
    )
    return Diagnosis(
        eigenvalues=_without_noise(1 - shares).tolist(),
        scoring_eigenvalues=expected,
        missing_information=named(model.reported, _without_noise(1 - ratios)),
        optimal_steplength=float(2 / (shares[0] + shares[-1])),
        map_curve=_map_curve(point),
    )


def predicted_rate(algorithm: Algorithm, diagnosis: Diagnosis) -> float | None:
    """The factor by which theory says Δℓ shrinks at each update (Takai 2020, Theorem 2).

    The theorem bounds a fixed steplength by the least eigenvalue alone; we take the worse of the
    two ends, since the greatest can govern a long step. For AIFS it is an upper bound.
    """
    of_q, expected = 1 - np.array(diagnosis.eigenvalues), diagnosis.scoring_eigenvalues
    match algorithm:
        case Em() if algorithm.base_map is None:
            return float(np.abs(1 - of_q).max() ** 2)
        case EmGradient():
            return float(np.abs(1 - algorithm.steplength * of_q).max() ** 2)
        case Ifs(freeze_after=None) | Titterington() if expected:
            return float(np.abs(1 - algorithm.steplength * np.array(expected)).max() ** 2)
        case Aifs(freeze_after=None, relaxation=1) if expected:
            return ((expected[-1] - expected[0]) / (expected[-1] + expected[0])) ** 2
    return None


def observed_rate(gaps: Vector, floor: float) -> float | None:
    """The mean factor by which Δℓ shrank, over the last third of the iterates above `floor`."""
    clear = gaps[: np.argmin(np.append(gaps > floor, False))]
    if len(clear) < _FEWEST_ITERATES:
        return None
    span = 2 * (len(clear) // 6)  # Even, since some methods zigzag.
    return float((clear[-1] / clear[-1 - span]) ** (1 / span))


def _relative_eigenvalues(observed: Matrix, complete: Matrix) -> Vector:
    """Those of complete⁻¹ observed, smallest first."""
    scaled, scales = equilibrate(complete)
    return eigh(observed / np.outer(scales, scales), scaled, eigvals_only=True)


def _without_noise(fractions: Vector) -> Vector:
    return np.where(np.abs(fractions) < _LEAST_FRACTION, 0.0, fractions)


def _map_curve(point: Point) -> list[tuple[float, float]] | None:
    """For one parameter: pairs of θ and M(θ), from half of θ̂ to one and a half times it."""
    if len(point.theta) > 1 or "m_step" not in point.problem.capabilities:
        return None
    near = map(point.problem.at, np.linspace(0.5, 1.5, 21)[:, None] * point.theta)
    curve = []
    for each in near:
        with suppress(Exception):  # A user's map may fail out here, where no run had to go.
            if each.feasible:
                curve.append((each.theta.item(), each.update.item()))
    return curve
