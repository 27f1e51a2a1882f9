"""Mixtures whose components are known, so that θ is the weights alone."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import Diagonal
from emcompare.foundation.settings import NonNegative
from emcompare.models.internal import InternalModel
from emcompare.models.shared.zeros import require_possible
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure


class Pass(NamedTuple):
    densities: Vector
    """fᵢ = Σⱼ Lᵢⱼwⱼ, for each distinct case."""
    partials: Vector
    """∂ℓ/∂wⱼ = Σᵢ nᵢLᵢⱼ / fᵢ."""


class FixedComponents(InternalModel[Pass]):
    """ℓ = Σᵢ nᵢ log Σⱼ Lᵢⱼwⱼ + a constant, which is concave in the weights (Lindsay 1983).

    A subclass names the components, counts the distinct cases, and multiplies by L.
    """

    unitless = True
    why_no_errors = (
        "the weights of a nonparametric maximum are not asymptotically normal, and most of them "
        "lie at zero"
    )

    def __init__(
        self, data: Dataset, labels: Sequence[str], cases: Vector, constant: float = 0.0
    ) -> None:
        super().__init__(data)
        self.structure = Structure(Block("weight", labels, "simplex"))
        self._cases, self._total, self._constant = cases, float(cases.sum()), constant
        self.rows_swept = len(cases)

    @abstractmethod
    def _sweep(self, weights: Vector) -> Pass:
        """The pass, at weights that sum to 1."""

    def start(self, weights: list[NonNegative] | None = None) -> Vector:
        """By default, equal weights."""
        size = self.structure.size
        return self.structure.read(np.full(size, 1 / size), weights=weights)

    def random_start(self, rng: np.random.Generator) -> Vector:
        return rng.dirichlet(np.ones(self.structure.size))

    def e_step(self, theta: Vector) -> Pass:
        with np.errstate(all="ignore"):
            stats = self._sweep(theta / theta.sum())
        require_possible(stats.partials)
        return stats

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return self._cases.dot(np.log(stats.densities)) + self._constant

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        counts = theta * stats.partials
        return counts / counts.sum()

    def score(self, theta: Vector, stats: Pass) -> Vector:
        return (stats.partials - self._total) / theta.sum()

    def complete_information(self, theta: Vector) -> Diagonal:
        return Diagonal(theta / (theta.sum() * self._total))

    @cached_property
    def observations(self) -> float:
        return self._total
