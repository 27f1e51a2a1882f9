"""The data of a multivariate regression, reduced by pattern, and what a pass over them yields."""

import math
from dataclasses import dataclass

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.models.shared.patterns import (
    compress,
    marginal_precisions,
    pairs_in,
    sort_by_pattern,
)


@dataclass(frozen=True, slots=True)
class Completed:
    """The expected residuals E at β, split by the factors X = QR of the complete data's rows.

    If B moves by Δ, their expected cross-products become (QᵀE − RΔ)ᵀ(QᵀE − RΔ) + `remainder`.
    This is the lecture's sum (Zhang 2025), in a form in which no digits cancel.
    """

    beta: Vector
    explained: Matrix
    """QᵀE."""
    remainder: Matrix
    """The cross-products of the rest of E, plus the conditional covariances of missing cells."""
    loglik: float


class Sample:
    """Pseudo-rows with the cross-products of the data, at most a few for each pattern of y."""

    def __init__(self, x: Matrix, y: Matrix, weights: Vector) -> None:
        patterns, width = compress(np.hstack([x, y]), weights), x.shape[1]
        self.x, self._y = patterns.rows[:, :width], patterns.rows[:, width:]
        self.observed, self.counts = patterns.observed[:, width:], patterns.counts
        self.total = float(self.counts.sum())
        self._bounds = patterns.bounds
        self._owners = np.repeat(np.arange(len(patterns)), np.diff(patterns.bounds))
        self._basis, self.factor = np.linalg.qr(self.x)
        self._constant = -(self.counts @ self.observed).sum() * math.log(2 * math.pi) / 2

    def residuals(self, coefficients: Matrix) -> Matrix:
        """y − Bᵀx for each pseudo-row, and zero where y is missing."""
        return (self._y - self.x @ coefficients) * self.observed[self._owners]

    def mean_scores(self, residuals: Matrix, precisions: Matrix) -> Matrix:
        """Each pseudo-row's residual times the precision of its pattern."""
        return _times(residuals, precisions, self._owners)

    def products(self, left: Matrix, right: Matrix) -> Matrix:
        """For each pattern, the cross-products of two sets of columns of the pseudo-rows."""
        spans = map(slice, self._bounds[:-1], self._bounds[1:])
        return np.array([left[span].T @ right[span] for span in spans])

    def sweep(self, beta: Vector, coefficients: Matrix, covariance: Matrix) -> Completed:
        """The E-step. With P a pattern's precision, a residual e has mean ΣPe, variance Σ − ΣPΣ."""
        precisions, log_determinants = marginal_precisions(covariance, self.observed)
        residuals = self.residuals(coefficients)
        mean_scores = self.mean_scores(residuals, precisions)
        deviance = self.counts @ log_determinants + np.vdot(residuals, mean_scores)
        # Observed cells are copied and given no variance, so that no rounding reaches them.
        missing = ~self.observed
        expected = np.where(missing[self._owners], mean_scores @ covariance, residuals)
        variances = (covariance - covariance @ precisions @ covariance) * pairs_in(missing)
        explained = self._basis.T @ expected
        rest = expected - self._basis @ explained
        remainder = rest.T @ rest + np.einsum("g,gij->ij", self.counts, variances)
        return Completed(beta, explained, remainder, self._constant - deviance / 2)


def row_mean_scores(residuals: Matrix, covariance: Matrix) -> tuple[Matrix, Matrix, Indices]:
    """Pe for rows of residuals with NaN for missing, each pattern's P, and each row's pattern."""
    seen = ~np.isnan(residuals)
    order, bounds = sort_by_pattern(seen)
    owners = np.empty(len(order), dtype=np.intp)
    owners[order] = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    precisions = marginal_precisions(covariance, seen[order[bounds[:-1]]])[0]
    return _times(np.nan_to_num(residuals), precisions, owners), precisions, owners


def _times(rows: Matrix, matrices: Matrix, owners: Indices) -> Matrix:
    """Each row times the matrix of its pattern, without a copy of the matrix for every row."""
    product = np.zeros_like(rows)
    for j in range(rows.shape[1]):
        product += rows[:, j, None] * matrices[owners, j]
    return product
