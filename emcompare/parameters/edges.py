"""The bounds that a θ has come near, and how far it is from each."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import positive_definite

_MOST_EIGENVALUES = 20
"""Each takes as much memory as its matrix, so only the least are listed."""


class _JointEdge(NamedTuple):
    """A bound on several elements: an implied weight, or an eigenvalue of a covariance."""

    place: slice
    """The elements of that one simplex or matrix."""
    rank: int
    """Which of its bounds this is, from the nearest."""
    margin: float
    normal: Vector
    """The margin's gradient."""
    inward: Vector
    """A step that adds 1 to the margin."""


class Edges:
    """The bounds whose margins are `within` a share of their units: single ones, then joint ones.

    Units come from the `start`. Where nothing is declared, 0 and 1 are guessed to be bounds, and a
    margin is negative if θ has crossed one since the start.
    """

    def __init__(
        self, structure: Structure | None, theta: Vector, start: Vector, within: float
    ) -> None:
        self._theta, self._start, self._joint = theta, start, list[_JointEdge]()
        self._declared = structure is not None
        gaps = np.full(len(theta), np.inf) if structure else np.minimum(abs(theta), abs(1 - theta))
        for block, place in structure.constrained if structure else ():
            part = theta[place]
            if block.constraint == "covariance":
                for matrix in block.parts(place):
                    self._joint += _eigenvalues(block, matrix, theta, start, within)
                continue
            gaps[place] = np.minimum(part, 1 - part) if block.constraint == "probability" else part
            for row in block.parts(place) if block.implied else ():
                self._joint += _implied(row, theta, within)
        sizes = np.maximum(abs(start), 1)
        self._elements: Indices = (gaps < within * sizes).nonzero()[0]
        self._gaps, self._sizes = gaps, sizes

    def __len__(self) -> int:
        return len(self._elements) + len(self._joint)

    @cached_property
    def margins(self) -> Vector:
        offsets = self._theta[self._elements] - self._bounds
        return np.append(self._signs * offsets, [edge.margin for edge in self._joint])

    @cached_property
    def units(self) -> Vector:
        """An ordinary size for each margin."""
        return np.append(self._sizes[self._elements], np.ones(len(self._joint)))

    @cached_property
    def resolved(self) -> Mask:
        """Whether a margin is wide enough for rounding not to hide a change in it."""
        return abs(self.margins) > 1e-12 * np.append(self._bounds, np.ones(len(self._joint)))

    @property
    def keys(self) -> list[tuple[int, int]]:
        """What tells each bound from the others, at any θ."""
        joint = [(edge.place.start, edge.rank) for edge in self._joint]
        return [(element, -1) for element in self._elements.tolist()] + joint

    def rates(self, step: Vector) -> Vector:
        """What a small step adds to each margin."""
        of_joint = [edge.normal.dot(step[edge.place]) for edge in self._joint]
        return np.append(self._signs * step[self._elements], of_joint)

    def step(self, additions: Vector) -> Vector:
        """The step that adds so much to each margin."""
        step, count = np.zeros_like(self._theta), len(self._elements)
        step[self._elements] = self._signs * additions[:count]
        for edge, addition in zip(self._joint, additions[count:].tolist(), strict=True):
            if addition:
                step[edge.place] += addition * edge.inward
        return step

    @cached_property
    def _bounds(self) -> Vector:
        """For each single element, the 0 or 1 that it is near."""
        return (self._gaps < abs(self._theta))[self._elements].astype(float)

    @cached_property
    def _signs(self) -> Vector:
        """Which way is inward."""
        inward = 1 - 2 * self._bounds
        sides = np.sign(self._start[self._elements] - self._bounds)
        return inward if self._declared else np.where(sides, sides, inward)


def _implied(place: slice, theta: Vector, within: float) -> list[_JointEdge]:
    weights = theta[place]
    total = float(weights.sum())
    if 1 - total >= within:
        return []
    return [_JointEdge(place, 0, 1 - total, -np.ones_like(weights), -weights / total)]


def _eigenvalues(
    block: Block, place: slice, theta: Vector, start: Vector, within: float
) -> list[_JointEdge]:
    """They are taken in the units of the diagonal, here or at the start, whichever is larger."""
    shape = block.triangle
    matrix: Matrix = shape.unpack(theta[place])
    variances = np.maximum(matrix.diagonal(), start[place][shape.rows == shape.columns])
    if positive_definite(matrix - np.diag(within * variances)):
        return []
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    near = vectors.T[values < within][:_MOST_EIGENVALUES]
    normals = 2 * shape.outer_gradient(near / scales)
    return [
        _JointEdge(place, rank, max(float(values[rank]), 0.0), normal, shape.pack(np.outer(v, v)))
        for rank, (normal, v) in enumerate(zip(normals, near * scales, strict=True))
    ]
