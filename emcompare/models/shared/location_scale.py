"""What the normal and t models share: a mean, a symmetric matrix, and a normal Q-function."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.base import Model
from emcompare.models.shared.information import Information
from emcompare.models.shared.moments import Moments, NormalInformation
from emcompare.models.shared.screening import read_vector
from emcompare.parameters.symmetric import (
    NEARLY_COLLAPSED,
    collapsed_variable,
    positive_definite,
    triangle,
)


class Pass(NamedTuple):
    loglik: float
    moments: Moments


class LocationScale(Model[Pass]):
    """θ holds the mean, unless it is fixed at zero, then the lower triangle of the matrix."""

    _means: Vector
    _covariance: Matrix
    """The default start, which also sets the scale of random ones."""
    _typical: Vector
    """Each variable's usual variance, against which a collapse is judged."""
    _cases: float
    _pseudo: Moments | None = None
    """The prior, as pseudo-data."""

    def __init__(self, data: Dataset, matrix_name: str, free_mean: bool = True) -> None:
        super().__init__(data)
        self._shape = triangle(len(data.names))
        self._skipped = 0 if free_mean else len(data.names)
        means = [f"mean[{name}]" for name in data.names]
        self.parameters = [*means, *self._shape.names(matrix_name, data.names)][self._skipped :]
        self.cm_blocks = 2 if free_mean else 1

    def _start(
        self, mean: Sequence[float] | None, key: str, matrix: Sequence[Sequence[float]] | None
    ) -> Vector:
        return self._pack(
            self._means if mean is None else read_vector("mean", mean, self._shape.size),
            self._covariance if matrix is None else self._shape.read(key, matrix),
        )

    def random_start(self, rng: np.random.Generator) -> Vector:
        size, deviations = self._shape.size, np.sqrt(np.diag(self._covariance))
        factor = rng.standard_normal((2 * size + 2, size)) * deviations
        mean = self._means + deviations * rng.standard_normal(size)
        return self._pack(mean, factor.T @ factor / len(factor))

    def feasible(self, theta: Vector) -> bool:
        return positive_definite(self._unpack(theta)[1])

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def log_prior(self, theta: Vector) -> float:
        return self._pseudo.value(*self._unpack(theta)) if self._pseudo else 0.0

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """Σ is centred at the new mean. Takai's (2020) eq. 3 uses the old: that is `ifs`."""
        mean = stats.moments.centre if self._skipped else stats.moments.best_mean()
        return self._pack(mean, stats.moments.best_covariance(mean))

    def cm_step(self, theta: Vector, stats: Pass, block: int) -> Vector:
        mean, matrix = self._unpack(theta)
        if block < self.cm_blocks - 1:
            return self._pack(stats.moments.best_mean(), matrix)
        return self._pack(mean, stats.moments.best_covariance(mean))

    def score(self, theta: Vector, stats: Pass) -> Vector:
        return stats.moments.gradient(*self._unpack(theta))[self._skipped :]

    q_score = score

    def complete_information(self, theta: Vector) -> Information:
        count = self._cases + (self._pseudo.count if self._pseudo else 0)
        weight = self._cases + (self._pseudo.weight if self._pseudo else 0)
        return NormalInformation(self._unpack(theta)[1], count, None if self._skipped else weight)

    def q_information(self, theta: Vector, stats: Pass) -> Matrix:
        return self._free(stats.moments.information(*self._unpack(theta)))

    def degeneracy(self, theta: Vector) -> str | None:
        return self._collapse(collapsed_variable(self._unpack(theta)[1], self._typical))

    def breakdown(self, theta: Vector) -> str | None:
        matrix = self._unpack(theta)[1]
        return self._collapse(collapsed_variable(matrix, self._typical, NEARLY_COLLAPSED))

    def _collapse(self, variable: int | None) -> str | None:
        if variable is None:
            return None
        return (
            f"the variance of {self.data.names[variable]!r} given the other columns is going to "
            "zero, and the likelihood to infinity: too few distinct rows observe them together"
        )

    @property
    def observations(self) -> float:
        return self._cases

    def _pack(self, mean: Vector, matrix: Matrix) -> Vector:
        return np.concatenate([mean[self._skipped :], self._shape.pack(matrix)])

    def _unpack(self, theta: Vector) -> tuple[Vector, Matrix]:
        mean = np.zeros(self._skipped) if self._skipped else theta[: self._shape.size]
        return mean, self._shape.unpack(theta[-self._shape.length :])

    def _free(self, information: Matrix) -> Matrix:
        return information[self._skipped :, self._skipped :]
