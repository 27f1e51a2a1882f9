"""Limited-memory BFGS on ℓ, preconditioned by the complete-data information."""

from collections.abc import Iterator

import numpy as np

from emcompare.algorithms.base import Accelerator, Step
from emcompare.algorithms.line_search import feasible_fraction
from emcompare.arrays import Vector
from emcompare.models.information import ascent_direction
from emcompare.settings import Count, Fraction, Whole
from emcompare.solving.problem import Point


class EmLbfgs(Accelerator):
    """EM-LBFGS."""

    title = "EM-LBFGS"
    needs = ("loglik", "score", "complete_information|q_information")

    memory: Count = 10
    warm_up: Whole = 2
    reach: Fraction = 0.9
    max_backtracks: Whole = 4

    def steps(self, point: Point) -> Iterator[Step]:
        secants = _Secants(self.memory, len(point.theta))
        for _ in range(self.warm_up):
            previous, point = point, point.mapped()
            yield Step(point)
        if self.warm_up:
            secants.add(previous, point)
        while True:
            step = self._search(point, secants.direction(point))
            if step is None:
                secants.count = 0
                step = Step(point.mapped(), 1.0, self.max_backtracks + 1)
            yield step
            secants.add(point, step.point)
            point = step.point

    def _search(self, point: Point, direction: Vector) -> Step | None:
        slope = float(point.score.dot(direction))
        if not slope > 0:
            return None
        steplength = feasible_fraction(point, direction / self.reach)
        for backtracks in range(self.max_backtracks + 1):
            trial = point.moved(steplength * direction)
            rise = point.rise_to(trial)
            if rise > 0:
                return Step(trial, steplength, backtracks)
            if trial is point:
                return None
            promised = steplength * slope
            steplength *= max(0.1, promised / (2 * (promised - rise)))
        return None


class _Secants:
    def __init__(self, memory: int, size: int) -> None:
        self._moves, self._changes = np.empty((2, memory, size))
        self.count = 0

    def add(self, old: Point, new: Point) -> None:
        s, y = new.theta - old.theta, old.score - new.score
        if not s.dot(y) > 0:
            self.count = 0
            return
        i = self.count % len(self._moves)
        self._moves[i], self._changes[i] = s, y
        self.count += 1

    def direction(self, point: Point) -> Vector:
        m = len(self._moves)
        idx = [i % m for i in range(max(0, self.count - m), self.count)]
        q, al = point.score.copy(), {}
        for i in reversed(idx):
            al[i] = self._moves[i] @ q / (self._moves[i] @ self._changes[i])
            q -= al[i] * self._changes[i]
        r = ascent_direction(point.metric(), q)
        for i in idx:
            r += self._moves[i] * (
                al[i] - self._changes[i] @ r / (self._moves[i] @ self._changes[i])
            )
        return r
