"""End a run whose θ drifts for ever along a direction in which ℓ is flat.

Where a scale is not identified, such as that of a factor and its loadings, some maps keep changing
it. They have no fixed point, so no rule on θ is ever met, although ℓ has reached its maximum.
"""

import math

from emcompare.solving.convergence.check import Check
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Step
from emcompare.solving.stopping import distance, residual

_PATIENCE = 10
"""The fewest iterations over which ℓ must be flat. It cannot be much more, because an accelerator
can lengthen its step along a drift tenfold at each iteration."""
_TRAVELLED = 0.01
"""How far θ must have moved meanwhile, relative to its length. It is a judgement: a change of 1%
that leaves ℓ as it was is far outside what the data determine."""


class Drift(Check):
    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._criterion = criterion
        self._settled, self._measure, self._waited = start, math.inf, 0
        """The iterate since which ℓ has been flat, the measure there, and the iterations since."""

    def observe(self, step: Step, measure: float) -> None:
        point, settled = step.underlying or step.point, self._settled
        self._waited += 1
        if point.known_loglik is None:
            return
        change = abs(point.known_loglik - settled.peek_loglik())
        if measure < self._measure / 2 or change > self._criterion.negligible_change(point):
            self._settled, self._measure, self._waited = point, measure, 0
        elif self._waited >= _PATIENCE and _drifts(settled, point):
            raise Ended(
                Status.STALLED,
                "ℓ has settled, but the map goes on moving θ along a direction in which ℓ is flat. "
                "Such a drift means that some parameters, often a scale, are not identified; θ is "
                "the point at which ℓ settled",
                settled,
            )


def _drifts(settled: Point, point: Point) -> bool:
    """Whether θ has moved far, and by steps that gain much less than steps of EM would.

    A step r of EM raises ℓ by at least ½ rᵀ I r, where I is the complete-data information. If the
    complete data tell anything of θ, that is at least the square of the step relative to θ.
    """
    size = math.sqrt(settled.theta.dot(settled.theta)) or 1.0
    if distance(point.theta, settled.theta) < _TRAVELLED * size:
        return False
    if (image := point.peek_image()) is None:
        return False
    rise = abs(image.peek_loglik() - point.peek_loglik())
    return rise + point.rounding < (residual(point) / size) ** 2
