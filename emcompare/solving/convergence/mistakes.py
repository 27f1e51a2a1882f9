"""The checks that find a mistake in a user's map, ℓ or score, and end the run by naming it."""

import math

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.solving.convergence.criterion import Check, Criterion, Objection
from emcompare.solving.convergence.progress import end_if_drifting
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
_CURVING = 0.1
"""The mean of the slopes is exact for a parabola. Its error is under this share of their difference
unless ℓ's curvature changes by more than its own size along the step. Once the score has passed one
test, the whole of that difference is allowed, so that few passes are spent on further ones."""
_SHARE = 0.1
"""The central difference spans this share of the step. Its own error is then a hundredth of that of
the mean of the slopes, while a wrong score is just as wrong."""
_FAR_SHORTER = 0.01
"""After a step this much shorter than the map's, the score is tested along the map's step instead.
That is done once, so a false alarm costs one pass."""
_TOLERATED = 0.01
"""A relative error of the score that is let pass, since line searches are not disturbed by it."""
_PROBES = 3
_MARGIN = 100
"""So few probes give only the order of the noise, and a false accusation is worse than a late
one."""
_RELATIVE_STEP = 3e-7
"""It changes a θ that is rounded to single precision, yet ℓ's curvature does not show over it."""


class Descent(Check):
    """Notice that ℓ has fallen, on a user's map.

    A step of EM never lowers ℓ. So if a plain step of the map does, the map or ℓ is wrong, and the
    run ends as `descended`. An accelerator may take no plain steps, and some accelerators let ℓ
    fall. If a run ends lower than it has been, we therefore take plain steps ourselves, from its
    highest point.
    """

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
            if point.loglik > self._highest.loglik:
                self._highest = point
        self._last_was_plain = plain or point is self._start

    def objection(self, end: Point) -> Objection | None:
        point = self._highest
        for taken in range(_MOST_PLAIN_STEPS):
            if not _is_lower(end, point) or (image := point.image()) is None:
                return None
            if taken or point is self._start:
                _require_ascent(point, image, self._criterion)
            point = image
        self._highest = point
        if point.loglik > end.loglik + _CLEARLY_HIGHER:
            return Objection("a stationary point that is lower than an earlier iterate", point)
        return None

    def explain_stall(self, point: Point) -> None:
        self.objection(point)


def _is_lower(point: Point, other: Point) -> bool:
    fall = other.loglik - point.loglik
    return fall > _SLIGHT * (1 + abs(other.loglik)) + other.rounding


def _require_ascent(before: Point, after: Point, criterion: Criterion) -> None:
    fall = before.loglik - after.loglik
    if _is_lower(after, before) and fall < math.inf and _exceeds_noise(fall, after):
        if fall < _CLEARLY_HIGHER:  # A map that drifts is often EM for a slightly different ℓ.
            end_if_drifting(before, criterion)
        raise Ended(
            Status.DESCENDED,
            f"a plain step of the map lowers the log-likelihood, from {before.loglik:.12g} "
            f"to {after.loglik:.12g}: the M-step has a mistake, the sign of ℓ is wrong, or "
            "θ has crossed a bound that was not declared",
        )


class WrongScore(Check):
    """End a run whose score is not the gradient of its ℓ, and say so.

    Along a step, the rise of ℓ should be about the mean of its slopes at the two ends. That
    comparison costs nothing. If it fails, three passes compare the score with a central difference
    of ℓ.
    """

    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._last, self._criterion = start, criterion
        self._curving, self._has_tried_map = _CURVING, False

    def observe(self, step: Step, measure: float) -> None:
        point, last = step.underlying or step.point, self._last
        self._last = point
        if point is last or last.known_score is None or point.known_loglik is None:
            return
        self._compare(last, point)
        # A line search that is led by a wrong score can go on by steps too short to show it.
        if self._has_tried_map:
            return
        if self._criterion.length(point.theta - last.theta) < _FAR_SHORTER * measure:
            self._has_tried_map = True
            self.explain_stall(point)

    def explain_stall(self, point: Point) -> None:
        if (image := point.image() if point.problem.has_own_map else None) is not None:
            self._compare(point, image)

    def _compare(self, before: Point, after: Point) -> None:
        step, rise = after.theta - before.theta, after.loglik - before.loglik
        if not math.isfinite(rise):
            return
        first, second = before.score.dot(step), after.score.dot(step)
        error = abs(rise - (first + second) / 2)
        allowed = self._curving * abs(first - second) + _TOLERATED * abs(rise)
        if error > allowed + self._criterion.negligible_change(after):
            _require_gradient(before.moved(step / 2), _SHARE * step, _SHARE * error)
            self._curving = 1.0


def _require_gradient(centre: Point, step: Vector, suspected_error: float) -> None:
    rise = centre.moved(step / 2).loglik - centre.moved(-step / 2).loglik
    if not math.isfinite(rise + centre.loglik):
        return
    predicted = float(centre.score.dot(step))
    error = abs(rise - predicted)
    if error > suspected_error / 2 and _exceeds_noise(error, centre):
        raise Ended(
            Status.ERROR,
            f"the score is not the gradient of the log-likelihood: over a short step ℓ changes by "
            f"{rise:.4g}, but the score gives {predicted:.4g}. Check its sign and its scale, "
            "that it includes any prior or penalty that ℓ does, and that every simplex and "
            "covariance is declared",
        )


def _exceeds_noise(difference: float, point: Point) -> bool:
    """Whether a difference of ℓ is too large to be rounding error, before a user's code is blamed.

    ℓ can be far rougher than its size suggests, as it is near a singular covariance. So a
    difference that is above the usual rounding error is compared with the noise in ℓ's second
    differences at the point. That takes six passes.
    """
    if not difference > point.rounding:
        return False
    normals = np.random.default_rng(0).standard_normal((_PROBES, len(point.theta)))
    for step in _RELATIVE_STEP * normals * point.theta:
        sides = point.moved(step).loglik + point.moved(-step).loglik
        if difference <= _MARGIN * abs(sides - 2 * point.loglik) < math.inf:
            return False
    return True
