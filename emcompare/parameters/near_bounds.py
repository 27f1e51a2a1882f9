"""The bounds that a θ has come close to, and its distance from each.

Most bounds are on one element of θ. A *joint* bound is on several: it is the implied last weight
of a simplex, or an eigenvalue of a covariance matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.parameters.bounds import Bounds, Covariance
from emcompare.parameters.symmetric import positive_definite

_MOST_EIGENVALUES = 20
"""Each takes as much memory as its matrix, so only this many of the smallest are listed."""


class _JointBound(NamedTuple):
    place: slice
    """The elements of that one simplex or matrix."""
    distance: float
    normal: Vector
    """The gradient of the distance."""
    inward: Vector
    """A step that adds 1 to the distance."""


class NearBounds:
    """Vectors here have an entry for each near bound: the single ones, and then the joint ones."""

    def __init__(
        self,
        theta: Vector,
        start: Vector,
        units: Vector,
        elements: Indices,
        limits: Vector,
        joint: Sequence[_JointBound] = (),
    ) -> None:
        """The single bounds are on these `elements`, at these `limits`, each of which is 0 or 1."""
        self._size, self.elements, self._joint = len(theta), elements, joint
        sides = np.sign(start[elements] - limits)
        self._signs = np.where(sides, sides, 1 - 2 * limits)
        of_joint = [bound.distance for bound in joint]
        self.distance: Vector = np.append(self._signs * (theta[elements] - limits), of_joint)
        """It is negative where θ has crossed a guessed bound since the start."""
        self.first_distance: Vector = self.distance + self.changes(start - theta)
        self.units = self.pick(units)
        """An ordinary size for each distance."""
        self.offsets: Vector = np.append(limits, np.ones(len(joint)))
        """The size of the numbers whose difference gives the distance, which sets its rounding."""

    def __len__(self) -> int:
        return len(self.distance)

    @classmethod
    def find(
        cls, bounds: Bounds, theta: Vector, start: Vector, units: Vector, within: float
    ) -> "NearBounds | None":
        """The bounds that are nearer than `within` times an element's unit, if there are any."""
        limit, joint = within * units, []
        upper = (theta > 1 - limit) & bounds.probability
        elements = ((theta < limit) & (bounds.positive | bounds.probability) | upper).nonzero()[0]
        for place in bounds.implied:
            joint += _implied_weight(place, theta, within)
        for covariance in bounds.covariances:
            joint += _eigenvalues(covariance, theta, start, within)
        if not (len(elements) or joint):
            return None
        return cls(theta, start, units, elements, upper[elements].astype(float), joint)

    def pick(self, units: Vector) -> Vector:
        """From a unit for each element of θ, one for each distance. A joint one has no units."""
        return np.append(units[self.elements], np.ones(len(self._joint)))

    def changes(self, step: Vector) -> Vector:
        """What a small step in θ adds to each distance."""
        of_joint = [bound.normal.dot(step[bound.place]) for bound in self._joint]
        return np.append(self._signs * step[self.elements], of_joint)

    def step(self, additions: Vector) -> Vector:
        """The step in θ that adds so much to each distance."""
        step, count = np.zeros(self._size), len(self.elements)
        step[self.elements] = self._signs * additions[:count]
        for bound, addition in zip(self._joint, additions[count:].tolist(), strict=True):
            if addition:
                step[bound.place] += addition * bound.inward
        return step


def _implied_weight(place: slice, theta: Vector, within: float) -> list[_JointBound]:
    weights = theta[place]
    total = float(weights.sum())
    if 1 - total >= within:
        return []
    return [_JointBound(place, 1 - total, -np.ones_like(weights), -weights / total)]


def _eigenvalues(
    covariance: Covariance, theta: Vector, start: Vector, within: float
) -> list[_JointBound]:
    """They are taken in the units of the diagonal, here or at the start, whichever is larger."""
    triangle, place = covariance.triangle, covariance.place
    matrix: Matrix = triangle.unpack(theta[place])
    variances = np.maximum(matrix.diagonal(), start[place][triangle.position.diagonal()])
    if positive_definite(matrix - np.diag(within * variances)):
        return []
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    near = vectors.T[values < within][:_MOST_EIGENVALUES]
    normals = 2 * triangle.outer_gradient(near / scales)
    inwards = [triangle.pack(np.outer(vector, vector)) for vector in near * scales]
    return [
        _JointBound(place, max(float(values[rank]), 0.0), normal, inward)
        for rank, (normal, inward) in enumerate(zip(normals, inwards, strict=True))
    ]
