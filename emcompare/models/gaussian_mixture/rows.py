"""The E-step row by row, for rows with missing cells and for whatever needs each row's share."""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.kernels import over_blocks
from emcompare.models.gaussian_mixture.compiled import sweep
from emcompare.models.gaussian_mixture.components import Components
from emcompare.models.shared.mixtures import memberships
from emcompare.models.shared.patterns import sort_by_pattern

_PRODUCTS_PER_BLOCK = 6 * 10**6
"""The work that one thread takes at a time, about a millisecond, in rows × k(d + 1)². It is fixed,
so threads cannot change a result."""
_FEWEST_ROWS_PER_BLOCK = 4096
"""Enough that adding up a block's sums costs little beside making them."""


class Rows:
    """Some rows of `values`, arranged for a pass. Those with gaps are put `most` to a batch."""

    def __init__(
        self, values: Matrix, weights: Vector, rows: Indices, has_gaps: Mask, most: int
    ) -> None:
        self._values, self._weights, self._whole = values, weights, rows
        self._partial: list[Batch] = []
        if np.count_nonzero(partial := has_gaps.take(rows)):
            self._whole, self._partial = rows[~partial], list(batches(values, rows[partial], most))

    def sums(self, at: Components) -> tuple[float, Matrix]:
        """ℓ, and each component's expected cross-products of (1, y − μ)."""
        densities, (count, size) = (at.means, at.whiteners, at.peaks), at.means.shape

        def of_block(first: int, end: int) -> tuple[float, Matrix]:
            return sweep(self._values, self._weights, self._whole[first:end], *densities)

        block = max(_FEWEST_ROWS_PER_BLOCK, _PRODUCTS_PER_BLOCK // (count * (size + 1) ** 2))
        parts = over_blocks(of_block, len(self._whole), block)
        parts += [Expectation(each, at).sums(self._weights[each.rows]) for each in self._partial]
        logliks, products = zip(*parts, strict=True)
        return math.fsum(logliks), reduce(add, products)


class Batch(NamedTuple):
    """Rows that lack equally many cells, so that their small matrices can be stacked."""

    rows: Indices
    values: Matrix
    """With zero in the missing cells."""
    gaps: Indices
    """The missing columns of each distinct pattern."""
    bounds: Indices
    """Pattern i has the rows from `bounds[i]` up to `bounds[i + 1]`."""
    patterns: Indices
    """Each row's pattern."""


def batches(values: Matrix, rows: Indices, most: int) -> Iterator[Batch]:
    """These rows of `values`, which has NaN for missing, at most `most` at a time."""
    missing = np.isnan(values.take(rows, axis=0))
    lacking = np.bincount(np.flatnonzero(missing) // values.shape[1], minlength=len(rows))
    for count in np.flatnonzero(np.bincount(lacking)):
        group = np.flatnonzero(lacking == count)
        for part in np.split(group, range(most, len(group), most)):
            bounds = np.array([0, len(part)])
            if count:
                order, bounds = sort_by_pattern(missing[part])
                part = part[order]
            gaps = missing[part[bounds[:-1]]].nonzero()[1].reshape(len(bounds) - 1, count)
            patterns = np.repeat(np.arange(len(gaps)), np.diff(bounds))
            own = values.take(rows[part], axis=0)
            yield Batch(rows[part], np.nan_to_num(own) if count else own, gaps, bounds, patterns)


class Expectation:
    """The E-step for each row of a batch, under each component (Ghahramani and Jordan 1994).

    With Ω = Σ⁻¹, the missing cells m of a residual r have the covariance C = (Ωₘₘ)⁻¹, and the mean
    −C Ωₘₒ rₒ. Filled in with that mean, r has the same Mahalanobis distance as its observed
    cells, and |Σₒₒ| = |Σ| / |C|. The axes of each array are the components, and then the rows.
    """

    def __init__(self, batch: Batch, at: Components) -> None:
        self._batch, self._at = batch, at
        blocks = at.precisions[:, batch.gaps[:, :, None], batch.gaps[:, None, :]]
        self._spreads = np.linalg.inv(blocks)
        widths = np.linalg.cholesky(blocks).diagonal(axis1=2, axis2=3) / math.sqrt(2 * math.pi)
        by_column = batch.values.T.copy() - at.means[:, :, None]  # Long last axes are quickest.
        self.residuals = by_column.swapaxes(1, 2)
        if batch.gaps.size:
            cells = (slice(None), np.arange(len(batch.rows))[:, None], batch.gaps[batch.patterns])
            self.residuals[cells] = 0.0
            mean_scores = (self.residuals @ at.precisions)[cells]
            spreads = self._spreads[:, batch.patterns]
            self.residuals[cells] = -np.einsum("jiab,jib->jia", spreads, mean_scores)
        white, peaks = at.whiteners @ by_column, at.peaks[:, None] - np.log(widths).sum(axis=2)
        self.joint = peaks.take(batch.patterns, axis=1) - np.einsum("jai,jai->ji", white, white) / 2
        """log(weight × the density of the observed cells)."""
        self.posterior, self.logliks = memberships(self.joint)

    def sums(self, frequencies: Vector) -> tuple[float, Matrix]:
        """ℓ, and each component's expected cross-products of (1, y − μ)."""
        shares, gaps = self.posterior * frequencies, self._batch.gaps + 1
        rows = np.concatenate([np.ones((*shares.shape, 1)), self.residuals], axis=2)
        products = (rows * shares[:, :, None]).swapaxes(1, 2) @ rows
        cells = (np.arange(len(shares))[:, None, None, None], gaps[:, :, None], gaps[:, None, :])
        counts = np.add.reduceat(shares, self._batch.bounds[:-1], axis=1)
        np.add.at(products, cells, counts[:, :, None, None] * self._spreads)
        return float(frequencies @ self.logliks), products

    def filled(self) -> Matrix:
        """Each row's expected value."""
        return np.einsum("ji,jia->ia", self.posterior, self.residuals + self._at.means[:, None])

    def lost_precisions(self, component: int) -> Matrix:
        """For each pattern, ΩCΩ: what Ω exceeds Σₒₒ⁻¹ by, with zeros at the missing cells."""
        across = self._at.precisions[component][self._batch.gaps]
        return across.swapaxes(1, 2) @ self._spreads[component] @ across
