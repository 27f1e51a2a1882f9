"""A line search for the strong Wolfe conditions (Nocedal and Wright 2006, Algorithms 3.5 and 3.6).

SciPy's version cannot be used here. It does not expect ℓ to be −∞ outside the domain, and it takes
differences of ℓ at face value after they have sunk below rounding error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_SUFFICIENT_RISE, _CURVATURE = 1e-4, 0.9
"""c₁ and c₂, as the book recommends them for quasi-Newton methods."""
_EXPANSION = 4.0
"""The factor by which a step that is too short is lengthened, as in Moré and Thuente (1994)."""
_MARGIN = 0.1
"""An interpolated trial keeps this share of the bracket from either end, so that it shrinks."""
_MOST_TRIALS = 40
"""Twice L-BFGS-B's limit, because a trial outside the domain tells little and costs no pass."""


class Trial(NamedTuple):
    """One point on the line."""

    length: float
    point: Point
    rise: float
    """ℓ there, less ℓ at the origin. It is −∞ outside the domain."""
    slope: float
    """The derivative of ℓ along the line."""


def wolfe_search(origin: Trial, trial_at: Callable[[float], Trial]) -> Step | None:
    """A step where ℓ has risen enough and its slope has fallen enough, trying length 1 first.

    If the trials run out, it is the best one that has risen enough, or else None.
    """
    if not 0 < origin.slope < math.inf:
        return None
    best, other, length, count = origin, None, 1.0, 0
    for count in range(_MOST_TRIALS):
        trial = trial_at(length)
        if trial.point is best.point:
            break
        if not trial.rise > max(_SUFFICIENT_RISE * length * origin.slope, best.rise):
            other = trial
        elif abs(trial.slope) <= _CURVATURE * origin.slope:
            return Step(trial.point, length, count)
        else:
            if trial.slope * (length - best.length) < 0:  # The peak lies back towards `best`.
                other = best
            best = trial
        length = _EXPANSION * length if other is None else _between(best, other)
    return None if best is origin else Step(best.point, best.length, count)


def _between(best: Trial, other: Trial) -> float:
    """The peak of the cubic through two trials and their slopes (eq. 3.59), or else the middle."""
    width, share = other.length - best.length, 0.5
    if width and math.isfinite(other.rise + other.slope):
        near, far = best.slope * width, other.slope * width
        excess = near + far - 3 * (other.rise - best.rise)
        if (square := excess * excess - near * far) >= 0 and (
            divisor := near - far + 2 * math.sqrt(square)
        ):
            share = (near + math.sqrt(square) - excess) / divisor
    return best.length + width * min(max(share, _MARGIN), 1 - _MARGIN)
