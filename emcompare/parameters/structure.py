"""θ as named blocks: the one place that packs, names and checks it."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.parameters.blocks import Block, Constraint
from emcompare.parameters.bounds import Bounds


class Structure:
    """θ as a sequence of named arrays. A model works with the arrays, and algorithms with θ.

    It gives a model the names of its parameters, its domain and its dimension.

    Parameters
    ----------
    *blocks
        A `Block` for each array, in the order in which θ holds them.

    Examples
    --------
    >>> import emcompare
    >>> structure = emcompare.Structure(
    ...     emcompare.Block("weight", 2, "simplex"), emcompare.Block("rate", (), "positive")
    ... )
    >>> theta = structure.pack([0.25, 0.75], 3)
    >>> structure.names, theta.tolist()
    (['weight[1]', 'weight[2]', 'rate'], [0.25, 0.75, 3.0])
    >>> weights, rate = structure.unpack(theta)
    >>> float(rate)
    3.0
    """

    def __init__(self, *blocks: Block) -> None:
        self.blocks = blocks
        ends = [0, *itertools.accumulate(block.size for block in blocks)]
        self.placed = list(zip(blocks, map(slice, ends, ends[1:]), strict=True))
        """Each block, with its place in θ."""
        self.constrained = [(block, place) for block, place in self.placed if block.constraint]
        self.size = ends[-1]
        self.dimension = sum(block.dimension for block in blocks)
        """The number of free parameters."""
        self._abridged = [(block, place) for block, place in self.placed if block.abridged]
        self._bounded = any(block.constraint and not block.abridged for block in blocks)
        self._redundant = any(block.redundant for block in blocks)

    def pack(self, *arrays: ArrayLike) -> Vector:
        """θ, from an array for each block."""
        if self._abridged or len(arrays) != len(self.blocks):
            arrays = tuple(b.pack(a) for b, a in zip(self.blocks, arrays, strict=True))
        return np.concatenate(arrays, axis=None, dtype=float, casting="unsafe")

    def unpack(self, theta: Vector) -> list[Matrix]:
        """An array for each block. It may be a view of θ, so do not change it."""
        theta = self.rescaled(theta)
        return [block.unpack(theta[place]) for block, place in self.placed]

    def gradient(self, theta: Vector, *partials: ArrayLike) -> Vector:
        """The score, from the partial derivatives in each block's array, constraints ignored."""
        if self._abridged:
            partials = tuple(b.gradient(of) for b, of in zip(self.blocks, partials, strict=True))
        flat = np.concatenate(partials, axis=None, dtype=float, casting="unsafe")
        return self.score(theta, flat)

    def read(self, default: Vector, /, **given: Any) -> Vector:
        """A start: a keyword for each block in turn, checked, where None keeps the default."""
        triples = zip(self.blocks, self.unpack(default), given.items(), strict=True)
        return self.pack(
            *(own if value is None else b.read(key, value) for b, own, (key, value) in triples)
        )

    def feasible(self, theta: Vector) -> bool:
        if self._bounded:
            least, most = self._limits
            within = least <= theta if most is None else (least <= theta) & (theta <= most)
            if np.count_nonzero(within) < self.size:
                return False
        for block, place in self._abridged:  # noqa: SIM110 (a generator costs more than a test)
            if not block.feasible(theta[place]):
                return False
        return True

    def report(self, theta: Vector) -> Vector:
        theta = self.rescaled(theta)
        if not self._abridged:
            return theta.copy()
        return np.concatenate([block.report(theta[place]) for block, place in self.placed])

    def report_matrix(self) -> Matrix:
        """The derivative of `report`, along any direction that keeps each sum of 1."""
        rows, identity = [], np.eye(self.size)
        for block, place in self.placed:
            if not block.implied:
                rows.append(identity[place])
                continue
            for part in block.parts(place) or [place]:
                rows += [identity[part], -identity[part].sum(axis=0, keepdims=True)]
        return np.concatenate(rows)

    # The simplexes that θ holds whole, all at once. Vectors are laid out as θ is.

    def totals(self, values: Vector, elsewhere: float) -> Vector:
        """For each element of a simplex, the sum over that simplex. The rest get `elsewhere`."""
        firsts, owners, others = self._runs
        sums = np.add.reduceat(values, firsts)
        sums[others] = elsewhere
        return sums.take(owners)

    def rescaled(self, theta: Vector) -> Vector:
        """θ with a sum of 1 for each simplex."""
        return theta / self.totals(theta, 1) if self._redundant else theta

    def score(self, theta: Vector, partials: Vector) -> Vector:
        """The gradient in θ, from the partial derivatives in the elements of `rescaled`."""
        if not self._redundant:
            return partials
        totals = self.totals(theta, 1)
        return (partials - self.totals(theta * partials, 0) / totals) / totals

    def information(self, theta: Vector, score: Vector, hessian: Matrix) -> Matrix:
        """Minus the Hessian in θ, from the second derivatives in the elements of `rescaled`."""
        _, owners, others = self._runs
        totals = self.totals(theta, 1)
        siblings = (owners == owners[:, None]) & ~others[owners]
        rescaling = (np.eye(self.size) - siblings * (theta / totals)[:, None]) / totals
        return siblings * (score + score[:, None]) / totals - rescaling.T @ hessian @ rescaling

    @cached_property
    def _runs(self) -> tuple[Indices, Indices, Mask]:
        """θ cut into simplexes and other blocks: their starts, each element's, and the others."""
        runs = [
            (part.start, not block.redundant)
            for block, place in self.placed
            for part in (block.parts(place) if block.redundant else [place])
            if block.size
        ]
        firsts, others = map(np.array, zip(*runs, strict=True))
        return firsts, firsts.searchsorted(np.arange(self.size), side="right") - 1, others

    @cached_property
    def _limits(self) -> tuple[Vector, Vector | None]:
        """The least value of each element, and the greatest if any has one."""
        sizes = [block.size for block in self.blocks]
        least = np.repeat([block.least for block in self.blocks], sizes)
        most = np.repeat([block.most for block in self.blocks], sizes)
        return least, most if np.isfinite(most).any() else None

    @cached_property
    def bounds(self) -> Bounds:
        """The bounds that the constraints set, by kind."""
        return Bounds.declared(self.constrained, self.size)

    @cached_property
    def names(self) -> list[str]:
        """The name of each element of θ."""
        return [name for block in self.blocks for name in block.names(reported=False)]

    @cached_property
    def reported(self) -> list[str]:
        """The names of what `report` returns: θ's elements, and any that they imply."""
        return [name for block in self.blocks for name in block.names(reported=True)]

    @cached_property
    def ranges(self) -> list[Constraint | None]:
        return [each for block in self.blocks for each in block.ranges]
