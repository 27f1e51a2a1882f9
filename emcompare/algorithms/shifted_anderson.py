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
from scipy.linalg.lapack import dposv

from emcompare.algorithms.coordinates import Coordinates
from emcompare.algorithms.memory import FEWEST_SECANTS, affordable_secants
from emcompare.algorithms.safeguard import tentatively_mapped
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
_KEPT = 0.3
"""A step keeps at least this share of the distance from each bound that the map would leave."""
_SLOW, _KEPT_IF_SLOW = 0.999, 0.85
"""Where the map keeps over the first share of a distance, as it does of a small variance, a step
keeps the second share. The parameters that such a variance governs freeze as it vanishes, so they
need time to converge first. With 0.3 here too, one Heywood case in 15 ends short without ℓ."""
_MOST_LOG_GROWTH = 3
"""A step multiplies a distance that the secants cannot see by at most the exponential of this."""
_RESIDUAL_GROWTH = 3.0
"""With no ℓ, the factor by which the residual may grow at a move that seems to go uphill."""
_RESIDUAL_PER_MOVE, _LOCAL = 0.02, 0.1
"""It may also grow to the first share of the move, if the move is under the second share of θ."""
_TOLERATED_ROUNDINGS = 100
"""ℓ may fall by this many times its usual rounding error, since a user's ℓ may be rougher."""
_FLOOR = 1e-9
"""Relative to the start, a distance this small is as good as zero: in θ it is below double
precision. No distance is taken lower, so that it can still grow again."""
_ANGLE_FLOOR = 3e-8
"""The same for a probability. In θ it is 1e-15, which can just be told from 1."""
_RIDGE = 1e-10
"""Added to the diagonal of the normal equations, relative to it. It leaves about six right
digits."""
_LINEAR_STREAK = 20
"""After this many residuals in a row were as predicted, the map is taken to be linear. It is a
judgement: a map that bends is seldom predicted well for so long."""
_CHUNK = 4096
"""So many columns of the memory fit in a processor's cache, and so are changed at a time."""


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


class Secants:
    """What Anderson's method knows of a map, and the least-squares problem that gives its step.

    A *secant* is a move s, together with the change y that it made to the residual r. The rows of S
    and Y are the recent secants. Each keeps its slot and its inner products, so that a step reads
    the memory just four times.
    """

    def __init__(self, memory: int, residual: Vector) -> None:
        self._rows = np.empty((2 * memory, len(residual)))
        """Slot k holds s in row 2k, and y in the next row. The slots in use come first."""
        self._products = np.zeros((2 * memory, 2 * memory))
        """The inner products of the rows with one another."""
        self._with_residual = np.zeros(2 * memory)
        """Their inner products with the latest residual."""
        self._slots: list[int] = []
        """The slots in use, the oldest first."""
        self._memory, self._residual, self._square = memory, residual, math.nan
        self._streak, self._deflated = 0, False

    def __len__(self) -> int:
        return len(self._slots)

    def add(self, move: Vector, residual: Vector, as_predicted: bool) -> None:
        """Record a move, and the residual where it ended. The oldest secant may give way."""
        self._streak = self._streak + 1 if as_predicted else 0
        if self._deflated and not as_predicted:
            self._slots, self._deflated = [], False
        change, self._residual = residual - self._residual, residual
        if 0 < change.dot(change) < math.inf:
            if len(self._slots) < self._memory:
                slot = len(self._slots)
            else:
                slot = self._slots.pop(0)
                if self._streak > _LINEAR_STREAK:
                    move, change = self._deflate(slot, move, change)
            self._slots.append(slot)
            used = 2 * len(self._slots)
            self._rows[2 * slot], self._rows[2 * slot + 1] = move, change
            # Two products with a vector are faster in BLAS than one with a matrix of two rows.
            for row, vector in ((2 * slot, move), (2 * slot + 1, change)):
                products = self._rows[:used].dot(vector)
                self._products[row, :used] = self._products[:used, row] = products
        self._with_residual = self._rows[: 2 * len(self._slots)].dot(residual)
        self._square = float(residual.dot(residual))

    def keep(self, count: int) -> None:
        """Forget all but the newest secants, and move those into the first slots."""
        kept = self._slots[max(len(self._slots) - count, 0) :]
        free = iter(set(range(len(kept))) - set(kept))
        self._slots = [slot if slot < len(kept) else self._move(slot, next(free)) for slot in kept]

    def solve(self, shift: float) -> tuple[Vector, float] | None:
        """The step d for a shift μ, and the length of the residual that is predicted at its end.

        The weights γ minimise |r − γ(μS − Y)|, so that γS is the implicit step (μ + A)⁻¹r. Then
        d = r + γ(S + Y)/(1 + μ), which adds μ/(1 + μ) of a plain step to that. So d is the plain
        step wherever that is exact, and wherever the secants tell nothing. The prediction is
        |r + γY|.

        It returns None if the secants are too nearly dependent to give γ, or if d goes against r,
        as Newton's step does when it heads for a fixed point that the map would leave.
        """
        if (weights := self._weights(shift)) is None:
            return None
        used, of_rows = 2 * len(weights), (weights / (1 + shift)).repeat(2)  # For both s and y.
        if not self._square + of_rows.dot(self._with_residual) > 0:  # This is d·r.
            return None
        step = of_rows.dot(self._rows[:used])
        step += self._residual
        y_r, y_y = self._with_residual[1::2], self._products[1:used:2, 1:used:2]
        predicted_square = self._square + weights.dot(2 * y_r + y_y.dot(weights))
        return step, math.sqrt(max(predicted_square, 0.0))

    def _weights(self, shift: float) -> Vector | None:
        """γ, from the normal equations MMᵀγ = Mr, where M = μS − Y."""
        used = 2 * len(self._slots)
        s, y = slice(0, used, 2), slice(1, used, 2)
        m_rows = shift * self._products[s, :used]  # The products of M with every s and y.
        m_rows -= self._products[y, :used]
        m_m = shift * m_rows[:, s]
        m_m -= m_rows[:, y]
        m_m.ravel()[:: len(m_m) + 1] *= 1 + _RIDGE  # Its diagonal.
        m_r = shift * self._with_residual[s] - self._with_residual[y]
        _, weights, failure = dposv(m_m.T, m_r, overwrite_a=True)
        return None if failure else weights

    def _move(self, slot: int, target: int) -> int:
        source, place = slice(2 * slot, 2 * slot + 2), slice(2 * target, 2 * target + 2)
        self._rows[place] = self._rows[source]
        self._products[place] = self._products[source]
        self._products[:, place] = self._products[:, source]
        return target

    def _deflate(self, oldest: int, move: Vector, change: Vector) -> tuple[Vector, Vector]:
        """On a linear map, make the other secants orthogonal to the one that is about to go.

        That is what Lanczos's method does. If the Jacobian is symmetric, a short memory is then as
        good as a full one. But such secants carry the whole past, so all are dropped if the map
        turns out not to be linear. It returns the new secant, treated like the others.
        """
        products, own = self._products, slice(2 * oldest, 2 * oldest + 2)
        if not (size := products[own.start + 1, own.start + 1]) > 0:
            return move, change
        shares = products[1::2, own.start + 1] / size
        shares[oldest] = 0
        pairs = self._rows.reshape(self._memory, 2, -1)
        for first in range(0, len(move), _CHUNK):
            part = pairs[..., first : first + _CHUNK]
            part -= shares[:, None, None] * part[oldest]
        mixing = np.eye(len(products))
        mixing[:, own] -= np.kron(shares[:, None], np.eye(2))
        self._products, self._deflated = mixing @ products @ mixing.T, True
        share = change.dot(pairs[oldest, 1]) / size
        return move - share * pairs[oldest, 0], change - share * pairs[oldest, 1]


