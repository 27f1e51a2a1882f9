"""The multivariate normal distribution, with any pattern of missing cells."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Literal

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.kernels import over_blocks, vector_kernel
from emcompare.models.shared.location_scale import LocationScale, Pass
from emcompare.models.shared.moments import Moments, NormalInverseWishart
from emcompare.models.shared.patterns import (
    compress,
    marginal_precisions,
    sort_by_pattern,
    unpaired_notes,
)
from emcompare.models.shared.screening import (
    left_out,
    require_independence,
    require_rows,
    require_variation,
)
from emcompare.parameters.symmetric import invert, starting_correlation

_PATTERNS_PER_BLOCK = 2048


class Normal(LocationScale):
    """A normal sample in which cells are missing at random. The complete data fill them in."""

    def __init__(
        self,
        data: Dataset,
        mean: Literal["free", "zero"] = "free",
        prior: NormalInverseWishart | None = None,
    ) -> None:
        super().__init__(data, "covariance", free_mean=mean == "free")
        values, weights = data.matrix(missing=True), data.weights
        empty = np.isnan(values).all(axis=1)
        notes = left_out(int(empty.sum()), "in which every cell is missing")
        used = ~empty & (weights > 0)
        self._values, self._weights = values, weights = values[used], weights[used]
        self._cases, seen, size = float(weights.sum()), ~np.isnan(values), len(data.names)
        need = 2 if prior else size + (mean == "free")
        require_rows(data, self._cases, need, f"a covariance of {size} columns")
        require_variation(data, data.names, values)

        cells = weights @ seen
        self._means = np.zeros(size) if self._skipped else weights @ np.nan_to_num(values) / cells
        centred = values - self._means
        self._typical = weights @ np.nan_to_num(centred) ** 2 / cells
        deviations = np.sqrt(self._typical)
        self._covariance = np.outer(deviations, deviations) * starting_correlation(size)
        self._constant = -cells.sum() * math.log(2 * math.pi) / 2
        self._patterns = compress(np.column_stack([np.ones(len(values)), centred]), weights)
        self.notes = notes + unpaired_notes(self._patterns.observed[:, 1:], data.names)
        self.prior = prior
        if prior is None:
            self._refuse_collinear_columns()
        else:
            self._pseudo = prior.moments(self._means, self._typical)
            if self._skipped:  # With no prior on the mean, its factor |Σ|^(-1/2) goes too.
                self._pseudo = replace(self._pseudo, count=self._pseudo.count - 1, weight=0.0)

    def start(
        self, mean: list[float] | None = None, covariance: list[list[float]] | None = None
    ) -> Vector:
        """By default, each column's own mean and variance, and correlations of 0.1."""
        if self._skipped and any(mean or ()):
            raise InputError("mean: the model fixes it at zero")
        return self._start(mean, "covariance", covariance)

    def e_step(self, theta: Vector) -> Pass:
        mean, covariance = self._unpack(theta)
        precision, log_determinant = invert(covariance)

        def sweep(first: int, end: int) -> tuple[Matrix, Matrix, float]:
            rows, uncertainty, correction = self._complete(mean, precision, first, end)
            return rows.T @ rows, uncertainty, correction

        blocks = over_blocks(sweep, len(self._patterns), _PATTERNS_PER_BLOCK)
        products, uncertainty, correction = (
            reduce(add, each) for each in zip(*blocks, strict=True)
        )
        deviance = self._cases * log_determinant + correction + np.vdot(precision, products[1:, 1:])
        return Pass(self._constant - deviance / 2, self._moments(mean, products, uncertainty))

    def mc_e_step(self, theta: Vector, draws: int, rng: np.random.Generator) -> Pass:
        """The imputations' sums are drawn from their exact distribution, not one at a time."""
        mean, covariance = self._unpack(theta)
        precision = invert(covariance)[0]
        rows = self._complete(mean, precision, 0, len(self._patterns))[0]
        remainder = np.zeros_like(covariance)
        for observed, count, span in self._patterns:
            if len(missing := np.flatnonzero(~observed[1:])):
                block, size = np.ix_(missing, missing), span.stop - span.start
                root = np.linalg.cholesky(invert(precision[block])[0] / draws)
                rows[span, 1 + missing] += rng.standard_normal((size, len(missing))) @ root.T
                scatter = root @ _wishart_factor(len(missing), draws * count - size, rng)
                remainder[block] += scatter @ scatter.T
        return Pass(math.nan, self._moments(mean, rows.T @ rows, remainder))

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        mean, covariance = self._unpack(theta)
        precision = invert(covariance)[0]
        rows = self._complete(mean, precision, 0, len(self._patterns))[0]
        rows[:, 1:] = rows[:, 1:] @ precision
        spans, total = [span for _, _, span in self._patterns], self._prior_information(theta)
        for chunk, counts, inverses in self._inverses(covariance):
            products = np.array([rows[span].T @ rows[span] for span in spans[chunk]])
            mixed = self._shape.mixed_form(inverses, products[:, 0, 1:])
            spread = self._shape.trace_form(inverses, products[:, 1:, 1:] - counts * inverses / 2)
            total += np.block([[(counts * inverses).sum(axis=0), mixed], [mixed.T, spread]])
        return self._free(total)

    def fisher_information(self, theta: Vector) -> Matrix:
        """The expectation with each row's pattern held fixed."""
        size, total = self._shape.size, self._prior_information(theta)
        for _, counts, inverses in self._inverses(self._unpack(theta)[1]):
            total[:size, :size] += (counts * inverses).sum(axis=0)
            total[size:, size:] += self._shape.trace_form(inverses, counts * inverses / 2)
        return self._free(total)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        mean, covariance = self._unpack(theta)
        seen, shape = ~np.isnan(self._values), self._shape
        order, bounds = sort_by_pattern(seen)
        scores = np.empty((len(order), shape.size + shape.length))
        for rows in np.split(order, bounds[1:-1]):
            inverse = marginal_precisions(covariance, seen[rows[:1]])[0][0]
            pulls = np.nan_to_num(self._values[rows] - mean) @ inverse
            spread = shape.outer_gradient(pulls) - shape.pack_gradient(inverse) / 2
            scores[rows] = np.hstack([pulls, spread])
        return scores[:, self._skipped :], self._weights

    def _complete(
        self, mean: Vector, precision: Matrix, first: int, end: int
    ) -> tuple[Matrix, Matrix, float]:
        table = self._patterns
        observed, counts = table.observed[first:end], table.counts[first:end]
        bounds = table.bounds[first : end + 1]
        return _impute(mean - self._means, precision, observed, counts, bounds, table.rows)

    def _moments(self, mean: Vector, products: Matrix, uncertainty: Matrix) -> Moments:
        second = products[1:, 1:] + uncertainty
        moments = Moments(mean, self._cases, self._cases, products[0, 1:], second)
        return moments.plus(self._pseudo) if self._pseudo else moments

    def _inverses(self, covariance: Matrix) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """In chunks: the patterns, their counts, and the inverses of their observed blocks."""
        for first in range(0, len(self._patterns), _PATTERNS_PER_BLOCK):
            chunk = slice(first, first + _PATTERNS_PER_BLOCK)
            inverses = marginal_precisions(covariance, self._patterns.observed[chunk, 1:])[0]
            yield chunk, self._patterns.counts[chunk, None, None], inverses

    def _prior_information(self, theta: Vector) -> Matrix:
        if self._pseudo:
            return self._pseudo.information(*self._unpack(theta))
        return np.zeros((self._shape.size + self._shape.length,) * 2)

    def _refuse_collinear_columns(self) -> None:
        """Suspects are found in the complete rows, and tried on all rows that have them."""
        suspects = np.ones(self._shape.size, dtype=bool)
        for narrowing in (True, False):
            having = ~np.isnan(self._values[:, suspects]).any(axis=1)
            if np.count_nonzero(having) <= np.count_nonzero(suspects):
                return
            rows = self._values[np.ix_(having, suspects)] / np.sqrt(self._typical[suspects])
            rows = rows if self._skipped else rows - rows.mean(axis=0)
            if narrowing:
                suspects = np.abs(np.linalg.eigh(rows.T @ rows)[1][:, 0]) > 1e-7
            else:
                names = [name for name, kept in zip(self.data.names, suspects, strict=True) if kept]
                require_independence(self.data, names, rows.T @ rows)


