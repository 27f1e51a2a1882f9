"""The Q-function shared by every model whose complete data are normal, and its conjugate prior."""

from dataclasses import dataclass

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import Structured
from emcompare.foundation.settings import NonNegative, Settings
from emcompare.parameters.blocks import read_covariance, read_vector
from emcompare.parameters.symmetric import invert, triangle

LEAST_VARIANCE = 1e-75
"""What stands for a variance of zero in a divisor. Its fourth power is still a normal float."""
_RIDGE = 1e-13
"""About 500 times the rounding error of one operation, to cover that of a sum of products.

It is well below the share of 1e-11 at which `collapsed_variable` calls a covariance singular, so
the ridge never hides a collapse.
"""


@dataclass(frozen=True, slots=True)
class Moments:
    """Expected sufficient statistics, taken about `centre` so that no digits cancel.

    About μ, they give Q(μ, Σ) = −½ count · log|Σ| − ½ tr(Σ⁻¹ second).
    """

    centre: Vector
    count: float
    weight: float
    """The sum of the cases' weights w. It differs from `count` in the t model and with a prior."""
    first: Vector
    """Σ w (y − centre)."""
    second: Matrix
    """Σ w (y − centre)(y − centre)ᵀ."""

    def about(self, mean: Vector) -> "Moments":
        shift = mean - self.centre
        if not np.count_nonzero(shift):
            return self
        cross = shift[:, None] * (self.first - self.weight * shift / 2)
        first, second = self.first - self.weight * shift, self.second - cross - cross.T
        return Moments(mean, self.count, self.weight, first, second)

    def plus(self, other: "Moments") -> "Moments":
        other = other.about(self.centre)
        count, weight = self.count + other.count, self.weight + other.weight
        first, second = self.first + other.first, self.second + other.second
        return Moments(self.centre, count, weight, first, second)

    def best_mean(self) -> Vector:
        return self.centre + self.first / self.weight

    def best_covariance(self, mean: Vector) -> Matrix:
        return self.about(mean).second / self.count

    def value(self, mean: Vector, covariance: Matrix) -> float:
        """Q at (μ, Σ)."""
        precision, log_determinant = invert(covariance)
        return -(self.count * log_determinant + np.vdot(precision, self.about(mean).second)) / 2

    def gradient(self, mean: Vector, covariance: Matrix, precision: Matrix | None = None) -> Vector:
        """The gradient of Q in μ and the lower triangle of Σ. Give Σ⁻¹ if it is known."""
        here = self.about(mean)
        precision = invert(covariance)[0] if precision is None else precision
        excess = precision @ (here.second - here.count * covariance) @ precision / 2
        return np.concatenate([precision @ here.first, triangle(len(mean)).pack_gradient(excess)])

    def information(self, mean: Vector, covariance: Matrix) -> Matrix:
        """Minus the Hessian of Q in μ and the lower triangle of Σ."""
        here, precision, shape = self.about(mean), invert(covariance)[0], triangle(len(mean))
        spread = precision @ here.second @ precision - here.count * precision / 2
        mixed = shape.mixed_form(precision, precision @ here.first)
        return np.block(
            [[here.weight * precision, mixed], [mixed.T, shape.trace_form(precision, spread)]]
        )


def with_ridge(covariance: Matrix, variances: Vector | None = None) -> Matrix:
    """A covariance that may be singular, raised by little more than rounding error to be definite.

    The ridge is a share of these `variances`, which are by default the matrix's own.
    """
    variances = covariance.diagonal() if variances is None else variances
    return covariance + np.diag(_RIDGE * variances + LEAST_VARIANCE)


class NormalInformation(Structured):
    """diag(weight · Σ⁻¹, ½ count · Σ⁻¹ ⊗ Σ⁻¹), inverted without the Kronecker product.

    This is Takai's (2020) eq. 5. With no `weight` the mean is fixed, and its block is absent.
    """

    def __init__(self, covariance: Matrix, count: float, weight: float | None) -> None:
        self._covariance, self._count, self._weight = covariance, count, weight
        self._shape = triangle(len(covariance))

    def solve(self, vector: Vector) -> Vector:
        covariance, shape = self._covariance, self._shape
        gradient = shape.unpack_gradient(vector[-shape.length :])
        spread = shape.pack(covariance @ gradient @ covariance) * (2 / self._count)
        if self._weight is None:
            return spread
        return np.concatenate([covariance @ vector[: shape.size] / self._weight, spread])

    def times(self, rows: Matrix) -> Matrix:
        precision, shape = invert(self._covariance)[0], self._shape
        changes = shape.unpack(rows[:, -shape.length :])
        spread = shape.pack_gradient(precision @ changes @ precision) * (self._count / 2)
        if self._weight is None:
            return spread
        return np.concatenate([self._weight * rows[:, : shape.size] @ precision, spread], axis=1)

    def dense(self) -> Matrix:
        precision = invert(self._covariance)[0]
        spread = self._shape.trace_form(precision, precision) * (self._count / 2)
        if self._weight is None:
            return spread
        zeros = np.zeros((len(precision), len(spread)))
        return np.block([[self._weight * precision, zeros], [zeros.T, spread]])


class NormalInverseWishart(Settings):
    """Σ is inverse Wishart(df, scale), and μ given Σ is normal(mean, Σ / mean_weight)."""

    mean: list[float] | None = None
    """By default, the means of the columns."""
    mean_weight: NonNegative = 0.01
    """How many cases the prior mean is worth."""
    df: NonNegative | None = None
    """By default, the number of variables plus 2."""
    scale: list[list[float]] | None = None
    """By default, the variances of the columns on a diagonal."""

    def moments(self, means: Vector, variances: Vector, origin: Vector) -> Moments:
        """The prior as pseudo-data, whose `value` is its log-density up to a constant.

        The columns' `means`, and the result, are measured from `origin`.
        """
        size, centre = len(means), means
        if self.mean is not None:
            centre = read_vector("prior.mean", self.mean, size) - origin
        scale = np.diag(variances)
        if self.scale is not None:
            scale = read_covariance("prior.scale", self.scale, size)
        df = size + 2 if self.df is None else self.df
        return Moments(centre, df + size + 2, self.mean_weight, np.zeros(size), scale)