class _Iterate(NamedTuple):
    """A point as the method sees it, in boundary-free coordinates."""

    point: Point
    u: Vector
    r: Vector
    """The residual."""
    length: float
    """The length of the residual."""
    distance: Vector
    """The distance from each bound."""
    mapped_distance: Vector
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
        transform, (_, u, _, length, distance, mapped) = self._transform, self._here
        step += u
        if not transform.has_bounds:
            return step
        kept = np.where(mapped > _SLOW * distance, _KEPT_IF_SLOW, _KEPT)
        least = np.maximum(kept * mapped, self._floors)
        # Least squares cannot see a distance that is smaller than the residual. If the map
        # enlarges one, it gets the growth of 1/μ steps of the map, until it can be seen.
        if np.count_nonzero(hidden := (mapped > distance) & (distance < length)):
            log_growth = np.minimum((mapped / distance - 1) / shift, _MOST_LOG_GROWTH)
            grown = distance * np.exp(log_growth)
            least = np.fmax(least, np.minimum(grown, length) * hidden)
        transform.floored_distances(step, u, least)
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
        distance = mapped = self._floors
        if transform.has_bounds:
            # Below its floor a distance is mostly rounding error, which would spoil the secants.
            mapped = transform.floored_distances(image, u, self._floors)
            distance = transform.floored_distances(u, u, self._floors)
        r = image - u
        return _Iterate(point, u, r, math.sqrt(r.dot(r)), distance, mapped)

    def _move_to(self, iterate: _Iterate, as_predicted: bool) -> None:
        self._secants.add(iterate.u - self._here.u, iterate.r, as_predicted)
        self._here = iterate

    def _learn_from(self, failure: Point) -> None:
        if self._coordinates.learn_from_failure(failure.theta):
            self._change_coordinates(self._here.point)

    def _change_coordinates(self, point: Point) -> None:
        self._transform = transform = self._coordinates.transform
        start = transform.forward(self._start)
        distance = transform.distances(start, start)
        floors = _FLOOR * np.minimum(distance, 1)
        self._floors = np.where(transform.is_angle, _ANGLE_FLOOR * (distance > 0), floors)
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
