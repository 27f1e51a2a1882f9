"""Direct looks at ℓ around a point, which depend on no unit and on no parametrisation."""

import math

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import dense
from emcompare.solving.problem import DOMAIN_ERRORS, Point


def slope(point: Point) -> Vector:
    """The score, or what stands for it near a maximum: Q's curvature times EM's step."""
    if "score" in point.problem.capabilities:
        return point.score
    step = point.update - point.theta
    moving = np.flatnonzero(step)
    return dense(point.q_information())[:, moving] @ step[moving]


def loglik_change(point: Point, step: Vector) -> float:
    """ℓ(θ + step) − ℓ(θ), by the trapezoid rule if there is no ℓ. It is −∞ outside the domain."""
    other = point.moved(step)
    if "loglik" in point.problem.capabilities:
        return other.loglik - point.loglik
    try:
        moving = np.flatnonzero(step)
        change = float((slope(point) + slope(other))[moving].dot(step[moving])) / 2
    except DOMAIN_ERRORS:
        return -math.inf
    return change if math.isfinite(change) else -math.inf


def second_difference(point: Point, step: Vector) -> float:
    """The fall of ℓ on both sides together: the step's squared length in standard errors."""
    return -loglik_change(point, step) - loglik_change(point, -step)


def rounding(point: Point) -> float:
    return point.rounding if "loglik" in point.problem.capabilities else 0.0


def noise(point: Point) -> float:
    """How much ℓ changes with θ's last digits, which near a singularity is far above `rounding`."""
    wobble = 4 * np.spacing(point.theta) * np.cos(np.arange(len(point.theta)) ** 2)
    changes = (abs(loglik_change(point, each * wobble)) for each in (1, -1))
    return max((each for each in changes if each < math.inf), default=0.0)


def calibrated(point: Point, step: Vector, target: float) -> Vector | None:
    """The multiple of a step at which ℓ bends by about `target` either way, if there is one."""
    too_short, too_long, length = 0.0, math.inf, 1.0
    power = 2
    for _ in range(16):
        found = abs(second_difference(point, length * step))
        if target / 4 < found < 4 * target:
            return length * step
        too_short, too_long = (length, too_long) if found < target else (too_short, length)
        if too_short > 0 and too_long < math.inf:
            power = 4  # A parabola's guess has overshot, as it does along a curved ridge.
        length *= min(max((target / found) ** (1 / power) if found else math.inf, 1e-3), 1e4)
        if not too_short < length < too_long:
            length = math.sqrt(too_short * too_long)
        if too_long < 1.5 * too_short:
            break
    return None
