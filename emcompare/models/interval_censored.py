"""The distribution of times that are known only to lie in intervals."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.settings import Name
from emcompare.models.internal import FittedTable
from emcompare.models.shared.fixed_components import FixedComponents, Pass
from emcompare.models.shared.screening import left_out, spread_over


class IntervalCensored(FixedComponents):
    """Times known to lie in (left, right], with no form assumed for them (Turnbull 1976).

    An empty right is infinite, an empty left has no lower bound, and equal ends are an exact time.
    Ends that differ only by rounding error are taken as equal.

    θ holds the weights of the innermost intervals, which run from a left end to a right end with
    no other end between. The maximum has no mass outside them. The complete data add the innermost
    interval in which each time lies.
    """

    _internal_capabilities = frozenset({"newton_target"})

    def __init__(self, data: Dataset, left: Name = "left", right: Name = "right") -> None:
        if data.resolve(left) == data.resolve(right):
            raise InputError("left and right should be two different columns")
        ends = np.array([_ends(data, left, -np.inf), _ends(data, right, np.inf)])
        (lefts, rights), notes = _join_rounded(ends)
        data.require(lefts <= rights, left, f"it cannot be above {right!r} in the same row")
        bounded = np.isfinite(lefts) | np.isfinite(rights)
        self._used = bounded & (data.weights > 0)
        if not self._used.any():
            raise InputError(f"{data.source}: no row has a time in {left!r} or {right!r}")
        self.notes = left_out(int((~bounded).sum()), "with neither end") + notes
        self._lows, self._highs, firsts, lasts = _innermost(lefts[self._used], rights[self._used])
        size = len(self._lows)
        distinct, self._range_of_row = np.unique(firsts * size + lasts, return_inverse=True)
        self._ranges = Ranges(distinct // size, distinct % size, size)
        labels = list(map(_label, self._lows.tolist(), self._highs.tolist()))
        cases = np.bincount(self._range_of_row, data.weights[self._used]).astype(float)
        super().__init__(data, labels, cases)

    def _sweep(self, weights: Vector) -> Pass:
        densities = self._ranges.sums(weights)
        return Pass(densities, self._ranges.covering_sums(self._cases / densities))

    def newton_target(self, theta: Vector, stats: Pass) -> Vector:
        curvatures = self._cases / stats.densities**2
        return _newton_weights(self._ranges, theta / theta.sum(), stats.partials, curvatures)

    def fitted_table(self, theta: Vector) -> FittedTable:
        """Each interval with positive weight, and the probability of surviving beyond it."""
        weights = self.canonical(theta)
        support = np.flatnonzero(weights)
        survival = np.append(weights[support][:0:-1].cumsum()[::-1], 0.0)
        rows = zip(support.tolist(), weights[support].tolist(), survival.tolist(), strict=True)
        return FittedTable(
            ["Interval", "Weight", "Survival after it"],
            [[self._labels[place], weight, beyond] for place, weight, beyond in rows],
        )

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The probability of each row's interval, and the bounds on its expected time.

        The data do not say where mass lies within an innermost interval: hence two bounds.
        """
        (weights,) = self.structure.unpack(theta)
        columns = {"probability": self._ranges.sums(weights)}
        for name, ends in (("least_mean", self._lows), ("greatest_mean", self._highs)):
            moments = self._ranges.sums(weights * np.where(weights > 0, ends, 0))
            columns[name] = moments / columns["probability"]
        return {
            name: spread_over(self._used, each[self._range_of_row])
            for name, each in columns.items()
        }


def _ends(data: Dataset, name: str, unbounded: float) -> Vector:
    """A column of ends, in which an empty cell means the same as the infinity on its side."""
    name = data.resolve(name)
    cells = data.columns[name]
    emptied = replace(data, columns={name: np.where(cells == unbounded, np.nan, cells)})
    return np.nan_to_num(emptied.numbers(name, missing=True), nan=unbounded)


# From the ends of the rows' intervals to the innermost intervals, which carry the weights.

