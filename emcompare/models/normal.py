"""The multivariate normal distribution, with any pattern of missing cells."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.models.shared.location_scale import LocationScale
from emcompare.models.shared.moments import NormalInverseWishart
from emcompare.models.shared.screening import refuse_collinear
from emcompare.parameters.symmetric import starting_correlation

_SMALL_SAMPLE = 50
"""The most rows for which several maxima are sought. Both of the 280 simulated samples of this
size that had a higher maximum had only one more complete row than they had columns."""


class Normal(LocationScale):
    """A normal sample in which cells are missing at random. The complete data fill them in."""

    def __init__(
        self,
        data: Dataset,
        mean: Literal["free", "zero"] = "free",
        prior: NormalInverseWishart | None = None,
    ) -> None:
        size, free = len(data.names), mean == "free"
        super().__init__(data, "covariance", math.inf, 2 if prior else size + free, free)
        self._means, self._typical = self._column_moments()
        deviations = np.sqrt(self._typical)
        self._covariance = np.outer(deviations, deviations) * starting_correlation(size)
        self._reduce(self._means)
        self.prior = prior
        if prior is None:
            refuse_collinear(data, self._values / deviations, centre=free)
            self.multimodal = len(data) <= _SMALL_SAMPLE and _is_sparse(~np.isnan(self._values))
        else:
            self._pseudo = prior.moments(self._means, self._typical, self._origin)
            if not free:  # With no prior on the mean, its factor |Σ|^(-1/2) goes too.
                self._pseudo = replace(self._pseudo, count=self._pseudo.count - 1, weight=0.0)

    def _loglik_constant(self, cells: Indices) -> float:
        return -float(self._sample.patterns.counts @ cells) * math.log(2 * math.pi) / 2

    def start(
        self, mean: list[float] | None = None, covariance: list[list[float]] | None = None
    ) -> Vector:
        """By default, each column's own mean and variance, and correlations of 0.1."""
        if self._fixed_means and any(mean or ()):
            raise InputError("mean: the model fixes it at zero")
        return self._read_start(mean, covariance=covariance)

    def _collapse(self, variable: int | None) -> str | None:
        cause = super()._collapse(variable)
        if cause is None or self.prior:
            return cause
        return f"{cause}; leave out a column, or set the option `prior` to {{}} for a weak prior"


def _is_sparse(seen: Mask) -> bool:
    """Whether few rows are complete, in a pattern that is not monotone and so may be multimodal."""
    ordered = seen[seen.sum(axis=1).argsort()]
    monotone = (ordered[:-1] <= ordered[1:]).all()
    return bool(not monotone and seen.all(axis=1).sum() < 2 * (seen.shape[1] + 1))
