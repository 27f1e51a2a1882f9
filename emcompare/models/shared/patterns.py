"""Rows grouped by their pattern of missing cells, and compressed within each group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True)
class Patterns:
    """Pseudo-rows with the same weighted cross-products, pattern by pattern, as the data.

    A pattern keeps at most as many pseudo-rows as it has observed columns, so that they never
    take more memory than the data, and a pass need not grow with the number of rows.
    """

    observed: Mask
    """For each pattern, which columns it has."""
    counts: Vector
    """For each pattern, its number of cases."""
    bounds: Indices
    """Pattern i owns `rows[bounds[i] : bounds[i + 1]]`."""
    rows: Matrix
    """The pseudo-rows, with zero in the missing cells."""

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[tuple[Mask, float, slice]]:
        """Each pattern's observed columns, its number of cases, and its pseudo-rows."""
        spans = map(slice, self.bounds[:-1], self.bounds[1:])
        return zip(self.observed, self.counts, spans, strict=True)


def sort_by_pattern(observed: Mask) -> tuple[Indices, Indices]:
    """An order of the rows that puts equal patterns together, and the bounds of the groups."""
    keys = np.packbits(observed, axis=1)
    order = np.lexsort(keys.T)
    changes = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    return order, np.concatenate([[0], np.flatnonzero(changes) + 1, [len(order)]])


def compress(values: Matrix, weights: Vector) -> Patterns:
    """Group rows with NaN for missing. Include a column of ones to keep their sums as well."""
    seen = ~np.isnan(values)
    order, bounds = sort_by_pattern(seen)
    observed, weights = seen[order[bounds[:-1]]], weights[order]
    rows = np.nan_to_num(values[order], copy=False)
    rows *= np.sqrt(weights)[:, None]
    sizes, widths = np.diff(bounds), observed.sum(axis=1)
    kept = np.ones(len(rows), dtype=bool)
    for pattern in np.flatnonzero(sizes > widths):
        first, end, columns = bounds[pattern], bounds[pattern + 1], observed[pattern]
        factor = np.linalg.qr(rows[first:end, columns], mode="r")
        rows[first : first + len(factor), columns] = factor
        kept[first + len(factor) : end] = False
    counts = np.add.reduceat(weights, bounds[:-1])
    return Patterns(observed, counts, np.append(0, np.minimum(sizes, widths).cumsum()), rows[kept])


def pairs_in(mask: Mask) -> Mask:
    """For each pattern, the cells of a matrix whose row and column are both in the mask."""
    return mask[:, :, None] & mask[:, None, :]


def marginal_precisions(covariance: Matrix, observed: Mask) -> tuple[Matrix, Vector]:
    """For each pattern, the inverse of its observed block of Σ amid zeros, and log|that block|."""
    deviations, pairs = np.sqrt(covariance.diagonal()), pairs_in(observed)
    scales = np.outer(deviations, deviations)
    blocks = np.where(pairs, covariance / scales, np.eye(len(covariance)))
    log_determinants = np.linalg.slogdet(blocks)[1] + 2 * observed @ np.log(deviations)
    return np.linalg.inv(blocks) * pairs / scales, log_determinants


def unpaired_notes(observed: Mask, names: Sequence[str]) -> list[str]:
    """A note for each of the first few pairs of columns that no pattern has together."""
    return [
        f"No row has both {names[i]!r} and {names[j]!r}, so the data say nothing of their "
        "partial correlation."
        for j, i in np.argwhere(np.tril(~(observed.T @ observed)))[:10].tolist()
    ]
