"""What the driver looks out for as a run goes on: circling, and a map that lowers ℓ."""

import math

import numpy as np

from emcompare.solving.problem import DOMAIN_ERRORS, Point, Stalled
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Algorithm, Step
from emcompare.solving.stopping import distance

_PATIENCE = 200
"""Updates with no new low in the rule's measure, between two checks for a stall."""
_SPOT_CHECK = 16
"""ℓ is looked at for so many updates, and then at one in so many, unless it is known anyway."""
_SLIGHT = 1e-10
"""Relative to ℓ, a fall that is always put down to rounding."""
_MOST_RETRACED = 50
_CLEARLY_HIGHER = 1e-4


class StallWatch:
    """Raises Stalled when a run has long stopped going anywhere."""

    def __init__(self, start: Point) -> None:
        self._lowest, self._waited, self._landmark = math.inf, 0, start

    def see(self, measure: float, step: Step, previous: Point | None) -> None:
        actual = step.underlying or step.point
        if measure < self._lowest:
            self._lowest, self._waited, self._landmark = measure, 0, actual
            return
        self._waited += 1
        if self._waited % _PATIENCE == 0:
            last = previous if actual is step.point else None
            if self._waited > _PATIENCE and not self._advanced(actual, last):
                raise Stalled(f"no progress in the last {_PATIENCE} updates")
            self._landmark = actual

    def _advanced(self, point: Point, previous: Point | None) -> bool:
        if "loglik" in point.problem.capabilities:
            return point.peek_loglik() > self._landmark.peek_loglik() + point.rounding
        # With no ℓ, a run that drifts has come much further than its last step is long.
        last_step = distance(point.theta, previous.theta) if previous else 0
        return distance(point.theta, self._landmark.theta) > 5 * last_step


class AscentWatch:
    """Ends a run in which a plain step of a user's map lowers the user's ℓ."""

    def __init__(self, start: Point) -> None:
        self._start = self._last = self._highest = start
        self._seen, self._last_was_plain = -1, True

    @classmethod
    def wanted(cls, start: Point, algorithm: Algorithm) -> "AscentWatch | None":
        problem = start.problem
        suspect = not problem.model.map_is_verified and problem.has_map and not algorithm.stochastic
        return cls(start) if suspect and "loglik" in problem.capabilities else None

    def see(self, point: Point) -> None:
        last, self._last, self._seen = self._last, point, self._seen + 1
        plain = last.known_update is not None and np.array_equal(last.known_update, point.theta)
        due = self._seen < _SPOT_CHECK or self._seen % _SPOT_CHECK == 0
        if point.known_loglik is not None or (due and point.swept):
            # An extrapolate may lie outside a constraint that was not declared, where ℓ is higher.
            if plain and self._last_was_plain:
                _require_ascent(last, point)
            if point.peek_loglik() > self._highest.peek_loglik():
                self._highest = point
        self._last_was_plain = plain or point is self._start

    def review(self, end: Point) -> Point | None:
        """If the run ends lower than it has been, follow the plain map from its highest point.

        If that stays clearly higher, the run has slid off it, often to a saddle. It is returned.
        """
        point = self._highest
        for taken in range(_MOST_RETRACED):
            if not _fell(point, end):
                return None
            try:
                image = point.problem.at(point.peek_update())
            except DOMAIN_ERRORS:
                return None
            if not image.feasible:
                return None
            if taken or point is self._start:
                _require_ascent(point, image)
            point = image
        self._highest = point
        return point if point.peek_loglik() > end.peek_loglik() + _CLEARLY_HIGHER else None


def _fell(before: Point, after: Point) -> bool:
    return before.peek_loglik() - after.peek_loglik() > _SLIGHT * (1 + abs(before.peek_loglik()))


def _require_ascent(before: Point, after: Point) -> None:
    """Near a singular covariance ℓ is rough, so its rounding is measured before it is blamed."""
    if not _fell(before, after) or after.peek_loglik() == -math.inf:
        return
    jitters = 1 + 1e-14 * np.random.default_rng(0).standard_normal((3, len(after.theta)))
    nearby = (after.problem.at(after.theta * each).peek_loglik() for each in jitters)
    noise = max((abs(x - after.peek_loglik()) for x in nearby if x > -math.inf), default=0.0)
    if before.peek_loglik() - after.peek_loglik() > 100 * noise:
        raise Ended(
            Status.DESCENDED,
            f"a plain step of the map lowers the log-likelihood, from {before.peek_loglik():.12g} "
            f"to {after.peek_loglik():.12g}: the M-step has a slip, the sign of ℓ is wrong, or θ "
            "has crossed a bound that was not declared",
        )
