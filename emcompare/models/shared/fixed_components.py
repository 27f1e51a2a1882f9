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

_NEGLIGIBLE_CASES = 1e-6
"""A weight that accounts for less than this share of one case is reported as zero.

At a maximum, ℓ's second derivative in a weight is at most N² in size for N cases. Dropping a weight
w therefore lowers ℓ by at most about ½(Nw)², which is here below the default stopping tolerance.
"""


class Pass(NamedTuple):
    """The two products with L, the matrix of each case's likelihood under each component."""

    densities: Vector
    """fᵢ = Σⱼ Lᵢⱼwⱼ, for each distinct case."""
    partials: Vector
    """∂ℓ/∂wⱼ = Σᵢ nᵢLᵢⱼ / fᵢ."""


class FixedComponents(InternalModel[Pass]):
    """ℓ = Σᵢ nᵢ log Σⱼ Lᵢⱼwⱼ + a constant, which is concave in the weights (Lindsay 1983).

    A subclass names the components, counts the distinct cases, and multiplies by L. It also
    supplies a constrained Newton step, and a table of the components with positive weight.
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
        self._labels = labels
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

    def canonical(self, theta: Vector) -> Vector:
        """The weights, with exactly 0 for those too small to make any difference to a maximum."""
        least = _NEGLIGIBLE_CASES * min(self._cases.min(), 1) / self._total
        weights = np.where(theta < least * theta.sum(), 0.0, theta)
        return weights / weights.sum()

    @cached_property
    def observations(self) -> float:
        return self._total
