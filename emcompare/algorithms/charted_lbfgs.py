"""EM-LBFGS for a model whose maximum may lie on the boundary.

In the chart's coordinates such a maximum is an ordinary one, and the score is smooth there. So the
secants are differences of the score. EM's steps would not do: next to a zero variance they vanish.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.lapack import dtrtrs

from emcompare.algorithms.line_search import parabolic_search
from emcompare.foundation.arrays import Vector
from emcompare.parameters.chart import Chart
from emcompare.parameters.structure import Structure
from emcompare.solving.geometry import Geometry
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_QUIET = 1e-9
_MOST_BACKTRACKS = 8


def charted_steps(point: Point, closed: Structure, memory: int, growth: float) -> Iterator[Step]:
    """`closed` declares the constraints whose boundaries belong to the domain."""
    geometry = Geometry(closed, point)
    chart, pairs = geometry.chart, _Pairs(memory, len(point.theta))
    u = chart.to(point.theta)
    gradient, stretch, calm = chart.pull(u, point.score), 1.0, 0
    while True:
        direction = pairs.direction(gradient, geometry.preconditioner(point))
        step = _search(point, chart, u, direction, float(gradient.dot(direction)), stretch)
        if step is None:
            step, pairs = Step(point.mapped(), 1.0, _MOST_BACKTRACKS), _Pairs(memory, len(u))
            geometry.lower()
            u, stretch = chart.to(step.point.theta), 1.0
            gradient = chart.pull(u, step.point.score)
        else:
            move, before = step.steplength * direction, gradient
            u = u + move
            gradient = chart.pull(u, step.point.score)
            stretch = 1.0 if pairs.add(move, before - gradient) else growth * step.steplength
        # EM's own gain is blind to a variance that is still on its way to zero.
        calm = calm + 1 if step.point.loglik - point.loglik < _QUIET + point.rounding else 0
        point, step.climbing = step.point, calm < 2
        yield step


def _search(
    point: Point, chart: Chart, u: Vector, direction: Vector, slope: float, steplength: float
) -> Step | None:
    def trial_at(length: float) -> Point:
        return point.problem.at(chart.back(u + length * direction))

    if not 0 < slope < math.inf:
        return None
    return parabolic_search(point, trial_at, slope, steplength, _MOST_BACKTRACKS)


class _Pairs:
    """Moves S and falls Y in the gradient, the oldest first, with the triangle R of their SYᵀ."""

    def __init__(self, memory: int, size: int) -> None:
        self._moves, self._falls = np.empty((2, memory, size))
        self._products, self._count = np.zeros((memory, memory)), 0

    def add(self, move: Vector, fall: Vector) -> bool:
        """False, and nothing is added, where ℓ was not concave along the move."""
        if not 0 < move.dot(fall) < math.inf:
            return False
        if self._count == len(self._moves):
            # A third goes at once, so that the rest is seldom moved.
            gone = math.ceil(self._count / 3)
            self._count -= gone
            for rows in (self._moves, self._falls):
                rows[: self._count] = rows[gone:]
            self._products[: self._count, : self._count] = self._products[gone:, gone:]
        self._moves[self._count], self._falls[self._count] = move, fall
        self._count += 1
        self._products[: self._count, self._count - 1] = self._moves[: self._count] @ fall
        return True

    def direction(self, gradient: Vector, precondition: Callable[[Vector], Vector]) -> Vector:
        """Nocedal's (1980) two loops, each written as a triangular system in R."""
        if not (count := self._count):
            return precondition(gradient)
        moves, falls = self._moves[:count], self._falls[:count]
        triangle = self._products[:count, :count]
        alphas = dtrtrs(triangle, moves @ gradient)[0]
        scaling = max(triangle[-1, -1] / falls[-1].dot(precondition(falls[-1])), 1.0)
        inner = scaling * precondition(gradient - alphas @ falls)
        weights = dtrtrs(triangle, triangle.diagonal() * alphas - falls @ inner, trans=1)[0]
        return inner + weights @ moves
