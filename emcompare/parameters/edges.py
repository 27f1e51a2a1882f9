"""The bounds that a θ could come up against, and how far it is from each."""

from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure


class JointEdge(NamedTuple):
    """A bound on several elements: an implied weight, or an eigenvalue of a covariance."""

    block: Block
    place: slice
    """The elements of that one simplex or matrix."""
    margin: float
    normal: Vector
    """The margin's gradient."""
    inward: Vector
    """A step that adds 1 to the margin."""


class Edges:
    """Bounds on single elements, then joint ones. Where nothing is declared, 0 and 1 are guessed.

    A covariance's eigenvalues are taken in the units of its diagonal in `reference`.
    """

    def __init__(self, structure: Structure | None, theta: Vector, reference: Vector) -> None:
        self.theta, self.joint = theta, list[JointEdge]()
        bounded, capped = np.full((2, len(theta)), structure is None)
        for block, place in structure.constrained if structure else ():
            bounded[place] = block.constraint != "covariance"
            capped[place] = block.constraint == "probability"
            if block.implied:
                self.joint += [_implied(block, row, theta) for row in block.parts(place)]
            elif block.constraint == "covariance":
                for matrix in block.parts(place):
                    self.joint += _eigenvalues(block, matrix, theta, reference)
        self.elements: Indices = np.flatnonzero(bounded)
        offsets = (theta - (capped & (theta > 0.5)))[self.elements]
        self._signs = np.where((offsets < 0) | (capped & (theta == 1))[self.elements], -1.0, 1.0)
        self.margins: Vector = np.append(np.abs(offsets), [edge.margin for edge in self.joint])
        blur = np.append(1e-12 * theta[self.elements], np.full(len(self.joint), 1e-12))
        self.resolved = self.margins > np.abs(blur)
        """Whether a margin is wide enough for rounding not to hide a change in it."""
        sizes = np.maximum(np.abs(reference[self.elements]), 1)
        self.units: Vector = np.append(sizes, np.ones(len(self.joint)))
        """An ordinary size for each margin."""

    def rates(self, step: Vector) -> Vector:
        """What a small step adds to each margin."""
        of_joint = [edge.normal.dot(step[edge.place]) for edge in self.joint]
        return np.append(self._signs * step[self.elements], of_joint)

    def step(self, additions: Vector) -> Vector:
        """The step that adds so much to each margin."""
        step, count = np.zeros_like(self.theta), len(self.elements)
        step[self.elements] = self._signs * additions[:count]
        for edge, addition in zip(self.joint, additions[count:].tolist(), strict=True):
            if addition:
                step[edge.place] += addition * edge.inward
        return step


def _implied(block: Block, place: slice, theta: Vector) -> JointEdge:
    weights = theta[place]
    total = float(weights.sum())
    return JointEdge(block, place, 1 - total, -np.ones_like(weights), -weights / (total or 1))


def _eigenvalues(block: Block, place: slice, theta: Vector, reference: Vector) -> list[JointEdge]:
    shape = block.triangle
    matrix: Matrix = shape.unpack(theta[place])
    scales = np.sqrt(np.maximum(matrix.diagonal(), shape.unpack(reference[place]).diagonal()))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    # Only the least is listed of those that are far from zero.
    count = max(1, int(np.count_nonzero(values < 1e-3)))
    normals = 2 * shape.outer_gradient(vectors.T[:count] / scales)
    inwards = (shape.pack(np.outer(each, each)) for each in vectors.T[:count] * scales)
    return [
        JointEdge(block, place, max(value, 0.0), normal, inward)
        for value, normal, inward in zip(values.tolist(), normals, inwards, strict=False)
    ]
