"""Rows grouped by their pattern of missing cells, and compressed within each group.

For a row with residuals r = y − μ, of which the cells o are observed, the score of the mean is
Σₒₒ⁻¹rₒ. Such vectors and matrices are padded with zeros at the missing cells, to full size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True)
class Patterns:
    """Pseudo-rows with the same weighted cross-products, pattern by pattern, as the data."""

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


def group(values: Matrix, weights: Vector) -> Patterns:
    """Group rows with NaN for missing. Each is scaled by the root of its weight."""
    gaps = np.isnan(values)
    order, bounds = sort_by_pattern(~gaps)
    weights, rows = weights[order], values[order]
    rows[gaps[order]] = 0.0
    rows *= np.sqrt(weights)[:, None]
    return Patterns(~gaps[order[bounds[:-1]]], np.add.reduceat(weights, bounds[:-1]), bounds, rows)


def compress(values: Matrix, weights: Vector) -> Patterns:
    """Group rows, and shorten the groups. Include a column of ones to keep their sums as well.

    A pattern keeps at most twice as many pseudo-rows as it has observed columns, so that a pass
    need not grow with the number of rows.
    """
    whole = group(values, weights)
    rows, bounds, sizes = whole.rows, whole.bounds, np.diff(whole.bounds)
    kept = np.ones(len(rows), dtype=bool)
    for pattern in np.flatnonzero(sizes > 2 * whole.observed.sum(axis=1)):
        first, end, columns = bounds[pattern], bounds[pattern + 1], whole.observed[pattern]
        factor = np.linalg.qr(rows[first:end, columns], mode="r")
        rows[first : first + len(factor), columns] = factor
        kept[first + len(factor) : end], sizes[pattern] = False, len(factor)
    return Patterns(whole.observed, whole.counts, np.append(0, sizes.cumsum()), rows[kept])


def pairs_in(mask: Mask) -> Mask:
    """For each pattern, the cells of a matrix whose row and column are both in the mask."""
    return mask[:, :, None] & mask[:, None, :]


def marginal_precisions(covariance: Matrix, observed: Mask) -> tuple[Matrix, Vector]:
    """For each pattern, the padded inverse of its observed block Σₒₒ, and log|Σₒₒ|."""
    deviations, pairs = np.sqrt(covariance.diagonal()), pairs_in(observed)
    scales = np.outer(deviations, deviations)
    blocks = np.where(pairs, covariance / scales, np.eye(len(covariance)))
    log_determinants = np.linalg.slogdet(blocks)[1] + 2 * observed @ np.log(deviations)
    return np.linalg.inv(blocks) * pairs / scales, log_determinants


def mean_scores_by_pattern(
    residuals: Matrix, covariance: Matrix
) -> Iterator[tuple[Indices, Matrix, Matrix]]:
    """For each pattern of NaN in the residuals: its rows, their scores of the mean, and Σₒₒ⁻¹."""
    seen = ~np.isnan(residuals)
    order, bounds = sort_by_pattern(seen)
    for rows in np.split(order, bounds[1:-1]):
        precision = marginal_precisions(covariance, seen[rows[:1]])[0][0]
        yield rows, np.where(seen[rows], residuals[rows], 0.0) @ precision, precision


def impute_residuals(residuals: Matrix, covariance: Matrix) -> tuple[Matrix, Matrix]:
    """The residuals with each NaN replaced by its conditional mean, and the scores of the mean."""
    mean_scores = np.empty(residuals.shape)
    for rows, own, _ in mean_scores_by_pattern(residuals, covariance):
        mean_scores[rows] = own
    return np.where(np.isnan(residuals), mean_scores @ covariance, residuals), mean_scores


def unpaired_notes(observed: Mask, names: Sequence[str]) -> list[str]:
    """A note for each of the first few pairs of columns that no pattern has together."""
    if observed.all(axis=1).any():
        return []
    together = observed.T.astype(float) @ observed
    return [
        f"No row has both {names[i]!r} and {names[j]!r}, so the data say nothing of their "
        "partial correlation."
        for j, i in np.argwhere(np.tril(together == 0))[:10].tolist()
    ]
