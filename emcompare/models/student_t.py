"""The multivariate t distribution with known degrees of freedom."""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.special import betaln

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Positive
from emcompare.models.shared.location_scale import LocationScale, Pass
from emcompare.models.shared.moments import Moments
from emcompare.models.shared.screening import require_full_rank, typical_variances
from emcompare.parameters.symmetric import invert


class StudentT(LocationScale):
    """A t sample with known ν. The complete data add a gamma weight (Takai 2020, §5.3)."""

    def __init__(self, data: Dataset, df: Positive) -> None:
        super().__init__(data, "scale")
        used = data.weights > 0
        self._values, self._weights, self._df = data.matrix()[used], data.weights[used], df
        self._means, self._covariance = require_full_rank(data, self._values, self._weights)
        self._cases, self._typical = float(self._weights.sum()), typical_variances(self._values)
        half = self._shape.size / 2
        self._constant = math.lgamma(half) - betaln(df / 2, half) - half * math.log(df * math.pi)

    def start(
        self, mean: list[float] | None = None, scale: list[list[float]] | None = None
    ) -> Vector:
        """By default, the sample's mean and covariance."""
        return self._start(mean, "scale", scale)

    def e_step(self, theta: Vector) -> Pass:
        mean, scale = self._unpack(theta)
        precision, log_determinant = invert(scale)
        residuals, _, distances = self._distances(mean, precision)
        exponent = (self._df + self._shape.size) / 2
        loglik = self._cases * (self._constant - log_determinant / 2)
        loglik -= exponent * self._weights.dot(np.log1p(distances / self._df))
        weights = self._weights * self._expected_weights(distances)
        return Pass(loglik, self._moments(mean, residuals, weights))

    def mc_e_step(self, theta: Vector, draws: int, rng: np.random.Generator) -> Pass:
        """A sum of gamma draws is one gamma draw, so the cost does not grow with `draws`."""
        mean, scale = self._unpack(theta)
        residuals, _, distances = self._distances(mean, invert(scale)[0])
        shapes = draws * self._weights * (self._df + self._shape.size) / 2
        weights = rng.gamma(shapes, 2 / (self._df + distances)) / draws
        return Pass(math.nan, self._moments(mean, residuals, weights))

    def px_step(self, theta: Vector, stats: Pass) -> Vector:
        """As EM, but Σ is divided by the sum of the weights, not by n."""
        mean = stats.moments.best_mean()
        return self._pack(mean, stats.moments.about(mean).second / stats.moments.weight)

    def em_steplength(self, theta: Vector, stats: Pass) -> float:
        """q₁ of Takai's (2020) eq. 8."""
        return self._cases / stats.moments.weight

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        """Louis (1982): the complete score is linear in the weight, whose variance is known."""
        slopes, weights = self._weight_slopes(theta)
        variances = 2 * weights**2 / (self._df + self._shape.size)
        return self.q_information(theta, stats) - (slopes.T * (self._weights * variances)) @ slopes

    def fisher_information(self, theta: Vector) -> Matrix:
        """Lange, Little and Taylor (1989)."""
        precision, total = invert(self._unpack(theta)[1])[0], self._df + self._shape.size
        trace = self._shape.pack_gradient(precision)
        spread = total * self._shape.trace_form(precision, precision) - np.outer(trace, trace)
        return self._cases / (total + 2) * block_diag(total * precision, spread / 2)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        slopes, weights = self._weight_slopes(theta)
        scores = slopes * weights[:, None]
        precision = invert(self._unpack(theta)[1])[0]
        scores[:, self._shape.size :] -= self._shape.pack_gradient(precision) / 2
        return scores, self._weights

    def _distances(self, mean: Vector, precision: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """Each case's residual r, Σ⁻¹r, and squared distance rᵀΣ⁻¹r."""
        residuals = self._values - mean
        pulls = residuals @ precision
        return residuals, pulls, np.einsum("ij,ij->i", pulls, residuals)

    def _expected_weights(self, distances: Vector) -> Vector:
        return (self._df + self._shape.size) / (self._df + distances)

    def _weight_slopes(self, theta: Vector) -> tuple[Matrix, Vector]:
        """The derivative of each case's complete score in its weight, and the expected weight."""
        mean, scale = self._unpack(theta)
        _, pulls, distances = self._distances(mean, invert(scale)[0])
        slopes = np.hstack([pulls, self._shape.outer_gradient(pulls)])
        return slopes, self._expected_weights(distances)

    def _moments(self, mean: Vector, residuals: Matrix, weights: Vector) -> Moments:
        second = (residuals.T * weights) @ residuals
        return Moments(mean, self._cases, weights.sum(), weights @ residuals, second)
