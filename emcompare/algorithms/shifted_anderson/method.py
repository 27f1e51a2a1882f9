"""Anderson's method with a shift, which makes each step an implicit step along EM's own path.

Write r = F(θ) − θ for the residual, and A = I − F′. Anderson's method solves A d = r from its
secants. That is Newton's method, which is drawn to any fixed point, saddle points included. We
solve (μ + A) d = r instead. This is an implicit Euler step for the differential equation θ′ = r,
and is worth about 1/μ steps of the map, so it leaves saddle points and boundaries as the map does.

The *shift* μ is steered as in the method of Levenberg and Marquardt. It falls while steps succeed,
and rises when one fails. The constants were tuned on benchmarks/own_em.py and fixed_points.py, and
on other slow EMs of the same kinds. Passes there change little when one of them is doubled.
"""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from emcompare.algorithms.coordinates import Coordinates
from emcompare.algorithms.memory import FEWEST_SECANTS, affordable_secants
from emcompare.algorithms.safeguard import tentatively_mapped
from emcompare.algorithms.shifted_anderson.secants import Secants
from emcompare.foundation.arrays import Vector
from emcompare.foundation.rounding import DOUBLE
from emcompare.foundation.settings import Count
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Accelerator, Step

_MEMORY = 40
_FIRST_SHIFT = 0.3
_AS_PREDICTED = 1.5
"""A residual is as predicted if it is at most this many times what the secants predicted."""
_FALL_IF_PREDICTED, _FALL, _RISE = 10, 2, 4
"""The factors by which μ changes: after a step as predicted, another success, and a failure."""
_SEARCH_RISE = 30
"""The factor by which μ rises while we look, at no cost in passes, for a step that can be tried."""
_TEMPORARY_RISE = 100
"""When μ had to be raised to find a step, a rise of up to this factor is for that step only."""
_KEPT_SLACK = 0.3
"""A step keeps at least this share of the slack that the plain map would leave at each bound."""
_CREEPING, _KEPT_CREEPING_SLACK = 0.999, 0.85
"""Where the map keeps over the first share of a slack, as it does of a small variance, a step keeps
the second share. The parameters that such a variance governs freeze as it vanishes, so they must be
given time to converge first. With 0.3 here too, one Heywood case in 15 ends short without ℓ."""
_MOST_LOG_GROWTH = 3
"""A step multiplies a slack that the secants cannot see by at most the exponential of this."""
_RESIDUAL_GROWTH = 3.0
"""With no ℓ, the factor by which the residual may grow at a move that seems to go uphill."""
_RESIDUAL_PER_MOVE, _LOCAL = 0.02, 0.1
"""It may also grow to the first share of the move, if the move is under the second share of θ."""
_TOLERATED_ROUNDINGS = 100
"""ℓ may fall by this many times its usual rounding error, since a user's ℓ may be rougher."""
_FLOOR = 1e-9
"""Relative to the start, a slack this small is as good as zero: in θ it is below double precision.
No slack is taken lower, so that it can still grow again."""
_ANGLE_FLOOR = 3e-8
"""The same for a probability. In θ it is 1e-15, which can just be told from 1."""


class ShiftedAnderson(Accelerator):
    """Anderson's method, shifted so that it follows EM. Our default when there is no score.

    It solves (μ + I − F′)d = F(θ) − θ from the secants of the map F. That is an implicit step
    along the path of plain EM, worth about 1/μ of its steps. μ falls while the map behaves as
    predicted, and rises when a step fails. It works in coordinates without a boundary, from the
    declared constraints or else from guessed ones. If it has ℓ, it never lets ℓ fall.
    """

    title = "Shifted Anderson"

    memory: Annotated[Count, Field(le=1000)] | None = None
    """The most secants held, though never more than the dimension. By default it is 40, or fewer
    for a very long θ."""

    def steps(self, point: Point) -> Iterator[Step]:
        size, first = len(point.theta), point.mapped()
        yield Step(first)
        state = _State(point, first, min(self.memory or affordable_secants(_MEMORY, size), size))
        while True:
            yield state.advance()


class _Iterate(NamedTuple):
    """A point as the method sees it, in boundary-free coordinates."""

    point: Point
    u: Vector
    r: Vector
    """The residual."""
    length: float
    """The length of the residual."""
    slack: Vector
    """The distance from each bound."""
    mapped_slack: Vector
    """The same for F(θ)."""


class _Proposal(NamedTuple):
    point: Point
    shift: float
    predicted_length: float


