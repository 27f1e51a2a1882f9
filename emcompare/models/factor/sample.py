"""The data of a factor analysis, and their normal likelihood at any mean and covariance."""

import math
from typing import NamedTuple

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.shared.incomplete import IncompleteSample
from emcompare.models.shared.screening import (
    left_out,
    refuse_collinear,
    require_full_rank,
    require_independence,
    require_rows,
    require_variation,
)
from emcompare.parameters.symmetric import invert, starting_correlation

_MOST_WIDE_COLUMNS = 5000
"""A pass holds several matrices of columns × columns, which at this size take 200 MB each."""
_STARTING_STEPS = 5
"""EM steps for the covariance of incomplete rows. It only places the start, so it may be rough."""


class Pass(NamedTuple):
    """ℓ, and its derivatives in μ and Σ for one case on average."""

    loglik: float
    mean_score: Vector
    """The mean of Σ⁻¹(y − μ)."""
    excess: Matrix
    """The mean of Σ⁻¹(y − μ)(y − μ)ᵀΣ⁻¹ − Σ⁻¹, which is twice the gradient in Σ."""


class Sample:
    """The columns in standard units. Complete rows reduce to a mean and a covariance.

    The units ignore the frequencies, so θ means the same in every bootstrap sample.
    """

    def __init__(self, data: Dataset) -> None:
        values, weights = data.matrix(missing=True), data.weights
        _refuse_summary_matrix(data, values)
        require_variation(data, data.names, values[weights > 0])
        seen, size = ~np.isnan(values), values.shape[1]
        self.used = used = seen.any(axis=1) & (weights > 0)
        self.notes = left_out(int(np.sum(~seen.any(axis=1))), "in which every cell is missing")
        self.complete = bool(seen[used].all())
        self.wide = int(used.sum()) <= size
        """With no more rows than columns, the sample covariance is singular."""
        mean = np.mean if seen.all() else np.nanmean
        self.centres = mean(values, axis=0)
        centred = values - self.centres
        self.units = np.sqrt(mean(centred**2, axis=0))
        self.values = centred / self.units
        self.cases = float(weights[used].sum())
        self._constant = -float(weights @ seen @ np.log(math.sqrt(2 * math.pi) * self.units))
        self._incomplete, self.rows_swept = None, size
        rows, weights = self.values[used], weights[used]
        if not self.complete:
            self._incomplete = IncompleteSample(rows, weights, np.zeros(size), math.inf)
            self.rows_swept = len(self._incomplete.patterns.rows)
        if self.wide:
            self.mean, self.covariance = _wide_moments(data, rows, weights)
        elif self.complete:
            self.mean, self.covariance = require_full_rank(data, rows, weights)
        else:
            require_rows(data, self.cases, size + 1, f"a covariance of {size} columns")
            refuse_collinear(data, rows)
            self.mean, self.covariance = self._rough_moments()

    def sweep(self, mean: Vector, covariance: Matrix) -> Pass:
        precision, log_determinant = invert(covariance)
        shift, scatter, deviance = self._expect(mean, precision)
        loglik = self._constant - self.cases * (log_determinant + deviance) / 2
        return Pass(
            loglik, precision.dot(shift), precision.dot(scatter - covariance).dot(precision)
        )

    def _expect(self, mean: Vector, precision: Matrix) -> tuple[Vector, Matrix, float]:
        """For r = y − μ, the means of E(r) and E(rrᵀ), and −2ℓ/n but for log|Σ| and a constant."""
        if self._incomplete is None:
            shift = self.mean - mean
            scatter = self.covariance + shift[:, None] * shift
            return shift, scatter, float(np.vdot(precision, scatter))
        products, uncertainty, deviance = self._incomplete.sweep(mean, precision)
        deviance += np.vdot(precision, products[1:, 1:])
        scatter = products[1:, 1:] + uncertainty
        return products[0, 1:] / self.cases, scatter / self.cases, deviance / self.cases

    def _rough_moments(self) -> tuple[Vector, Matrix]:
        mean, covariance = np.zeros(len(self.units)), starting_correlation(len(self.units))
        for _ in range(_STARTING_STEPS):
            shift, scatter, _ = self._expect(mean, invert(covariance)[0])
            mean, covariance = mean + shift, scatter - np.outer(shift, shift)
        return mean, covariance


def _wide_moments(data: Dataset, rows: Matrix, weights: Vector) -> tuple[Vector, Matrix]:
    """The mean and the singular covariance of wide data, with any missing cell at zero.

    Here every column is a combination of many others, which does no harm. Two columns that are
    multiples of each other make the likelihood unbounded, and are refused.
    """
    if rows.shape[1] > _MOST_WIDE_COLUMNS:
        raise InputError(
            f"{data.source}: there are {rows.shape[1]:,} columns and only {len(rows)} rows, and "
            f"such data may have at most {_MOST_WIDE_COLUMNS:,} columns; if the variables are in "
            "the rows, transpose the table, and otherwise choose some with `columns`"
        )
    rows = np.nan_to_num(rows)
    mean = np.average(rows, axis=0, weights=weights)
    covariance = np.cov(rows, rowvar=False, aweights=weights, bias=True).reshape(len(mean), -1)
    if len(rows) > 2:  # With two rows, which are too few anyway, all columns are multiples.
        squares = np.tril(covariance**2 / np.outer(*[covariance.diagonal()] * 2), -1)
        pair = sorted(divmod(int(squares.argmax()), len(mean)))
        require_independence(data, [data.names[j] for j in pair], covariance[np.ix_(pair, pair)])
    return mean, covariance


def _refuse_summary_matrix(data: Dataset, values: Matrix) -> None:
    """Refuse a correlation or covariance matrix, or one triangle of it, given in place of data."""
    if len(values) != values.shape[1] or len(values) < 3 or not (values.diagonal() > 0).all():
        return
    filled = np.nan_to_num(values)
    lower, upper = np.tril(filled, -1), np.tril(filled.T, -1)
    if np.allclose(lower, upper, rtol=0.01, atol=0) or not (lower.any() and upper.any()):
        kind = "correlation" if np.allclose(values.diagonal(), 1) else "covariance"
        raise InputError(
            f"{data.source}: this table is a {kind} matrix, but the model needs the data "
            "themselves, with a row for each case and a column for each variable"
        )
