"""The checks of a point at which EM's step is small only because a bound is near."""

import math
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.foundation.rounding import DOUBLE, rounding_of_sum
from emcompare.models.internal import closed_constraints, declared_constraints
from emcompare.parameters.near_bounds import NearBounds
from emcompare.parameters.transform import Transform
from emcompare.solving.convergence.criterion import Check, Criterion, Objection
from emcompare.solving.guessed_bounds import in_positive_arrays, possible_bounds
from emcompare.solving.problem import Point
from emcompare.solving.scale import scale_of

_TINY = 1e-4
"""Relative to its ordinary size, a distance below this can hide its growth from the rule. It is the
square root of the tolerance of `accelerate`, because EM's step in a variance is about its
square."""
_SMALL = 1e-2
"""A distance that is slowly vanishing is looked for from this much further out, since the step in a
variance of which the data tell little is smaller still."""
_FACTOR = 10
"""A trial multiplies or divides a distance by this."""
_TRIAL_DISTANCE = _TINY / _FACTOR
"""A trial enlarges a distance to at least this, where its growth shows above rounding error."""
_CLEAR_GROWTH = 1e-3
"""A growth that the plain map would show within a thousand steps."""
_STEADY = 1e-5
"""A growth that it would not show within the default budget of 100,000 steps."""
_FIRST_RISE = 1e-5
"""The first step is the one along which the slope promises this rise. It is a tenth of the gap at
which a run no longer counts as a success."""
_LONGEST = 0.5
"""No step is longer than this share of θ's coordinates. If even the first would be, the gradient is
as good as zero, and the check costs no pass."""
_EXPANSION = 2
"""The step is doubled for as long as ℓ rises. On a parabola, that gains 8/9 of what there is."""
_GO_ON = Objection("a point where a small parameter is still growing")


class _Trial(NamedTuple):
    image: Point
    """Where the map takes the trial point."""
    loglik: float
    growth: Vector


class NearBound(Check):
    """Move on from a point that meets the stopping rule only because it is next to a bound.

    EM changes the *distance* of a weight, a probability, a variance or an eigenvalue from its bound
    by a factor, which we call 1 + its *growth*. So the step from a small distance is small, and
    meets the rule, in two cases where the maximum is still some way off.

    - A distance is tiny, but its growth is positive, and it would end up large.
    - A distance is vanishing ever more slowly, as that of a variance does.

    In either case a *trial* moves the distance a long way in the map's direction, and applies the
    map there. If the map goes on moving it the same way, the run restarts from that point.
    """

    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._structure = declared_constraints(start.problem.model)
        self._start, self._criterion = start.theta, criterion
        self._has_loglik = "loglik" in start.problem.capabilities
        self._thorough = criterion.settle and criterion.on_theta
        """Whether to go beyond the trial of tiny distances, which every rule gets."""
        self._trial_has_failed = False

    def objection(self, point: Point) -> Objection | None:
        if (near := self._near_bounds(point)) is None or (step := point.plain_step()) is None:
            return None
        growth, may_grow = _growth(near, step, point.problem.model.map_precision)
        if not self._thorough:
            return self._enlarge(point, near, growth, may_grow)
        clearly, slightly = self._coming_back(point, near, growth * may_grow)
        if clearly or (slightly and self._trial_has_failed):
            return _GO_ON
        if restart := self._enlarge(point, near, growth, may_grow):
            return restart
        # Weights that compete can all be growing, although a trial of them all at once fails.
        self._trial_has_failed = slightly
        return _GO_ON if slightly else self._shrink(point, near, growth)

    def _coming_back(self, point: Point, near: NearBounds, growth: Vector) -> tuple[bool, bool]:
        """Whether a distance that the run shrank too far is growing: clearly, and slightly.

        Slight growth counts only in a slow run that has no ℓ to show what is left to gain. It is
        any that would give a distance of `_TINY` a step in √θ above the tolerance.
        """
        shrunk = (near.distance > 0) & (near.distance < near.first_distance)
        clear = (growth > _FACTOR * _STEADY) & (near.distance > self._resolution(point, near))
        slight = shrunk & (growth * math.sqrt(_TINY) > self._criterion.tolerance)
        if not self._structure:
            slight &= in_positive_arrays(point)[near.elements]
        counts = self._criterion.is_slow and not self._has_loglik
        return bool(np.any(shrunk & clear)), counts and bool(slight.any())

    def _near_bounds(self, point: Point) -> NearBounds | None:
        units = np.maximum(abs(self._start), scale_of(point).units)
        within = _SMALL if self._thorough else _TINY
        if self._structure:
            return NearBounds.find(self._structure.bounds, point.theta, self._start, units, within)
        elements, bounds = possible_bounds(point, within * units)
        return NearBounds(point.theta, self._start, units, elements, bounds) or None

    def _resolution(self, point: Point, near: NearBounds) -> Vector:
        """For each bound, the least change of distance that the stopping rule can see."""
        units = np.broadcast_to(self._criterion.units, point.theta.shape)
        return self._criterion.tolerance * near.pick(units)

    def _enlarge(
        self, point: Point, near: NearBounds, growth: Vector, may_grow: Mask
    ) -> Objection | None:
        """Try these distances at ten times their size, and then at less if they overshoot."""
        additions = np.maximum((_FACTOR - 1) * abs(near.distance), _TRIAL_DISTANCE * near.units)
        additions *= may_grow
        while additions.any():
            additions *= point.feasible_fraction(near.step(additions))
            if (trial := self._try(point, near, additions)) is None:
                return None
            enlarged = additions > 0
            refuted = enlarged & ~(trial.growth > np.maximum(growth / _FACTOR, rounding_of_sum(0)))
            if enlarged.any() and not refuted.any():
                reason = (
                    "a boundary that the plain map would leave, multiplying the distance from it "
                    f"by {1 + trial.growth[enlarged].max():.6g} at each step"
                )
                return Objection(reason, trial.image)
            # One that grows here but not there has its fixed point in between, so try less.
            additions[refuted] /= _FACTOR
            worth_trying = additions > np.maximum(near.distance / 2, self._resolution(point, near))
            additions[refuted & ~(worth_trying & (growth > _STEADY))] = 0
        return None

    def _shrink(self, point: Point, near: NearBounds, growth: Vector) -> Objection | None:
        """Try a tenth of each distance that has fallen far, and is now falling slowly.

        That is worth a restart if ℓ rises, or with no ℓ, if the distance is well above tolerance.
        """
        vanishing = (growth < 0) & (growth > -_CLEAR_GROWTH)
        vanishing &= near.distance < near.first_distance / _FACTOR
        vanishing &= near.distance > (
            0 if self._has_loglik else _FACTOR * self._resolution(point, near)
        )
        while vanishing.any():
            additions = (1 / _FACTOR - 1) * near.distance * vanishing
            if (trial := self._try(point, near, additions)) is None:
                return None
            if (trial.growth[vanishing] < 0).all():
                if self._has_loglik and not (
                    trial.loglik - point.loglik > _FACTOR * self._criterion.negligible_change(point)
                ):
                    return None
                return Objection("a point where a parameter slowly nears its bound", trial.image)
            vanishing &= trial.growth < 0
        return None

    def _try(self, point: Point, near: NearBounds, additions: Vector) -> _Trial | None:
        """Add these amounts to the distances, and apply the map. None if it fails there."""
        theta = point.theta + near.step(additions)
        trial = point.problem.at(self._structure.rescaled(theta) if self._structure else theta)
        if (image := trial.image()) is None:
            return None
        growth = near.changes(image.theta - trial.theta) / (near.distance + additions)
        return _Trial(image, trial.loglik if self._has_loglik else np.nan, growth)


