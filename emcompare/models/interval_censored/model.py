"""The likelihood of interval-censored times, and the survival curve that maximises it."""

from dataclasses import replace

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import Name
from emcompare.models.internal import FittedTable
from emcompare.models.interval_censored.ends import innermost, join_rounded, label
from emcompare.models.interval_censored.newton import newton_weights
from emcompare.models.interval_censored.ranges import Ranges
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
        (lefts, rights), notes = join_rounded(ends)
        data.require(lefts <= rights, left, f"it cannot be above {right!r} in the same row")
        bounded = np.isfinite(lefts) | np.isfinite(rights)
        self._used = bounded & (data.weights > 0)
        if not self._used.any():
            raise InputError(f"{data.source}: no row has a time in {left!r} or {right!r}")
        self.notes = left_out(int((~bounded).sum()), "with neither end") + notes
        self._lows, self._highs, firsts, lasts = innermost(lefts[self._used], rights[self._used])
        size = len(self._lows)
        distinct, self._range_of_row = np.unique(firsts * size + lasts, return_inverse=True)
        self._ranges = Ranges(distinct // size, distinct % size, size)
        labels = list(map(label, self._lows.tolist(), self._highs.tolist()))
        cases = np.bincount(self._range_of_row, data.weights[self._used]).astype(float)
        super().__init__(data, labels, cases)

    def _sweep(self, weights: Vector) -> Pass:
        densities = self._ranges.sums(weights)
        return Pass(densities, self._ranges.covering_sums(self._cases / densities))

    def newton_target(self, theta: Vector, stats: Pass) -> Vector:
        curvatures = self._cases / stats.densities**2
        return newton_weights(self._ranges, theta / theta.sum(), stats.partials, curvatures)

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
