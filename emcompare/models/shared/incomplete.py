"""A normal or t sample with missing cells: its patterns, a pass, and the curvature of its ℓ.

Rows are grouped by their pattern of missing cells, and compressed within each group. For a row with
residuals r = y − μ, of which the cells o are observed, the score of the mean is Σₒₒ⁻¹rₒ. Such
vectors and matrices are padded with zeros at the missing cells, to full size.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.kernels import over_blocks
from emcompare.models.shared import compiled
from emcompare.parameters.symmetric import invert, triangle

_PATTERNS_PER_BLOCK = 2048
"""The work that one thread takes at a time. It is fixed, so threads cannot change a result."""
_ELEMENTS_PER_CHUNK = 2**20
"""Limits a stack of inverses to 8 MB."""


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


class _Groups(NamedTuple):
    """Groups of rows that lack the same cells, as `compiled.complete` takes them."""

    missing: Indices
    counts: Vector
    bounds: Indices
    rows: Matrix


class IncompleteSample:
    """The rows (1, y − origin), grouped by their pattern of missing cells.

    With ν infinite the sample is normal, and each pattern is compressed to a few pseudo-rows.
    """

    def __init__(self, values: Matrix, weights: Vector, origin: Vector, df: float) -> None:
        rows = np.column_stack([np.ones(len(values)), values - origin])
        self.patterns = table = (group if df < math.inf else compress)(rows, weights)
        self.observed = table.observed[:, 1:]
        self.origin, self._df, self._shape = origin, df, triangle(len(origin))
        self._values, self._weights = values, weights
        missing, rows = _list_gaps(self.observed), np.ascontiguousarray(table.rows)
        self._whole = _Groups(missing, table.counts, table.bounds, rows)
        self._powers = df + self.observed.sum(axis=1).repeat(np.diff(table.bounds))
        """ν + p for each row, where p counts its observed cells."""

    def complete(
        self, mean: Vector, precision: Matrix, block: slice | None = None
    ) -> tuple[Matrix, Matrix, float]:
        """The E-step for all the patterns, or for a block of them.

        It gives the rows (1, y − μ) with their missing cells filled in, the sum of those cells'
        conditional covariances, and their part of −2ℓ. In a t sample, each row is multiplied by
        the root of its expected weight.
        """
        missing, counts, bounds, rows = self._whole
        powers = self._powers
        if block:
            missing, counts = missing[block], counts[block]
            bounds = bounds[block.start : block.stop + 1]
            powers = powers[bounds[0] : bounds[-1]]
        return self._complete(mean, precision, _Groups(missing, counts, bounds, rows), powers)

    def sweep_batch(self, mean: Vector, precision: Matrix, units: Indices) -> tuple[Matrix, Matrix]:
        """The first two results of `sweep`, for some rows of the data. Each is its own group."""
        missing, rows = self._single_rows
        missing, rows = missing.take(units, axis=0), rows.take(units, axis=0)
        groups = _Groups(missing, self._weights.take(units), np.arange(len(units) + 1), rows)
        powers = self._df + len(precision) - missing[:, 0].astype(float)
        rows, uncertainty, _ = self._complete(mean, precision, groups, powers)
        return rows.T.dot(rows), uncertainty

    @cached_property
    def _single_rows(self) -> tuple[Indices, Matrix]:
        rows = np.column_stack([np.ones(len(self._values)), self._values - self.origin])
        rows = np.nan_to_num(rows) * np.sqrt(self._weights)[:, None]
        return _list_gaps(~np.isnan(self._values)), rows

    def _complete(
        self, mean: Vector, precision: Matrix, groups: _Groups, powers: Vector
    ) -> tuple[Matrix, Matrix, float]:
        completed = np.empty((len(powers), len(precision) + 1))
        uncertainty, deviance = np.zeros(precision.shape), 0.0
        if most_gaps := groups.missing.shape[1] - 1:
            work = np.empty((most_gaps + 1, most_gaps))
            given = mean, self.origin, precision, *groups
            deviance = compiled.complete(*given, completed, uncertainty, work)
        else:
            compiled.centre(mean, self.origin, groups.rows, completed)
        if self._df < math.inf:
            deviance += compiled.reweigh(precision, self._df, powers, completed)
        return completed, uncertainty, deviance

    def sweep(self, mean: Vector, precision: Matrix) -> tuple[Matrix, Matrix, float]:
        """As `complete`, with the rows' cross-products in place of the rows."""
        if len(self.observed) <= _PATTERNS_PER_BLOCK:
            rows, uncertainty, deviance = self.complete(mean, precision)
            return rows.T.dot(rows), uncertainty, deviance

        def part(first: int, end: int) -> tuple[Matrix, Matrix, float]:
            rows, uncertainty, deviance = self.complete(mean, precision, slice(first, end))
            return rows.T.dot(rows), uncertainty, deviance

        parts = zip(*over_blocks(part, len(self.observed), _PATTERNS_PER_BLOCK), strict=True)
        products, uncertainty, deviance = (reduce(add, each) for each in parts)
        return products, uncertainty, deviance

    def simulate(
        self, mean: Vector, precision: Matrix, draws: int, rng: np.random.Generator
    ) -> tuple[Matrix, Matrix]:
        """The first two results of `sweep`, averaged over simulations of the missing data.

        The sums are drawn from their exact distribution, so the cost does not grow with `draws`.
        """
        rows, remainder = self.complete(mean, precision)[0], np.zeros_like(precision)
        if self._df < math.inf:
            shapes = draws * self.patterns.rows[:, 0] ** 2 * self._powers / 2
            rows *= np.sqrt(rng.gamma(shapes) / shapes)[:, None]
        for observed, count, span in self.patterns:
            if len(missing := np.flatnonzero(~observed[1:])):
                block, size = np.ix_(missing, missing), span.stop - span.start
                root = np.linalg.cholesky(invert(precision[block])[0] / draws)
                rows[span, 1 + missing] += rng.standard_normal((size, len(missing))) @ root.T
                scatter = root @ _wishart_factor(len(missing), draws * count - size, rng)
                remainder[block] += scatter @ scatter.T
        return rows.T @ rows, remainder

    def add_observed_information(self, mean: Vector, matrix: Matrix, total: Matrix) -> None:
        """Add the information of weighted normal cases, less that lost by not seeing the weights.

        The complete score is linear in a weight w, whose variance is 2w²/(ν + p) (Louis 1982).
        """
        shape, size, precision = self._shape, self._shape.size, invert(matrix)[0]
        rows = self.complete(mean, precision)[0]
        rows[:, 1:] = rows[:, 1:] @ precision
        spans = [span for _, _, span in self.patterns]
        for chunk, counts, inverses in self._inverses(matrix):
            products = np.array([rows[span].T @ rows[span] for span in spans[chunk]])
            mixed = shape.mixed_form(inverses, products[:, 0, 1:])
            total[:size, :size] += (products[:, :1, :1] * inverses).sum(axis=0)
            total[:size, size:] += mixed
            total[size:, :size] += mixed.T
            spreads = products[:, 1:, 1:] - counts / 2 * inverses
            shape.trace_form(inverses, spreads, total[size:, size:])
        if self._df < math.inf:
            slopes = np.hstack([rows[:, :1] * rows[:, 1:], shape.outer_gradient(rows[:, 1:])])
            slopes *= (np.sqrt(2 / self._powers) / self.patterns.rows[:, 0])[:, None]
            total -= slopes.T @ slopes

    def add_fisher_information(self, matrix: Matrix, total: Matrix) -> None:
        """Add the expected information (Lange, Little and Taylor 1989), given the patterns."""
        shape, size = self._shape, self._shape.size
        for chunk, counts, inverses in self._inverses(matrix):
            losses = 2 / (self._df + self.observed[chunk].sum(axis=1) + 2)
            weighted = counts * (1 - losses)[:, None, None] * inverses
            total[:size, :size] += weighted.sum(axis=0)
            shape.trace_form(inverses, weighted / 2, total[size:, size:])
            if self._df < math.inf:
                traces = shape.pack_gradient(inverses)
                total[size:, size:] -= (traces.T * (counts.ravel() * losses / 4)) @ traces

    def row_scores(self, values: Matrix, mean: Vector, matrix: Matrix) -> Matrix:
        """The score of each of these rows."""
        shape, residuals = self._shape, values - mean
        scores = np.empty((len(values), shape.size + shape.length))
        for rows, mean_scores, inverse in mean_scores_by_pattern(residuals, matrix):
            slopes = np.hstack([mean_scores, shape.outer_gradient(mean_scores)])
            scores[rows] = (
                slopes * expected_weights(residuals[rows], mean_scores, self._df)[:, None]
            )
            scores[rows, shape.size :] -= shape.pack_gradient(inverse) / 2
        return scores

    def _inverses(self, matrix: Matrix) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """In chunks: the patterns, their counts, and the inverses of their observed blocks."""
        step = max(1, _ELEMENTS_PER_CHUNK // matrix.size)
        for first in range(0, len(self.observed), step):
            chunk = slice(first, first + step)
            inverses = marginal_precisions(matrix, self.observed[chunk])[0]
            yield chunk, self.patterns.counts[chunk, None, None], inverses


def expected_weights(residuals: Matrix, mean_scores: Matrix, df: float) -> Vector:
    """(ν + p)/(ν + rᵀΣ⁻¹r), from rows r with NaN for missing, and Σ⁻¹r. It is 1 for the normal."""
    cells, distances = (
        (~np.isnan(residuals)).sum(axis=1),
        np.nansum(residuals * mean_scores, axis=1),
    )
    return (1 + cells / df) / (1 + distances / df)


def _list_gaps(observed: Mask) -> Indices:
    """For each row of the mask, the number of its missing columns, and then those columns."""
    gaps = (~observed).sum(axis=1)
    columns = np.argsort(observed, axis=1, kind="stable")[:, : gaps.max()]
    return np.ascontiguousarray(np.column_stack([gaps, columns]))


def _wishart_factor(size: int, df: float, rng: np.random.Generator) -> Matrix:
    """Bartlett's factor A of a standard Wishart matrix A Aᵀ, which is singular if df < size."""
    rank = min(size, max(0, math.ceil(df)))
    factor = np.tril(rng.standard_normal((size, rank)), -1)
    factor[range(rank), range(rank)] = np.sqrt(rng.chisquare(df - np.arange(rank)))
    return factor
