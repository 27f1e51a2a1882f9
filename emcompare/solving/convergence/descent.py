"""Notice that ℓ has fallen, on a user's map.

A step of EM never lowers ℓ. So if a plain step of the map does, the map or ℓ is wrong, and the run
ends as `descended`. An accelerator may take no plain steps, and some accelerators let ℓ fall. If a
run ends lower than it has been, we therefore take plain steps ourselves, from its highest point.
"""

import math

from emcompare.solving.convergence.check import Check, Objection
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.convergence.drift import end_if_drifting
from emcompare.solving.convergence.noise import exceeds_noise
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Step

_SPOT_CHECK = 16
"""Unless the algorithm asks for ℓ anyway, it is computed for this many iterations, and then at one
iteration in this many. That adds about 6% to the calls of the user's functions."""
_MOST_PLAIN_STEPS = 50
"""How long the plain map is followed from the highest point. It bounds the cost of this check."""
_SLIGHT = 1e-10
"""Relative to ℓ, a fall that is let pass. An M-step that is solved by iteration can cause it."""
_CLEARLY_HIGHER = 1e-4
"""A rise of ℓ that is worth a restart. A run within this of the maximum counts as a success."""


class Descent(Check):
    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._criterion = criterion
        self._start = self._last = self._highest = start
        self._iteration, self._last_was_plain = -1, True

    def observe(self, step: Step, measure: float) -> None:
        point, last = step.underlying or step.point, self._last
        self._last, self._iteration = point, self._iteration + 1
        plain = point.theta is last.known_update
        due = self._iteration < _SPOT_CHECK or self._iteration % _SPOT_CHECK == 0
        if point.known_loglik is not None or (due and point.evaluated):
            # An extrapolate may lie outside a constraint that was not declared, where ℓ is higher.
            # So the first plain step after one is excused.
            if plain and self._last_was_plain:
                _require_ascent(last, point, self._criterion)
            if point.peek_loglik() > self._highest.peek_loglik():
                self._highest = point
        self._last_was_plain = plain or point is self._start

    def objection(self, end: Point) -> Objection | None:
        point = self._highest
        for taken in range(_MOST_PLAIN_STEPS):
            if not _is_lower(end, point) or (image := point.peek_image()) is None:
                return None
            if taken or point is self._start:
                _require_ascent(point, image, self._criterion)
            point = image
        self._highest = point
        if point.peek_loglik() > end.peek_loglik() + _CLEARLY_HIGHER:
            return Objection("a stationary point that is lower than an earlier iterate", point)
        return None

    def explain_stall(self, point: Point) -> None:
        self.objection(point)


def _is_lower(point: Point, other: Point) -> bool:
    fall = other.peek_loglik() - point.peek_loglik()
    return fall > _SLIGHT * (1 + abs(other.peek_loglik())) + other.rounding


def _require_ascent(before: Point, after: Point, criterion: Criterion) -> None:
    fall = before.peek_loglik() - after.peek_loglik()
    if _is_lower(after, before) and fall < math.inf and exceeds_noise(fall, after):
        if fall < _CLEARLY_HIGHER:  # A map that drifts is often EM for a slightly different ℓ.
            end_if_drifting(before, criterion)
        raise Ended(
            Status.DESCENDED,
            f"a plain step of the map lowers the log-likelihood, from {before.peek_loglik():.12g} "
            f"to {after.peek_loglik():.12g}: the M-step has a mistake, the sign of ℓ is wrong, or "
            "θ has crossed a bound that was not declared",
        )