class _State:
    """What the method remembers from one step to the next."""

    _here: _Iterate
    _secants: Secants

    def __init__(self, start: Point, first: Point, memory: int) -> None:
        self._start, self._coordinates = start.theta, Coordinates(start)
        self._memory, self._shift = memory, _FIRST_SHIFT
        self._has_loglik = "loglik" in start.problem.capabilities
        self._change_coordinates(start)
        self._move_to(self._iterate(first), as_predicted=False)

    def advance(self) -> Step:
        """Take the shifted step if it is accepted, and otherwise a plain step of the map."""
        point = self._here.point
        if self._coordinates.learn_from_image(point.update):
            self._change_coordinates(point)
        proposal = self._propose()
        if proposal and (there := self._accepted(proposal.point)):
            as_predicted = there.length <= _AS_PREDICTED * proposal.predicted_length
            shift = max(self._shift, proposal.shift / _TEMPORARY_RISE)
            self._shift = shift / (_FALL_IF_PREDICTED if as_predicted else _FALL) + DOUBLE
            self._move_to(there, as_predicted)
            return Step(there.point, 1 / proposal.shift)
        self._shift = min(_RISE * proposal.shift, 1.0) if proposal else 1.0
        self._secants.keep(max(self._memory // 2, FEWEST_SECANTS) if proposal else 0)
        self._move_to(self._iterate(point.mapped()), as_predicted=False)
        return Step(self._here.point, 1.0, 1)

    def _propose(self) -> _Proposal | None:
        """Raise μ until the step goes the way of the residual, and stays within the bounds."""
        shift, here = self._shift, self._here
        while len(self._secants):  # A change of coordinates empties the memory.
            if solution := self._secants.solve(shift):
                step, predicted_length = solution
                point = here.point.problem.at(
                    self._transform.inverse(self._within_bounds(step, shift))
                )
                if self._coordinates.is_outside(point, here.point):
                    self._learn_from(point)
                elif not self._coordinates.outruns_the_map(point, here.point):
                    return _Proposal(point, shift, predicted_length)
            if shift >= 1:
                break
            shift = min(_SEARCH_RISE * shift, 1.0)
        return None

    def _within_bounds(self, step: Vector, shift: float) -> Vector:
        """The end of a step, which nears each bound by degrees, and leaves it as the map would."""
        transform, (_, u, _, length, slack, mapped) = self._transform, self._here
        step += u
        if transform.is_identity:
            return step
        kept = np.where(mapped > _CREEPING * slack, _KEPT_CREEPING_SLACK, _KEPT_SLACK)
        least = np.maximum(kept * mapped, self._floors)
        # Least squares cannot see a slack that is smaller than the residual. If the map enlarges
        # one, it gets the growth of 1/μ steps of the map, until it can be seen.
        if np.count_nonzero(hidden := (mapped > slack) & (slack < length)):
            grown = slack * np.exp(np.minimum((mapped / slack - 1) / shift, _MOST_LOG_GROWTH))
            least = np.fmax(least, np.minimum(grown, length) * hidden)
        transform.floored_slack(step, u, least)
        return step

    def _accepted(self, proposal: Point) -> _Iterate | None:
        here = self._here
        loglik = proposal.loglik if self._has_loglik else 0.0
        if (
            self._has_loglik
            and -math.inf < loglik < here.point.loglik - _TOLERATED_ROUNDINGS * here.point.rounding
        ):
            return None
        if loglik == -math.inf or not tentatively_mapped(proposal).feasible:
            self._learn_from(proposal)
            return None
        there = self._iterate(proposal)
        if self._has_loglik or there.length <= here.length:
            return there
        return there if there.length <= _residual_limit(here, there) else None

    def _iterate(self, point: Point) -> _Iterate:
        transform = self._transform
        u, image = transform.forward(point.theta), transform.forward(point.update)
        slack = mapped = self._floors
        if not transform.is_identity:
            # Below its floor a slack is mostly rounding error, which must not enter the secants.
            mapped = transform.floored_slack(image, u, self._floors)
            slack = transform.floored_slack(u, u, self._floors)
        r = image - u
        return _Iterate(point, u, r, math.sqrt(r.dot(r)), slack, mapped)

    def _move_to(self, iterate: _Iterate, as_predicted: bool) -> None:
        self._secants.add(iterate.u - self._here.u, iterate.r, as_predicted)
        self._here = iterate

    def _learn_from(self, failure: Point) -> None:
        if self._coordinates.learn_from_failure(failure.theta):
            self._change_coordinates(self._here.point)

    def _change_coordinates(self, point: Point) -> None:
        self._transform = transform = self._coordinates.transform
        start = transform.forward(self._start)
        slack = transform.slack(start, start)
        floors = _FLOOR * np.minimum(slack, 1)
        self._floors = np.where(transform.is_angle, _ANGLE_FLOOR * (slack > 0), floors)
        self._here = self._iterate(point)
        self._secants = Secants(self._memory, self._here.r)


def _residual_limit(here: _Iterate, there: _Iterate) -> float:
    """With no ℓ, the longest residual that is accepted at the end of a move.

    The residual stands in for the score, so the trapezoid rule on it tells whether ℓ has risen.
    """
    move = there.u - here.u
    limit = here.length * (_RESIDUAL_GROWTH if (here.r + there.r).dot(move) > 0 else 1)
    # A move along a curved ridge ends a little off it. A move as long as θ itself may instead be
    # blowing up a free scale, which also keeps the residual small beside the move.
    length = math.sqrt(move.dot(move))
    is_local = length < _LOCAL * math.sqrt(here.u.dot(here.u))
    return max(limit, _RESIDUAL_PER_MOVE * length) if is_local else limit
