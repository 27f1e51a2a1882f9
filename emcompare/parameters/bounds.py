"""The bounds of θ, listed once by kind, for all the code that must know where they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.parameters.blocks import Block
from emcompare.parameters.symmetric import Triangle, WholeMatrix, triangle


class Covariance(NamedTuple):
    """One covariance matrix within θ."""

    layout: Triangle | WholeMatrix
    """How θ holds it. A declared covariance is always held as a `Triangle`."""
    place: slice
    closed: bool = True
    """Whether a singular matrix belongs to the domain."""

    @property
    def triangle(self) -> Triangle:
        return triangle(self.layout.size)

    def spread_scale(self, scale: Vector) -> None:
        """Within a scale for θ, give each covariance the geometric mean of its two variances."""
        deviations = np.sqrt(scale[self.place][self.layout.position.diagonal()])
        scale[self.place] = self.layout.pack(np.outer(deviations, deviations))


@dataclass(frozen=True)
class Bounds:
    """Masks have an entry for each element of θ, and slices are places in θ."""

    positive: Mask
    """The elements that are at least 0 and have no upper bound of their own, weights included."""
    probability: Mask
    """The elements that lie between 0 and 1."""
    simplexes: Sequence[slice] = ()
    """Weights that sum to 1."""
    implied: Sequence[slice] = ()
    """Weights that sum to at most 1, because θ leaves out the last weight of their simplex."""
    covariances: Sequence[Covariance] = ()

    @classmethod
    def none(cls, size: int) -> "Bounds":
        return cls(np.zeros(size, dtype=bool), np.zeros(size, dtype=bool))

    @classmethod
    def declared(cls, placed: Sequence[tuple[Block, slice]], size: int) -> "Bounds":
        """The bounds of these blocks, each of which is given with its place in θ."""
        positive, probability = np.zeros((2, size), dtype=bool)
        simplexes, implied, covariances = list[slice](), list[slice](), list[Covariance]()
        for block, place in placed:
            positive[place] = block.constraint in ("positive", "simplex")
            probability[place] = block.constraint == "probability"
            if block.constraint == "simplex":
                (implied if block.implied else simplexes).extend(block.parts(place))
            elif block.constraint == "covariance":
                closed = not block.strict
                covariances += [Covariance(block.triangle, at, closed) for at in block.parts(place)]
        return cls(positive, probability, simplexes, implied, covariances)
