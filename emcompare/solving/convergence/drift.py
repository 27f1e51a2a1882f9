"""End a run whose θ drifts for ever along a direction in which ℓ is flat.

Where a scale is not identified, such as that of a factor and its loadings, some maps keep changing
it. They have no fixed point, so no rule on θ is ever met, although ℓ has reached its maximum.

Only plain steps of the map can show this. An accelerator's long steps fall off the curved ridge of
ℓ, so along them ℓ never looks flat.
"""

import math

from emcompare.solving.convergence.check import Check
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Step
from emcompare.solving.stopping import distance, residual

_PATIENCE = 10
"""A drift is looked for once the rule's measure has failed to halve for this many iterations. It
cannot be much more, because an accelerator can lengthen its step along a drift tenfold at each
iteration. It doubles after each search that finds none, so the searches cost little."""
_TRAVELLED = 0.01
"""How far θ must move while ℓ is flat, relative to its length. It is a judgement: a change of 1%
that leaves ℓ as it was is far outside what the data determine."""
_FADING = 0.8
"""Under EM, the rise of ℓ per squared step is nearly constant. On the way into a drift, it falls at
each step to under this share. It was chosen on the EM of statsmodels' DynamicFactorMQ."""
_STEADY = 0.95
"""Steps count as a drift only while they keep this share of their length. A drift's steps shrink no
faster than θ does, so over the distance `_TRAVELLED` they lose much less."""
_MOST_PLAIN_STEPS = 100
"""It bounds the cost of one search, and so sets the slowest drift that is found."""


class Drift(Check):
    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._criterion, self._patience = criterion, _PATIENCE
        self._highest, self._measure, self._waited = start, math.inf, 0

    def observe(self, step: Step, measure: float) -> None:
        point = step.underlying or step.point
        if point.known_loglik is not None and point.known_loglik > self._highest.peek_loglik():
            self._highest = point
        self._waited += 1
        if measure < self._measure / 2:
            self._measure, self._waited = measure, 0
        elif self._waited >= self._patience:
            self._patience, self._waited = 2 * self._patience, 0
            end_if_drifting(self._highest, self._criterion)
            self._highest = point


def end_if_drifting(point: Point, criterion: Criterion) -> None:
    """Follow the plain map from this point, for as long as it does not behave as EM does.

    A step r of EM raises ℓ by at least ½ rᵀ I r, where I is the complete-data information. If the
    complete data tell anything of θ, that is at least the square of the step relative to θ. So on
    a true EM, two passes end the search.
    """
    size, rise_per_square = math.sqrt(point.theta.dot(point.theta)) or 1.0, math.inf
    settled, steady_steps = point, 0
    for _ in range(_MOST_PLAIN_STEPS):
        if (image := point.peek_image()) is None:
            return
        if (step := residual(point) / size) < _TRAVELLED / _MOST_PLAIN_STEPS:
            return
        rise = image.peek_loglik() - point.peek_loglik() + point.rounding
        before, rise_per_square = rise_per_square, rise / step**2
        if rise_per_square >= 1 and rise_per_square > _FADING * before > 0:
            return
        # The mean of an empty component also moves while ℓ is flat, but its steps die away.
        steady = residual(point) > _STEADY * residual(settled)
        change = abs(image.peek_loglik() - settled.peek_loglik())
        point, steady_steps = image, steady_steps + 1
        if not steady or change > criterion.negligible_change(point):
            settled, steady_steps = point, 0
        elif (
            steady_steps >= _PATIENCE and distance(point.theta, settled.theta) >= _TRAVELLED * size
        ):
            raise Ended(
                Status.STALLED,
                "ℓ has settled, but the map goes on moving θ along a direction in which ℓ is flat. "
                "Such a drift means that some parameters, often a scale, are not identified; θ is "
                "the point at which ℓ settled",
                settled,
            )
