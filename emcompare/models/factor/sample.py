"""The data of a factor analysis, and their normal likelihood at any mean and covariance."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.normal import Normal
from emcompare.models.shared.screening import left_out, require_full_rank, require_variation
from emcompare.parameters.symmetric import invert, triangle


class Pass(NamedTuple):
    """ℓ and its derivatives in μ and Σ, for one case on average. No uniqueness divides them."""

    loglik: float
    pull: Vector
    """The mean of Σ⁻¹(y − μ)."""
    excess: Matrix
    """The mean of Σ⁻¹(y − μ)(y − μ)ᵀΣ⁻¹ − Σ⁻¹, which is twice the gradient in Σ."""


class Sample:
    """The columns in standard units. Complete rows reduce to a mean and a covariance.

    The units ignore the frequencies, so θ means the same in every bootstrap sample.
    """

    def __init__(self, data: Dataset) -> None:
        values, weights = data.matrix(missing=True), data.weights
        require_variation(data, data.names, values[weights > 0])
        seen = ~np.isnan(values)
        self.used = used = seen.any(axis=1) & (weights > 0)
        self.notes = left_out(int(np.sum(~seen.any(axis=1))), "in which every cell is missing")
        self.complete = bool(seen[used].all())
        mean = np.mean if seen.all() else np.nanmean
        self.centres = mean(values, axis=0)
        centred = values - self.centres
        self.units = np.sqrt(mean(centred**2, axis=0))
        self.values = centred / self.units
        self.cases = float(weights[used].sum())
        self._jacobian = float(weights @ seen @ np.log(self.units))
        if self.complete:
            self.rows_swept = len(data.names)
            self.mean, self.covariance = require_full_rank(data, self.values[used], weights[used])
            return
        columns = dict(zip(data.names, self.values.T, strict=True))
        self._normal = normal = Normal(replace(data, columns=columns))
        theta, size, self.rows_swept = normal.start(), len(columns), normal.rows_swept
        for _ in range(5):  # These moments only place the start, so rough ones will do.
            theta = normal.m_step(theta, normal.e_step(theta))
        self.mean, self.covariance = theta[:size], triangle(size).unpack(theta[size:])

    def sweep(self, mean: Vector, covariance: Matrix) -> Pass:
        if not self.complete:
            return self._sweep_patterns(mean, covariance)
        precision, log_determinant = invert(covariance)
        shift = self.mean - mean
        scatter = self.covariance + shift[:, None] * shift
        deviance = len(mean) * math.log(2 * math.pi) + log_determinant + np.vdot(precision, scatter)
        excess = precision.dot(scatter - covariance).dot(precision)
        return Pass(-self.cases * deviance / 2 - self._jacobian, precision.dot(shift), excess)

    def _sweep_patterns(self, mean: Vector, covariance: Matrix) -> Pass:
        size, shape = len(mean), triangle(len(mean))
        theta = np.concatenate([mean, shape.pack(covariance)])
        stats = self._normal.e_step(theta)
        score = self._normal.score(theta, stats) / self.cases
        loglik = self._normal.loglik(theta, stats) - self._jacobian
        return Pass(loglik, score[:size], 2 * shape.unpack_gradient(score[size:]))
