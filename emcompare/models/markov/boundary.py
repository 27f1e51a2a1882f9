"""Maxima at which a rate or a hazard ratio is zero or infinite, though θ is still finite."""

import math
from typing import Any

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import InternalModel

# These thresholds are judgements. Larger ones would also flag estimates that are merely imprecise.
_NO_EVENTS = 1e-5
"""An expected number of transitions, in all the data, that is as good as none."""
_STILL_RISING = 0.01
"""A rate is too low if the expected transitions exceed the fitted ones by this share."""
_WEAK_INFORMATION = 0.1
"""With less information than this (a standard error over 3), a direction of θ may be unbounded."""
_TRIAL_STEP = 3.0
"""The step along such a direction, which multiplies a rate by up to 20."""
_NO_FALL = 1e-6
"""The direction is taken to be unbounded if that step lowers ℓ by less than this."""
_INVOLVED = 0.3
"""A parameter is named if its part in the direction is at least this share of the largest."""


def describe_boundary(
    model: InternalModel[Any], theta: Vector, blocks: list[Indices], rates: Matrix
) -> str | None:
    """A description of each rate or hazard ratio that is at such a limit, or None if none is.

    `blocks` has each transition's places in θ, and `rates` are per mean interval between visits.
    """
    stats = model.e_step(theta)
    information, score = dense(model.q_information(theta, stats)), model.score(theta, stats)
    findings = []
    for block in blocks:
        rate, own = block[0], information[np.ix_(block, block)]
        values, directions = np.linalg.eigh(own)
        if own[0, 0] < _NO_EVENTS and score[rate] > _STILL_RISING * own[0, 0]:
            findings.append(
                f"{model.reported[rate]} is stuck near zero, where the likelihood still rises "
                "with it, so this is no maximum: try another start"
            )
        elif own[0, 0] < _NO_EVENTS:
            findings.append(f"{model.reported[rate]} has its maximum at zero")
        elif values[0] < _NO_EVENTS:
            ratio = block[1 + np.abs(directions[1:, 0]).argmax()]
            limit = "infinity" if theta[ratio] > 0 else "zero"
            findings.append(
                f"{model.reported[ratio]} runs to {limit}, as the transition is never made at "
                "some values of the covariate"
            )
    if not findings and rates.max() > 1:
        findings = _unbounded_rates(model, theta, model.loglik(theta, stats))
    return "; ".join(findings) or None


def _unbounded_rates(model: InternalModel[Any], theta: Vector, loglik: float) -> list[str]:
    """Follow each direction with little information outwards, to see whether ℓ ever falls."""
    values, directions = np.linalg.eigh(model.fisher_information(theta))
    unbounded = np.zeros(len(theta), dtype=bool)
    for direction in directions.T[values < _WEAK_INFORMATION]:
        step = math.copysign(_TRIAL_STEP, direction @ theta) * direction
        if _loglik(model, theta + step) > loglik - _NO_FALL:
            unbounded |= np.abs(direction) > _INVOLVED * np.abs(direction).max()
    names = ", ".join(model.reported[place] for place in np.flatnonzero(unbounded).tolist())
    return [f"the visits are too far apart to put a bound on {names}"] if names else []


def _loglik(model: InternalModel[Any], theta: Vector) -> float:
    try:
        return model.loglik(theta, model.e_step(theta))
    except FloatingPointError:
        return -math.inf
