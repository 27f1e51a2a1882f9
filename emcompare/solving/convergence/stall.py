"""End a run that circles: the rule's measure sets no new low, and the run gets nowhere."""

import math

from emcompare.solving.convergence.check import Check
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.stepper import Step
from emcompare.solving.stopping import distance

_PATIENCE = 200
"""Once the measure has set no new low for twice this many iterations, the run must get somewhere in
each further stretch of this length. It is a judgement: a shorter wait would risk ending a run that
zigzags before it gets on, and a longer one would waste passes on a run that circles."""
_STEPS_TRAVELLED = 5
"""With no ℓ, a run is getting somewhere if it has come this many times the length of its last step.
A run that circles comes only a step or two."""


class Stall(Check):
    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._criterion, self._has_loglik = criterion, "loglik" in start.problem.capabilities
        self._lowest, self._waited = math.inf, 0
        self._landmark = self._last = start

    def observe(self, step: Step, measure: float) -> None:
        point, last = step.underlying or step.point, self._last
        self._last = point
        if measure < self._lowest:
            # A run that meets the rule and is made to go on need not beat that measure.
            self._lowest = measure if measure >= self._criterion.tolerance else math.inf
            self._waited, self._landmark = 0, point
            return
        self._waited += 1
        if self._waited % _PATIENCE == 0:
            if self._waited > _PATIENCE and not self._has_advanced(point, last):
                raise Stalled(f"no progress in the last {_PATIENCE} iterations")
            self._landmark = point

    def _has_advanced(self, point: Point, last: Point) -> bool:
        if self._has_loglik:
            return point.peek_loglik() > self._landmark.peek_loglik() + point.rounding
        travelled = distance(point.theta, self._landmark.theta)
        return travelled > _STEPS_TRAVELLED * distance(point.theta, last.theta)