def _growth(near: NearBounds, step: Vector, precision: float) -> tuple[Vector, Mask]:
    """The growth of each distance under this step of the map, and the tiny ones that may grow."""
    # Next to 1, or in a matrix, a distance is a difference, and its growth may be only rounding.
    measurable = abs(near.distance) > _FACTOR**2 * rounding_of_sum(0, precision) * near.offsets
    growth = np.where(measurable, near.changes(step) / near.distance, 0.0)
    # A variance grows in proportion to its square, so one that looks steady may be growing too. A
    # distance that has been zero from the start is meant to be.
    may_grow = np.where(measurable, growth > -_STEADY, near.first_distance > DOUBLE * near.units)
    return growth, may_grow & (abs(near.distance) < _TINY * near.units)


class FrozenParameters(Check):
    """Move on from a point where EM's step has vanished although the score has not.

    Next to a variance of zero, EM can no longer move the parameters that the variance governs, such
    as the loadings in a Heywood case. They are frozen whether they are right or not, and both the
    residual and the gain vanish. The gradient in boundary-free coordinates does not, so we try a
    step along it.
    """

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion

    def objection(self, point: Point) -> Objection | None:
        if not (structure := closed_constraints(point.problem.model)):
            return None
        transform = Transform(structure.bounds, scale=scale_of(point).values)
        u = transform.forward(point.theta)
        gradient = transform.gradient(u, point.score)
        slope, longest = math.sqrt(gradient.dot(gradient)), _LONGEST * math.sqrt(u.dot(u))
        best, length = point, (_FIRST_RISE + point.rounding) / slope if slope else math.inf
        while length < longest:
            trial = point.problem.at(transform.inverse(u + length / slope * gradient))
            if not trial.loglik > best.loglik:
                break
            best, length = trial, _EXPANSION * length
        # The rise must outlast a step of the map, which restores any undeclared constraint.
        if best is point or (image := best.image()) is None:
            return None
        if image.loglik - point.loglik > self._criterion.negligible_change(point):
            return Objection("a point where EM is frozen, but ℓ can still rise", image)
        return None
