"""Label switching: the components of a mixture can be numbered in any order without changing ℓ."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import linear_sum_assignment

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.models.shared.zeros import ratio

_SAME_COMPONENT = 1e-5
"""Two components coincide if their squared Hellinger distance is below this. It is that of two
normal distributions whose means are a hundredth of a standard deviation apart."""


class HasLabels(ABC):
    """A model in which each row belongs to one of several components, classes or states.

    It goes first among a model's base classes, so that its `aligned_with` replaces the default.
    """

    data: Dataset

    @abstractmethod
    def posterior(self, theta: Vector) -> Matrix:
        """The probability of each component (axis 0) for each row, or NaN for a row left out."""

    @abstractmethod
    def relabelled(self, theta: Vector, order: Indices) -> Vector:
        """The equivalent θ whose component j is the present component `order[j]`."""

    def aligned_with(self, theta: Vector, reference: Vector) -> Vector:
        """The labelling under which θ classifies the rows most nearly as `reference` does.

        Comparing classifications, as Stephens (2000) proposed, needs no distance between
        parameters of different units. Two components agree by the covariance of their posterior
        probabilities over the rows. Their plain overlap would pair the largest with the largest.
        """
        wanted, own = self.posterior(reference), self.posterior(theta)
        used = ~np.isnan(own[0] + wanted[0])
        wanted, own, cases = wanted[:, used], own[:, used], self.data.weights[used]
        centred = own - np.average(own, axis=1, weights=cases, keepdims=True)
        order = linear_sum_assignment((wanted * cases) @ centred.T, maximize=True)[1]
        return self.relabelled(theta, order)

    def coinciding_components(self, theta: Vector) -> str | None:
        """A warning if two components are one distribution, and so share every row in one ratio."""
        shares = np.nan_to_num(self.posterior(theta)) * self.data.weights
        roots = np.sqrt(ratio(shares, shares.sum(axis=1, keepdims=True), shares))
        pairs = np.argwhere(np.triu(roots @ roots.T, 1) > 1 - _SAME_COMPONENT) + 1
        if not len(pairs):
            return None
        distinct = len(roots) - len(set(pairs[:, 1]))
        return (
            f"Components {pairs[0, 0]} and {pairs[0, 1]} coincide, so there are too many: "
            f"{distinct} would fit as well. Lower `components`, or give a range for BIC to choose."
        )
