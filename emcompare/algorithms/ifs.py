"""Incomplete-data Fisher scoring (Takai 2020)."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from emcompare.algorithms.line_search import backtrack
from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import solve
from emcompare.foundation.settings import Fraction, Positive, Whole
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Accelerator, Algorithm, Step


class _FisherScoring(Algorithm):
    """θ ← θ + s·q·d, with d = (n J_com)⁻¹ ∇ℓ (eq. 7) and s from Armijo's rule."""

    needs = ("loglik", "score", "complete_information")

    shrink: Fraction = 0.99
    """Armijo's β. The paper prints neither constant; these defaults give its Table 1."""
    sufficient_rise: Annotated[float, Field(ge=0, lt=0.5)] = 1e-4
    """Armijo's σ."""
    freeze_after: Whole | None = None
    """After this many updates, keep the information matrix as it is (§6, Whittaker's method)."""

    def steps(self, point: Point) -> Iterator[Step]:
        for iteration in itertools.count():
            if self.freeze_after is None or iteration <= self.freeze_after:
                information = point.complete_information()
            step = self._move(point, solve(information, point.score))
            point = step.point
            yield step

    def _move(self, point: Point, direction: Vector) -> Step:
        raise NotImplementedError


class Ifs(_FisherScoring):
    """Incomplete-data Fisher scoring with a fixed first steplength (Takai 2020, eq. 1)."""

    title = "IFS"

    steplength: Positive = 1.0
    """q, the steplength tried first."""
    line_search: bool = True
    """If false, q is always taken, wherever it leads, and leaving the domain ends the run."""

    @property
    def recovers(self) -> bool:
        return self.line_search

    def _move(self, point: Point, direction: Vector) -> Step:
        if not self.line_search:
            return Step(point.moved(self.steplength * direction), self.steplength)
        return backtrack(point, direction, self.steplength, self.shrink, self.sufficient_rise)


class Aifs(_FisherScoring):
    """Accelerated IFS, whose steplength comes from one more score (Takai 2020, eq. 6)."""

    title = "AIFS"

    relaxation: Annotated[float, Field(gt=0, lt=2)] = 1.0
    """A factor on q. The paper has none; a little below 1, it breaks AIFS's zigzag."""

    def _move(self, point: Point, direction: Vector) -> Step:
        steplength = self.relaxation * _secant_steplength(point, direction)
        return backtrack(point, direction, steplength, self.shrink, self.sufficient_rise)


class Hybrid(Aifs, Accelerator):
    """EM while it climbs quickly, then AIFS (Takai 2020, §6)."""

    title = "EM then AIFS"

    switch_below: Positive = 1.0
    """Switch once an update raises ℓ by less than this. The paper leaves the moment open."""

    def steps(self, point: Point) -> Iterator[Step]:
        rise = math.inf
        while rise >= self.switch_below:
            previous, point = point, point.mapped()
            yield Step(point)
            rise = point.loglik - previous.loglik
        yield from super().steps(point)


def _secant_steplength(point: Point, direction: Vector) -> float:
    """q = dᵀ n J_com d / dᵀ(∇ℓ(θ) − ∇ℓ(θ + d)). If negative, its sign is changed (§3.3).

    The paper does not say what to do when θ + d is infeasible, or q undefined: we probe nearer,
    and take 1.
    """
    reach = point.feasible_fraction(direction)
    slope = float(point.score.dot(direction))
    fall = slope - float(point.moved(reach * direction).score.dot(direction))
    steplength = abs(reach * slope / fall) if fall else math.nan
    return steplength if 0 < steplength < math.inf else 1.0