def _wishart_factor(size: int, df: float, rng: np.random.Generator) -> Matrix:
    """Bartlett's factor A of a standard Wishart matrix A Aᵀ, which is singular if df < size."""
    rank = min(size, max(0, math.ceil(df)))
    factor = np.tril(rng.standard_normal((size, rank)), -1)
    factor[range(rank), range(rank)] = np.sqrt(rng.chisquare(df - np.arange(rank)))
    return factor


@vector_kernel
def _impute(
    mean: Vector, precision: Matrix, observed: Mask, counts: Vector, bounds: Indices, rows: Matrix
) -> tuple[Matrix, Matrix, float]:
    """Residual rows with their missing cells regressed on the rest, behind their column of ones.

    Also the summed conditional covariances, and Σ log|Σ_oo| − log|Σ| over cases. With K = Σ⁻¹,
    the missing cells have covariance K_mm⁻¹, so only that small block is ever inverted.
    """
    size = len(mean)
    completed = np.empty((bounds[-1] - bounds[0], size + 1))
    uncertainty, correction = np.zeros((size, size)), 0.0
    missing, pulls = np.empty(size, np.intp), np.empty(size)
    conditional = np.empty((size, size))
    for pattern in range(len(counts)):
        gaps = 0
        for j in range(size):
            if not observed[pattern, 1 + j]:
                missing[gaps] = j
                gaps += 1
        for a in range(gaps):
            for b in range(gaps):
                conditional[a, b] = precision[missing[a], missing[b]]
        correction += counts[pattern] * _invert_in_place(conditional, gaps)
        for a in range(gaps):
            for b in range(gaps):
                uncertainty[missing[a], missing[b]] += counts[pattern] * conditional[a, b]
        for row in range(bounds[pattern], bounds[pattern + 1]):
            out = row - bounds[0]
            completed[out, 0] = rows[row, 0]
            for j in range(size):
                completed[out, 1 + j] = rows[row, 1 + j] - rows[row, 0] * mean[j]
            for a in range(gaps):
                completed[out, 1 + missing[a]] = 0.0
            for a in range(gaps):
                pull = 0.0
                for j in range(size):
                    pull += precision[missing[a], j] * completed[out, 1 + j]
                pulls[a] = pull
            for a in range(gaps):
                for b in range(gaps):
                    completed[out, 1 + missing[a]] -= conditional[a, b] * pulls[b]
    return completed, uncertainty, correction


@vector_kernel
def _invert_in_place(matrix: Matrix, size: int) -> float:
    """Gauss-Jordan inversion of the leading positive definite block. Returns its log|·|."""
    log_determinant = 0.0
    for k in range(size):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        log_determinant += math.log(pivot)
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_determinant