_JUST_BEFORE, _AT, _JUST_AFTER = range(3)
"""The order of tied ends: the left of an exact time, any right end, and an open left end."""
_SAME_TIME = 1e-10
"""Ends are one time if they differ by less than this share of a typical time.

A duration that was found by subtraction has the rounding error of the ages or dates subtracted.
This allows for dates 100,000 times as large as the durations. It is a judgement: a larger value
would more often join times that are close by chance.
"""
_ROUNDING_UNITS = 4
"""So are ends within this many units in the last place, which a few operations can lose."""


def _join_rounded(ends: Matrix) -> tuple[Matrix, list[str]]:
    """Give one value to the ends that differ only by rounding error. Also returns a note on it.

    Whether a left end lies just below a right end, or at it, decides whether the two intervals can
    share any weight. So rounding error in the ends would otherwise change the estimate.
    """
    finite = np.isfinite(ends)
    times, ranks = np.unique(ends[finite], return_inverse=True)
    if len(times) < 2:
        return ends, []
    # The range is the scale of times that lie far from zero, such as time stamps.
    tolerance = _SAME_TIME * min(np.median(np.abs(times)), times[-1] - times[0])
    resolutions = _ROUNDING_UNITS * np.spacing(np.abs(times))
    close = np.diff(times) <= np.maximum(tolerance, resolutions[1:])
    if not close.any():
        return ends, []
    # The digits below the tolerance are dropped, so that 0.4999999999999943 is named 0.5.
    rounded, precise = times.copy(), resolutions < tolerance
    rounded[precise] = times[precise].round(-math.floor(math.log10(tolerance))) + 0.0
    opens_group, joined, first = np.append(True, ~close), ends.copy(), int(close.argmax())
    joined[finite] = rounded[opens_group][opens_group.cumsum() - 1][ranks]
    example = " and ".join(map(repr, times[first : first + 2].tolist()))
    return joined, [f"Ends that differ only by rounding, such as {example}, were taken as equal."]


