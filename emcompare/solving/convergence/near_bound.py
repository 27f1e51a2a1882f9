"""Move on from a point that meets the stopping rule only because it is next to a bound.

The distance of a weight, a probability, a variance or an eigenvalue from its bound is its *slack*.
EM changes a slack by a factor, which we call 1 + its *growth*. So the step from a small slack is
small, and meets the rule, in two cases where the maximum is still some way off.

- A slack is tiny, but its growth is positive, and it would end up large.
- A slack is creeping to zero, with a growth that fades as it shrinks, as that of a variance does.

In either case we move the slack a long way in the map's direction, and apply the map there. If the
map goes on moving it the same way, the run restarts from that point.
"""

from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.foundation.rounding import DOUBLE, rounding_of_sum
from emcompare.models.internal import declared_constraints
from emcompare.parameters.near_bounds import NearBounds
from emcompare.solving.convergence.check import Check, Objection
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point

_TINY = 1e-4
"""Relative to its ordinary size, a slack below this can hide its growth from the rule. It is the
square root of the tolerance of `accelerate`, because EM's step in a variance is about its
square."""
_SMALL = 1e-2
"""A slack that is creeping to zero is looked for from this much further out, since the step in a
variance of which the data tell little is smaller still."""
_FACTOR = 10
"""A trial multiplies or divides a slack by this."""
_TRIAL_SLACK = _TINY / _FACTOR
"""A trial enlarges a slack to at least this, where its growth shows above rounding error."""
_CLEAR_GROWTH = 1e-3
"""A growth that the plain map would show within a thousand steps."""
_STEADY = 1e-5
"""A growth that it would not show within the default budget of 100,000 steps."""


class _Trial(NamedTuple):
    image: Point
    """Where the map takes the trial point."""
    loglik: float
    growth: Vector


class NearBound(Check):
    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._structure = declared_constraints(start.problem.model)
        self._start, self._criterion = start.theta, criterion
        self._has_loglik = "loglik" in start.problem.capabilities

    def objection(self, point: Point) -> Objection | None:
        may_creep = self._criterion.settle and self._criterion.on_theta
        bounds = self._structure.bounds if self._structure else None
        near = NearBounds.find(bounds, point.theta, self._start, _SMALL if may_creep else _TINY)
        if near is None or (step := point.peek_step()) is None:
            return None
        # Next to 1, or in a matrix, a slack is a difference, and its growth may be only rounding.
        blur = _FACTOR**2 * rounding_of_sum(0, point.problem.model.map_precision)
        visible = abs(near.slack) > blur * near.offsets
        growth = np.where(visible, near.changes(step) / near.slack, 0.0)
        first_slack = near.slack + near.changes(self._start - point.theta)
        # A variance grows in proportion to its square, so one that looks steady is a suspect too.
        growing = growth > -_STEADY
        # A slack that has been zero from the start is meant to be.
        suspects = np.where(visible, growing, first_slack > DOUBLE)
        suspects &= abs(near.slack) < _TINY * near.units
        # One that the run shrank too far, and is now bringing back, needs only more iterations.
        returning = (near.slack > self._criterion.tolerance) & (near.slack < first_slack)
        if may_creep and np.any(suspects & returning & (growth > _FACTOR * _STEADY)):
            return Objection("a point where a small parameter is still growing")
        objection = self._enlarge(point, near, growth, suspects)
        if objection or not may_creep:
            return objection
        creeping = (growth < 0) & (growth > -_CLEAR_GROWTH) & (near.slack < first_slack / _FACTOR)
        return self._shrink(point, near, creeping)

    def _enlarge(
        self, point: Point, near: NearBounds, growth: Vector, suspects: Mask
    ) -> Objection | None:
        additions = (
            np.maximum((_FACTOR - 1) * abs(near.slack), _TRIAL_SLACK * near.units) * suspects
        )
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
            # A slack that grows here but not there has its fixed point in between, so try less.
            additions[refuted] /= _FACTOR
            worth_trying = additions > np.maximum(near.slack / 2, self._criterion.tolerance)
            additions[refuted & ~(worth_trying & (growth > _STEADY))] = 0
        return None

    def _shrink(self, point: Point, near: NearBounds, creeping: Mask) -> Objection | None:
        """It is worth a restart if ℓ rises, or with no ℓ, if the slack is well above tolerance."""
        creeping &= near.slack > (0 if self._has_loglik else _FACTOR * self._criterion.tolerance)
        while creeping.any():
            if (trial := self._try(point, near, (1 / _FACTOR - 1) * near.slack * creeping)) is None:
                return None
            if (trial.growth[creeping] < 0).all():
                if self._has_loglik and not (
                    trial.loglik - point.peek_loglik()
                    > _FACTOR * self._criterion.negligible_change(point)
                ):
                    return None
                return Objection("a point where a parameter is creeping to its bound", trial.image)
            creeping &= trial.growth < 0
        return None

    def _try(self, point: Point, near: NearBounds, additions: Vector) -> _Trial | None:
        """Add these amounts to the slacks, and apply the map. None if it fails there."""
        theta = point.theta + near.step(additions)
        trial = point.problem.at(self._structure.rescaled(theta) if self._structure else theta)
        if (image := trial.peek_image()) is None:
            return None
        growth = near.changes(image.theta - trial.theta) / (near.slack + additions)
        return _Trial(image, trial.peek_loglik() if self._has_loglik else np.nan, growth)
