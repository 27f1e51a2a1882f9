"""θ as named blocks: the one place that packs, names and checks it."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.parameters.blocks import Block, Constraint


class Structure:
    """The blocks of θ, in order. Models think in their arrays; algorithms see the flat vector."""

    def __init__(self, *blocks: Block) -> None:
        self.blocks = blocks
        ends = [0, *itertools.accumulate(block.size for block in blocks)]
        self.placed = list(zip(blocks, map(slice, ends, ends[1:]), strict=True))
        """Each block, with its place in θ."""
        self.constrained = [(block, place) for block, place in self.placed if block.constraint]
        self.size = ends[-1]
        self.dimension = sum(block.dimension for block in blocks)
        """The number of free parameters."""

    def pack(self, *arrays: ArrayLike) -> Vector:
        """θ, from an array for each block."""
        return np.concatenate([b.pack(a) for b, a in zip(self.blocks, arrays, strict=True)])

    def unpack(self, theta: Vector) -> list[Matrix]:
        """An array for each block. It may be a view of θ, so do not change it."""
        return [block.unpack(theta[place]) for block, place in self.placed]

    def gradient(self, theta: Vector, *partials: ArrayLike) -> Vector:
        """The score, from the partial derivatives in each block's array, constraints ignored."""
        pairs = zip(self.placed, partials, strict=True)
        return np.concatenate([block.gradient(theta[place], of) for (block, place), of in pairs])

    def read(self, default: Vector, /, **given: Any) -> Vector:
        """A start: a keyword for each block in turn, checked, where None keeps the default."""
        triples = zip(self.blocks, self.unpack(default), given.items(), strict=True)
        return self.pack(
            *(own if value is None else b.read(key, value) for b, own, (key, value) in triples)
        )

    def feasible(self, theta: Vector) -> bool:
        for block, place in self.constrained:  # noqa: SIM110 (a generator costs more than a test)
            if not block.feasible(theta[place]):
                return False
        return True

    def report(self, theta: Vector) -> Vector:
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
