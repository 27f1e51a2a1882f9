"""The distribution of times that are known only to lie in intervals."""

from dataclasses import replace

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Vector
from emcompare.foundation.settings import Name
from emcompare.models.shared.fixed_components import FixedComponents, Pass
from emcompare.models.shared.screening import left_out, spread_over

_JUST_BEFORE, _AT, _JUST_AFTER = range(3)
"""The order of tied ends: the left of an exact time, any right end, and an open left end."""


class IntervalCensored(FixedComponents):
    """Times known to lie in (left, right], with no form assumed for them (Turnbull 1976).

    An empty right is infinite, an empty left has no lower bound, and equal ends are an exact time.
    θ holds the weights of the innermost intervals, outside which the maximum has no mass. The
    complete data add the one in which each time lies.
    """

    def __init__(self, data: Dataset, left: Name = "left", right: Name = "right") -> None:
        if data.resolve(left) == data.resolve(right):
            raise InputError("left and right should be two different columns")
        lefts, rights = _ends(data, left, -np.inf), _ends(data, right, np.inf)
        data.require(lefts <= rights, left, f"it cannot be above {right!r} in the same row")
        bounded = np.isfinite(lefts) | np.isfinite(rights)
        self._used = bounded & (data.weights > 0)
        if not self._used.any():
            raise InputError(f"{data.source}: no row has a time in {left!r} or {right!r}")
        self.notes = left_out(int((~bounded).sum()), "with neither end")
        self._lows, self._highs, firsts, lasts = _innermost(lefts[self._used], rights[self._used])
        size = len(self._lows)
        distinct, self._run_of_row = np.unique(firsts * size + lasts, return_inverse=True)
        self._runs = Runs(distinct // size, distinct % size, size)
        labels = list(map(_label, self._lows.tolist(), self._highs.tolist()))
        cases = np.bincount(self._run_of_row, data.weights[self._used]).astype(float)
        super().__init__(data, labels, cases)

    def _sweep(self, weights: Vector) -> Pass:
        densities = self._runs.sums(weights)
        return Pass(densities, self._runs.spread(self._cases / densities))

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The probability of each row's interval, and the bounds on its expected time.

        The data do not say where mass lies within an innermost interval: hence two bounds.
        """
        (weights,) = self.structure.unpack(theta)
        columns = {"probability": self._runs.sums(weights)}
        for name, ends in (("least_mean", self._lows), ("greatest_mean", self._highs)):
            moments = self._runs.sums(weights * np.where(weights > 0, ends, 0))
            columns[name] = moments / columns["probability"]
        return {
            name: spread_over(self._used, each[self._run_of_row]) for name, each in columns.items()
        }


class Runs:
    """Sums over n runs of m consecutive places, in O(n + m log m), with nothing subtracted.

    A difference of cumulative sums would lose a small run beside large ones. Here each level cuts
    the places into blocks of twice the last level's size, and sums outwards from each block's
    middle. Every run straddles one such middle, and so is the sum of two entries.
    """

    def __init__(self, firsts: Indices, lasts: Indices, size: int) -> None:
        self._size, levels = size, np.arange(size.bit_length())[:, None]
        places, halves = np.arange(1 << len(levels)), 1 << levels
        self._outwards = np.where(places & halves, places, places ^ (halves - 1))
        """By level, the places with each left half reversed: a permutation that undoes itself."""
        self._entries = self._outwards + levels * len(places)
        level = np.frexp((firsts ^ lasts) | 1)[1] - 1
        # A run of one place takes its second entry from the padding, which is zero.
        ends = np.array([firsts, np.where(firsts == lasts, size, lasts)])
        self._ends = self._entries[level, ends]

    def sums(self, values: Vector) -> Vector:
        """For each run, the sum of the values at its places."""
        table = np.append(values, 0.0).take(self._outwards, mode="clip")
        for level in range(1, len(table)):
            halves = table[level].reshape(-1, 1 << level)
            np.add.accumulate(halves, axis=1, out=halves)
        return table.take(self._ends).sum(axis=0)

    def spread(self, values: Vector) -> Vector:
        """For each place, the sum of the values of the runs that cover it."""
        table = np.bincount(self._ends.ravel(), np.append(values, values), self._entries.size)
        for level, row in enumerate(table.reshape(self._entries.shape)[1:], start=1):
            inwards = row.reshape(-1, 1 << level)[:, ::-1]
            np.add.accumulate(inwards, axis=1, out=inwards)
        return table.take(self._entries).sum(axis=0)[: self._size]


def _ends(data: Dataset, name: str, unbounded: float) -> Vector:
    """A column of ends, in which an empty cell means the same as the infinity on its side."""
    name = data.resolve(name)
    cells = data.columns[name]
    emptied = replace(data, columns={name: np.where(cells == unbounded, np.nan, cells)})
    return np.nan_to_num(emptied.numbers(name, missing=True), nan=unbounded)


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
    start, end = (repr(each).removesuffix(".0") for each in (low, high))
    if low == high:
        return f"t={end}"
    if high == np.inf:
        return f"t>{start}"
    return f"t<={end}" if low == -np.inf else f"{start}<t<={end}"