def _innermost(lefts: Vector, rights: Vector) -> tuple[Vector, Vector, Indices, Indices]:
    """Peto's (1973) intervals: from a left end to a right one, with no other end between.

    Returns their two ends, and the first and last of them that lie in each row's interval.
    """
    times, ranks = np.unique(np.append(lefts, rights), return_inverse=True)
    openings = 3 * ranks[: len(lefts)] + np.where(lefts == rights, _JUST_BEFORE, _JUST_AFTER)
    closings = 3 * ranks[len(lefts) :] + _AT
    ends = np.union1d(openings, closings)
    closes = ends % 3 == _AT
    turns = np.flatnonzero(~closes[:-1] & closes[1:])
    lows, highs = ends[turns], ends[turns + 1]
    lasts = highs.searchsorted(closings, side="right") - 1
    return times[lows // 3], times[highs // 3], lows.searchsorted(openings), lasts


def _label(low: float, high: float) -> str:
    """The name of an innermost interval, such as "2<t<=3"."""
    start, end = (repr(each).removesuffix(".0") for each in (low, high))
    if low == high:
        return f"t={end}"
    if high == np.inf:
        return f"t>{start}"
    return f"t<={end}" if low == -np.inf else f"{start}<t<={end}"


class Ranges:
    """n ranges among m places, each from one of `firsts` up to and including one of `lasts`.

    Sums over them take O(n + m log m) operations, with no subtraction. A difference of cumulative
    sums would be quicker, but would lose a small sum beside large ones. So we use a disjoint sparse
    table: its level k cuts the places into blocks of 2ᵏ⁺¹, and holds cumulative sums outwards from
    the middle of each block. Every range straddles one such middle, and so is the sum of two
    entries of the table.
    """

    def __init__(self, firsts: Indices, lasts: Indices, size: int) -> None:
        self.firsts, self.lasts = firsts, lasts
        self._size, levels = size, np.arange(size.bit_length())[:, None]
        places, halves = np.arange(1 << len(levels)), 1 << levels
        self._outwards = np.where(places & halves, places, places ^ (halves - 1))
        """By level, the places with each left half reversed: a permutation that undoes itself."""
        self._entries = self._outwards + levels * len(places)
        level = np.frexp((firsts ^ lasts) | 1)[1] - 1
        # A range of one place takes its second entry from the padding, which is zero.
        ends = np.array([firsts, np.where(firsts == lasts, size, lasts)])
        self._ends = self._entries[level, ends]

    def sums(self, values: Vector) -> Vector:
        """For each range, the sum of the values at its places."""
        table = np.append(values, 0.0).take(self._outwards, mode="clip")
        for level in range(1, len(table)):
            halves = table[level].reshape(-1, 1 << level)
            np.add.accumulate(halves, axis=1, out=halves)
        return table.take(self._ends).sum(axis=0)

    def covering_sums(self, values: Vector) -> Vector:
        """For each place, the sum of the values of the ranges that cover it."""
        table = np.bincount(self._ends.ravel(), np.append(values, values), self._entries.size)
        for level, row in enumerate(table.reshape(self._entries.shape)[1:], start=1):
            inwards = row.reshape(-1, 1 << level)[:, ::-1]
            np.add.accumulate(inwards, axis=1, out=inwards)
        return table.take(self._entries).sum(axis=0)[: self._size]


# The constrained Newton step for interval-censored times, taken in the distribution function.
#
# Let F₀ = 0 ≤ F₁ ≤ ... ≤ Fₘ = 1 be the cumulative weights. A case whose interval holds the weights
# from a + 1 to b adds log(F_b − F_a) to ℓ, and so ties only two of the F. The iterative convex
# minorant algorithm (Groeneboom and Wellner 1992) keeps the diagonal of the Hessian in F, which
# makes the step an isotonic regression. We also keep the two diagonals beside it. They hold the
# exact times, with which a diagonal approximation converges slowly.


def _newton_weights(
    ranges: Ranges, weights: Vector, partials: Vector, curvatures: Vector
) -> Vector:
    """The weights that maximise the quadratic approximation to ℓ at `weights`.

    `partials` are ℓ's derivatives in the weights. `curvatures` has nᵢ / fᵢ² for each range.
    """
    size, single = len(weights), ranges.firsts == ranges.lasts
    # Minus the Hessian is the form Σₖ diagonalₖ Fₖ² + Σⱼ linksⱼ (Fⱼ − Fⱼ₋₁)².
    links, diagonal = np.zeros(size), np.zeros(size + 1)
    np.add.at(links, ranges.firsts, curvatures * single)
    for ends in (ranges.firsts, ranges.lasts + 1):
        np.add.at(diagonal, ends, curvatures * ~single)
    # The score in F, plus that matrix times F.
    right = diagonal * np.append(0, weights.cumsum())
    right -= np.diff(links * weights + partials, prepend=0, append=0)
    return _increments(diagonal, links, right)


def _increments(diagonal: Vector, links: Vector, right: Vector) -> Vector:
    """The steps of the non-decreasing F from 0 to 1 that minimises ½FᵀHF − rightᵀF.

    This pools adjacent violators: it solves without the constraints, ties together the neighbours
    that are out of order, and repeats. No off-diagonal element of H is positive, so neighbours that
    have been tied never need to be parted.
    """
    weights, free = np.zeros(len(links)), np.arange(len(links))
    while True:
        steps = np.diff(_unconstrained(diagonal, links, right))
        kept = np.flatnonzero(~(steps <= 0))
        if len(kept) == len(free):
            weights[free] = steps
            return weights
        pools = np.append(0, kept + 1)
        diagonal, right = np.add.reduceat(diagonal, pools), np.add.reduceat(right, pools)
        links, free = links[kept], free[kept]


def _unconstrained(diagonal: Vector, links: Vector, right: Vector) -> Vector:
    """The solution of the tridiagonal system HF = right, with F held at 0 and 1 at its ends."""
    bands, known = np.zeros((3, len(diagonal) - 2)), right[1:-1].copy()
    bands[0, 1:] = bands[2, :-1] = -links[1:-1]
    bands[1] = diagonal[1:-1] + links[:-1] + links[1:]
    known[-1:] += links[-1]
    return np.r_[0, solve_banded((1, 1), bands, known, check_finite=False), 1]
