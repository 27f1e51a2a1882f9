"""Probes: evaluations of ℓ at chosen steps from a point.

A change in ℓ means the same in every parametrisation, so the tests for bounds and for flat
directions rest on probes and not on the size of a derivative. For a model that has no ℓ, its
changes are found from the score, or from the EM map and the Hessian of Q.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.solving.problem import DOMAIN_ERRORS, Point

_ILL_CONDITIONING = 1e4
"""How many times its usual rounding error ℓ may have near a singularity. This is a judgement."""
_TARGET_FACTOR = 4
"""A calibrated step may miss its target by this factor, which is a factor of 2 in its length."""
_MOST_TRIALS = 16
_LENGTH_FACTORS = (1e-3, 1e4)
"""The most that one trial may shorten or lengthen a step. These three are a judgement: they let a
first guess be wrong by 30 orders of magnitude, and still leave trials to refine it."""


def score_near_maximum(point: Point) -> Vector:
    """The score, or else Q's information times EM's step, which equals it to first order."""
    if "score" in point.problem.capabilities:
        return point.score
    step = point.update - point.theta
    moving = np.flatnonzero(step)  # The information of an element at its bound may be infinite.
    return dense(point.q_information())[:, moving] @ step[moving]


def loglik_change(point: Point, step: Vector) -> float:
    """ℓ(θ + step) − ℓ(θ), by the trapezoid rule if there is no ℓ. It is −∞ outside the domain."""
    other = point.moved(step)
    if "loglik" in point.problem.capabilities:
        return other.loglik - point.loglik
    try:
        moving = np.flatnonzero(step)
        scores = score_near_maximum(point) + score_near_maximum(other)
        change = float(scores[moving].dot(step[moving])) / 2
    except DOMAIN_ERRORS:
        return -math.inf
    return change if math.isfinite(change) else -math.inf


def second_difference(point: Point, step: Vector) -> float:
    """2ℓ(θ) − ℓ(θ + step) − ℓ(θ − step), which is the step's squared length in standard errors."""
    return -loglik_change(point, step) - loglik_change(point, -step)


def loglik_rounding(point: Point) -> float:
    """A `loglik_change` this small may be rounding error. The trapezoid rule has next to none."""
    return point.rounding if "loglik" in point.problem.capabilities else 0.0


def least_real_fall(point: Point) -> float:
    """The least fall of ℓ that cannot be rounding error, even if ℓ is ill conditioned.

    In double precision it is 1e-10 of ℓ. Single precision has no digits to spare for such a margin.
    """
    return max(_ILL_CONDITIONING * rounding_of_sum(point.loglik), point.rounding)


def calibrated_step(point: Point, step: Vector, target: float) -> Vector | None:
    """The multiple of a step whose second difference is about ±`target`, or None if none is."""
    too_short, too_long, length = 0.0, math.inf, 1.0
    for _ in range(_MOST_TRIALS):
        found = abs(second_difference(point, length * step))
        if target / _TARGET_FACTOR < found < _TARGET_FACTOR * target:
            return length * step
        too_short, too_long = (length, too_long) if found < target else (too_short, length)
        # A second difference usually grows as the square of the length. If that guess has overshot,
        # ℓ is probably on a curved ridge, along whose tangent it grows as the fourth power.
        power = 4 if too_short > 0 and too_long < math.inf else 2
        factor = (target / found) ** (1 / power) if found else math.inf
        length *= min(max(factor, _LENGTH_FACTORS[0]), _LENGTH_FACTORS[1])
        if not too_short < length < too_long:
            length = math.sqrt(too_short * too_long)
        if too_long < 1.5 * too_short:  # It jumps past the target, as at the edge of the domain.
            break
    return None


def along_axis(point: Point, element: int, length: float) -> Vector:
    """The step that adds `length` to one element of θ."""
    step = np.zeros_like(point.theta)
    step[element] = length
    return step
