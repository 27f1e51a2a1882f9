"""The bounds that a θ has come close to, and its distance from each.

That distance is the bound's *slack*. Most bounds are on one element of θ. A *joint* bound is on
several: it is the implied last weight of a simplex, or an eigenvalue of a covariance matrix.
"""

from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.parameters.bounds import Bounds, Covariance
from emcompare.parameters.symmetric import positive_definite

_MOST_EIGENVALUES = 20
"""Each takes as much memory as its matrix, so only this many of the smallest are listed."""


class _JointBound(NamedTuple):
    place: slice
    """The elements of that one simplex or matrix."""
    slack: float
    normal: Vector
    """The gradient of the slack."""
    inward: Vector
    """A step that adds 1 to the slack."""


class NearBounds:
    """Vectors here have an entry for each near bound: the single ones, and then the joint ones."""

    def __init__(
        self, theta: Vector, start: Vector, elements: Indices, joint: list[_JointBound]
    ) -> None:
        self._size, self._elements, self._joint = len(theta), elements, joint
        values, ones = theta[elements], np.ones(len(joint))
        limits = (abs(1 - values) < abs(values)).astype(float)  # Each is 0 or 1.
        sides = np.sign(start[elements] - limits)
        self._signs = np.where(sides, sides, 1 - 2 * limits)
        self.slack: Vector = np.append(self._signs * (values - limits), [b.slack for b in joint])
        """It is negative where θ has crossed a guessed bound since the start."""
        self.units: Vector = np.append(np.maximum(abs(start[elements]), 1), ones)
        """An ordinary size for each slack."""
        self.offsets: Vector = np.append(limits, ones)
        """The size of the numbers whose difference gives the slack, which sets its rounding."""

    @classmethod
    def find(
        cls, bounds: Bounds | None, theta: Vector, start: Vector, within: float
    ) -> "NearBounds | None":
        """The bounds whose slack is under `within` times its ordinary size, if there are any.

        With no declared `bounds`, any element may prove to be bounded at 0 or at 1.
        """
        limit, joint = within * np.maximum(abs(start), 1), []
        if bounds is None:
            near: Mask = np.minimum(abs(theta), abs(1 - theta)) < limit
        else:
            near = (theta < limit) & (bounds.positive | bounds.probability)
            near |= (theta > 1 - limit) & bounds.probability
            for place in bounds.implied:
                joint += _implied_weight(place, theta, within)
            for covariance in bounds.covariances:
                joint += _eigenvalues(covariance, theta, start, within)
        elements = near.nonzero()[0]
        return cls(theta, start, elements, joint) if len(elements) or joint else None

    def changes(self, step: Vector) -> Vector:
        """What a small step in θ adds to each slack."""
        of_joint = [bound.normal.dot(step[bound.place]) for bound in self._joint]
        return np.append(self._signs * step[self._elements], of_joint)

    def step(self, additions: Vector) -> Vector:
        """The step in θ that adds so much to each slack."""
        step, count = np.zeros(self._size), len(self._elements)
        step[self._elements] = self._signs * additions[:count]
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
