"""When shifted Anderson takes a run to be over, which is later than its steps become small.

Next to a zero variance, EM's step in it shrinks with its square, and the parameters that it
governs freeze with it, right or not. So a run that settles there is drawn back, and run again.
"""

import math
from collections.abc import Callable

from numpy.linalg import norm

from emcompare.algorithms.safeguard import tentatively_mapped
from emcompare.foundation.arrays import Vector
from emcompare.solving.problem import Point

_QUIET = 1e-8
"""A rise of ℓ, or without ℓ a step beside the size of θ, that is too small to count."""
_BOLD = (1e4, 1e6)
"""The reach of a step that would have shown any gain: in the interior, and near the boundary."""
_PATIENCE = 20
_NEAR = 1e-2
"""A share of the way from the start: the boundary is near if it lies so much further on."""
_CONFIRMED = 1e-5
_MOST_RETREATS = 8


class Settling:
    def __init__(self, start: Point, inside: Callable[[Vector], bool]) -> None:
        self._inside = inside
        self._start, self._last = start.theta, start
        self._has_loglik = "loglik" in start.problem.capabilities
        self._calm, self._retreats, self._rest = 0, 0, start
        self.settled = False

    def climbing(self, point: Point, reach: float) -> bool:
        """Whether the run should go on, after a step that was worth so many of the map's."""
        quiet = self._change(self._last, point) < _QUIET
        self._last, self._calm = point, self._calm + 1 if quiet else 0
        bold = quiet and reach >= _BOLD[self._near_the_boundary(point)]
        self.settled = bold or self._calm >= _PATIENCE
        if self.settled:
            return self._doubtful(point)
        return self._has_loglik or self._near_the_boundary(point)

    def retreat(self, point: Point) -> Point | None:
        """Where to run again from, if the run has settled where EM would have frozen."""
        if not (self.settled and self._doubtful(point)):
            return None
        if self._has_loglik and self._rest.loglik > point.loglik:
            point = self._rest
        self._rest, self._retreats = point, self._retreats + 1
        self._calm, self.settled = 0, False
        self._last = point.moved(_NEAR * (self._start - point.theta))
        return self._last if tentatively_mapped(self._last).feasible else None

    def _doubtful(self, point: Point) -> bool:
        if self._retreats == _MOST_RETREATS or self._change(self._rest, point) < _CONFIRMED:
            return False
        # A weight that the map shrinks at a fair rate freezes nothing.
        onward = point.theta + (point.update - point.theta) / _NEAR**1.5
        return self._near_the_boundary(point) and self._inside(onward)

    def _near_the_boundary(self, point: Point) -> bool:
        return not self._inside(point.theta + _NEAR / 10 * (point.theta - self._start))

    def _change(self, before: Point, after: Point) -> float:
        if self._has_loglik:
            return abs(after.loglik - before.loglik) - 100 * after.rounding
        step, journey = norm(after.theta - before.theta), norm(self._start - after.theta)
        return float(step / (10 * journey or math.inf))
