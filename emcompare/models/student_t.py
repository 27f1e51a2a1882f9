"""The multivariate t distribution with known degrees of freedom."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, gammaln

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Vector
from emcompare.foundation.settings import Positive
from emcompare.models.shared.incomplete import expected_weights, impute_residuals
from emcompare.models.shared.location_scale import LocationScale, Pass
from emcompare.models.shared.screening import medians, refuse_collinear, typical_variances
from emcompare.parameters.symmetric import starting_correlation


class StudentT(LocationScale):
    """A t sample with known ν, in which cells may be missing at random (Little 1988).

    The complete data fill them in, and add a gamma weight (Takai 2020, §5.3).
    """

    def __init__(self, data: Dataset, df: Positive) -> None:
        size = len(data.names)
        super().__init__(data, "scale", df, size + 1)
        self._means, variances = self._column_moments()
        self._typical, deviations = typical_variances(self._values), np.sqrt(variances)
        refuse_collinear(data, self._values / deviations)
        self._reduce(medians(self._values))  # An outlier would cost digits about the mean.
        if self._sample.observed.all():
            centred = self._values - self._means
            self._covariance = (centred.T * self._weights) @ centred / self._cases
        else:
            self._covariance = np.outer(deviations, deviations) * starting_correlation(size)

    def _loglik_constant(self, cells: Indices) -> float:
        df, halves = self._df, cells / 2
        constants = gammaln(halves) - betaln(df / 2, halves) - halves * math.log(df * math.pi)
        return float(self._sample.patterns.counts @ constants)

    def start(
        self, mean: list[float] | None = None, scale: list[list[float]] | None = None
    ) -> Vector:
        """By default, the sample's moments, but with correlations of 0.1 if cells are missing."""
        return self._read_start(mean, scale=scale)

    def px_step(self, theta: Vector, stats: Pass) -> Vector:
        """As EM, but Σ is divided by the sum of the weights, not by n."""
        update = stats.update.copy()
        update[self._shape.size :] *= self.em_steplength(theta, stats)
        return update

    def em_steplength(self, theta: Vector, stats: Pass) -> float:
        """q₁ of Takai's (2020) eq. 8."""
        return self._cases / stats.products.item(0)

    def latent_columns(self, theta: Vector) -> Mapping[str, ArrayLike]:
        """The data filled in, and each row's expected weight, which is small for an outlier."""
        mean, scale = self._unpack(theta)
        residuals = self.data.matrix(missing=True) - self._origin - mean
        weights = expected_weights(residuals, impute_residuals(residuals, scale)[1], self._df)
        name = "weight"
        while name in self.data.columns:
            name = f"t_{name}"
        return {**super().latent_columns(theta), name: weights}
