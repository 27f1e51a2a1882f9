"""Aitken's δ² process beside an EM sequence (Kuroda, Sakakihara and Geng 2008)."""

from collections.abc import Iterator

import numpy as np

from emcompare.algorithms.safeguard import can_be_judged
from emcompare.foundation.arrays import Vector
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Accelerator, Step


class Aitken(Accelerator):
    """Aitken's δ², coordinate by coordinate, on an untouched EM sequence (Kuroda et al. 2008).

    The extrapolate is what the stopping rule sees, but is never fed back. Each update is one of
    EM's. Where the extrapolate is infeasible, which the paper does not consider, EM's iterate
    stands in for it.
    """

    title = "Aitken δ²"

    def steps(self, point: Point) -> Iterator[Step]:
        problem, model = point.problem, point.problem.model
        older, point = model.to_scalars(point.theta), point.mapped()
        yield Step(point)
        old = model.to_scalars(point.theta)
        while True:
            point = point.mapped()
            new = model.to_scalars(point.theta) if point.feasible else old
            extrapolate = problem.at(model.from_scalars(_delta_squared(older, old, new)))
            if point.feasible and can_be_judged(extrapolate):
                yield Step(extrapolate, underlying=point)
            else:
                yield Step(point, backtracks=1)
            older, old = old, new


def _delta_squared(first: Vector, second: Vector, third: Vector) -> Vector:
    """Eq. 5. A coordinate whose second difference is zero, or only rounding, keeps its value."""
    curvature = third - 2 * second + first
    flat = np.abs(curvature) <= 4 * np.spacing(np.abs(third))
    return np.where(flat, third, first - (second - first) ** 2 / np.where(flat, 1, curvature))
