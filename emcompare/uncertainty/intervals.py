"""Wald intervals, each formed on the scale that keeps it inside its constraint."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from scipy.special import expit, logit

from emcompare.foundation.arrays import Vector

_SCALES = {"positive": "log", "probability": "logit"}


def scales_for(constraints: Sequence[str | None]) -> list[str]:
    """The scale of the interval for a value with each constraint: log, logit or linear."""
    return [_SCALES.get(each or "", "linear") for each in constraints]


def intervals(values: Vector, errors: Vector, scales: Sequence[str], level: float) -> Vector:
    """The lower ends and the upper ends, as two rows."""
    half_widths = NormalDist().inv_cdf((1 + level) / 2) * np.array([[-1.0], [1.0]]) * errors
    kinds = np.array(scales)
    with np.errstate(all="ignore"):
        ends = values + half_widths
        if (logs := kinds == "log").any():
            ends[:, logs] = values[logs] * np.exp(half_widths[:, logs] / values[logs])
        if (logits := kinds == "logit").any():
            p = values[logits]
            ends[:, logits] = expit(logit(p) + half_widths[:, logits] / (p * (1 - p)))
    return np.where(errors == 0, values, ends)
