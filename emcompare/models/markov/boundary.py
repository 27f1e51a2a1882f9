"""Maxima at which a rate or a hazard ratio is zero or infinite, though θ is still finite."""

import math
from typing import Any

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import InternalModel

_NO_EVENTS = 1e-5
"""An expected number of transitions, in all the data, that is as good as none."""
_WEAK = 0.1
"""With less information than this, a direction of θ is tried for a fall in ℓ."""
_STRIDE = 3.0
_NO_FALL = 1e-6


def describe_boundary(
    model: InternalModel[Any], theta: Vector, blocks: list[Indices], rates: Matrix
) -> str | None:
    """`blocks` has each transition's places in θ, and `rates` are per mean interval."""
    stats = model.e_step(theta)
    information, score = dense(model.q_information(theta, stats)), model.score(theta, stats)
    findings = []
    for block in blocks:
        rate, own = block[0], information[np.ix_(block, block)]
        values, directions = np.linalg.eigh(own)
        if own[0, 0] < _NO_EVENTS and score[rate] > 0.01 * own[0, 0]:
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
        findings = _too_fast(model, theta, model.loglik(theta, stats))
    return "; ".join(findings) or None


def _too_fast(model: InternalModel[Any], theta: Vector, loglik: float) -> list[str]:
    """Follow each direction with little information outwards, to see whether ℓ ever falls."""
    values, directions = np.linalg.eigh(model.fisher_information(theta))
    runaways = np.zeros(len(theta), dtype=bool)
    for direction in directions.T[values < _WEAK]:
        stride = math.copysign(_STRIDE, direction @ theta) * direction
        if _loglik(model, theta + stride) > loglik - _NO_FALL:
            runaways |= np.abs(direction) > 0.3 * np.abs(direction).max()
    names = ", ".join(model.reported[place] for place in np.flatnonzero(runaways).tolist())
    return [f"the visits are too far apart to put a bound on {names}"] if names else []


def _loglik(model: InternalModel[Any], theta: Vector) -> float:
    try:
        return model.loglik(theta, model.e_step(theta))
    except FloatingPointError:
        return -math.inf
