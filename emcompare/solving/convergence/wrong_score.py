"""End a run whose score is not the gradient of its ℓ, and say so.

Along a step, the rise of ℓ should be about the mean of its slopes at the two ends. That comparison
costs nothing. If it fails, three passes compare the score with a central difference of ℓ.
"""

import math

from emcompare.foundation.arrays import Vector
from emcompare.solving.convergence.check import Check
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.convergence.noise import exceeds_noise
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Step
from emcompare.solving.stopping import distance

_CURVING = 0.1
"""The mean of the slopes is exact for a parabola. Its error is under this share of their difference
unless ℓ's curvature changes by more than its own size along the step. Once the score has passed one
test, the whole of that difference is allowed, so that few passes are spent on further ones."""
_SHARE = 0.1
"""The central difference spans this share of the step. Its own error is then a hundredth of that of
the mean of the slopes, while a wrong score is just as wrong."""
_CREEPING = 0.01
"""After a step this much shorter than the map's, the score is tested along the map's step instead.
That is done once, so a false alarm costs one pass."""
_TOLERATED = 0.01
"""A relative error of the score that is let pass, since line searches are not disturbed by it."""


class WrongScore(Check):
    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._last, self._criterion = start, criterion
        self._curving, self._has_tried_map = _CURVING, False

    def observe(self, step: Step, measure: float) -> None:
        point, last = step.underlying or step.point, self._last
        self._last = point
        if point is last or last.known_score is None or point.known_loglik is None:
            return
        self._compare(last, point)
        # A line search that is led by a wrong score can creep on by steps too short to show it.
        if not self._has_tried_map and distance(point.theta, last.theta) < _CREEPING * measure:
            self._has_tried_map = True
            self.explain_stall(point)

    def explain_stall(self, point: Point) -> None:
        if (image := point.peek_image() if point.problem.has_own_map else None) is not None:
            self._compare(point, image)

    def _compare(self, before: Point, after: Point) -> None:
        step, rise = after.theta - before.theta, after.peek_loglik() - before.peek_loglik()
        if not math.isfinite(rise):
            return
        first, second = before.peek_score().dot(step), after.peek_score().dot(step)
        error = abs(rise - (first + second) / 2)
        allowed = self._curving * abs(first - second) + _TOLERATED * abs(rise)
        if error > allowed + self._criterion.negligible_change(after):
            _require_gradient(before.moved(step / 2), _SHARE * step, _SHARE * error)
            self._curving = 1.0


def _require_gradient(centre: Point, step: Vector, suspected_error: float) -> None:
    rise = centre.moved(step / 2).peek_loglik() - centre.moved(-step / 2).peek_loglik()
    if not math.isfinite(rise + centre.peek_loglik()):
        return
    predicted = float(centre.peek_score().dot(step))
    error = abs(rise - predicted)
    if error > suspected_error / 2 and exceeds_noise(error, centre):
        raise Ended(
            Status.ERROR,
            f"the score is not the gradient of the log-likelihood: over a short step ℓ changes by "
            f"{rise:.4g}, but the score gives {predicted:.4g}. Check its sign and its scale, "
            "that it includes any prior or penalty that ℓ does, and that every simplex and "
            "covariance is declared",
        )
