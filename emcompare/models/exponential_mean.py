"""A one-parameter model whose EM can be made as slow as one likes."""

import math

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Positive
from emcompare.models.internal import InternalModel
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure


class ExponentialMean(InternalModel[float]):
    """y ~ N(exp θ, 1), completed by an unseen u ~ N(exp θ, variance).

    EM's rate is 1 / (1 + variance) (Jamshidian and Jennrich 2000, §5.2). A pass yields exp θ.
    """

    unitless = True
    structure = Structure(Block("theta"))

    def __init__(self, data: Dataset, variance: Positive) -> None:
        super().__init__(data)
        name = data.only_column("observations")
        self._values, self._variance = data.numbers(name), variance
        self._cases = float(data.weights.sum())
        self._mean = float(data.weights @ self._values / self._cases)
        if self._mean <= 0:
            raise InputError(
                f"{data.source}: column {name!r} has mean {self._mean:g}, which exp θ cannot fit"
            )
        scatter = data.weights @ (self._values - self._mean) ** 2
        self._constant = -(self._cases * math.log(2 * math.pi) + float(scatter)) / 2

    def start(self, theta: float | None = None) -> Vector:
        """By default, the log of half the mean: at the log of the mean, nothing is left to do."""
        return np.array([math.log(self._mean / 2) if theta is None else theta])

    def random_start(self, rng: np.random.Generator) -> Vector:
        return math.log(self._mean) + rng.standard_normal(1)

    def feasible(self, theta: Vector) -> bool:
        return abs(theta[0]) < 300  # Beyond this, exp 2θ overflows.

    def e_step(self, theta: Vector) -> float:
        return math.exp(theta[0])

    def loglik(self, theta: Vector, stats: float) -> float:
        return self._constant - self._cases * (self._mean - stats) ** 2 / 2

    def m_step(self, theta: Vector, stats: float) -> Vector:
        return np.array([math.log((self._variance * self._mean + stats) / (1 + self._variance))])

    def score(self, theta: Vector, stats: float) -> Vector:
        return np.array([self._cases * stats * (self._mean - stats)])

    def q_score(self, theta: Vector, stats: float) -> Vector:
        mean = np.exp(theta)
        return self._cases * mean * (self._mean - mean + (stats - mean) / self._variance)

    def complete_information(self, theta: Vector) -> Matrix:
        return self.fisher_information(theta) * (1 + 1 / self._variance)

    def q_information(self, theta: Vector, stats: float) -> Matrix:
        return self.complete_information(theta) - self.score(theta, stats)

    def fisher_information(self, theta: Vector) -> Matrix:
        return np.array([[self._cases * math.exp(2 * theta[0])]])

    def observed_information(self, theta: Vector, stats: float) -> Matrix:
        return self.fisher_information(theta) - self.score(theta, stats)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        mean = math.exp(theta[0])
        return mean * (self._values[:, None] - mean), self.data.weights

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        return {"u": np.full(len(self._values), math.exp(theta[0]))}
