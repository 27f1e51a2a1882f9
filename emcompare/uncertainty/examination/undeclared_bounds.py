"""Look for bounds that a model does not declare, by finding where it stops working."""

import math
from collections.abc import Sequence

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.solving.problem import Point
from emcompare.uncertainty.probes import along_axis, loglik_change

NEAR = 1e-3
"""A bound is sought within this share of a parameter's size, and at zero. This is a judgement: a
converged run is much nearer than that to a binding bound, and an interior maximum seldom is."""
_NEAR_ZERO = 1e-12
"""The distance at which a bound is sought from a parameter that is exactly zero."""
_BISECTIONS = 30
"""These place a bound to 1e-12 of the parameter's size."""


def bounds_near(point: Point, element: int) -> list[tuple[int, float]]:
    """For each bound that an element is seen to have, the sign of the way inward and the slack."""
    value, found = float(point.theta[element]), []

    def is_inside(length: float) -> bool:
        return _is_inside(point, along_axis(point, element, length))

    for inward in (1, -1):
        inside, outside = 0.0, NEAR * abs(value) or _NEAR_ZERO
        if not is_inside(-inward * outside):
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                inside, outside = (
                    (middle, outside) if is_inside(-inward * middle) else (inside, middle)
                )
            found.append((inward, inside))
        elif inward * value > 0 and not is_inside(-value - inward * outside):
            found.append((inward, abs(value)))  # It cannot cross zero.
    return found


def are_joint(point: Point, bounds: Sequence[tuple[int, int]]) -> bool:
    """Whether these bounds, each an element and its way inward, hide one such as p + q ≤ 1.

    They do if an element can pass its bound once the others have moved well inward.
    """
    sizes, all_inward = NEAR * np.abs(point.theta), np.zeros_like(point.theta)
    for element, inward in bounds:
        all_inward[element] = 10 * inward * sizes[element]
    for element, inward in bounds:
        alone = along_axis(point, element, -inward * sizes[element])
        with_others = all_inward.copy()
        with_others[element] = alone[element]
        if _is_inside(point, with_others) and not _is_inside(point, alone):
            return True
    return False


def _is_inside(point: Point, step: Vector) -> bool:
    """Whether θ + step is in the domain. A user's functions may show that only by failing."""
    if point.problem.model.domain_is_known:
        return point.problem.feasible(point.theta + step)
    return loglik_change(point, step) > -math.inf
