"""Coordinates in which the boundary is harmless: √θ, arcsin √θ and Cholesky factors.

Every point of them is feasible, and in them the complete-data information of weights is constant.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import Triangle, lower_root

_QUARTER = math.pi / 2
_FLOOR = 1e-9
"""Beside its size at the start, a margin this small is as good as zero. In θ it is the square."""
_ANGLE_FLOOR = 1e-6
"""That of a probability, which next to 1 has few digits left."""


class Chart:
    """With no bounds it is the identity. An implied weight is left to `feasible`."""

    def __init__(
        self,
        start: Vector,
        positive: Mask,
        capped: Mask,
        simplexes: Sequence[slice] = (),
        matrices: Sequence[tuple[Triangle, slice]] = (),
    ) -> None:
        self._matrices, groups = matrices, np.full(len(start), -1)
        for number, part in enumerate(simplexes):
            groups[part] = number
        self._weights: Indices = np.flatnonzero(groups >= 0)
        self._groups = groups[self._weights]
        self._roots: Indices = np.flatnonzero(positive)
        self._angles: Indices = np.flatnonzero(capped)
        pivots = [part.start + np.flatnonzero(t.rows == t.columns) for t, part in matrices]
        self.bounded: Indices = np.concatenate([self._angles, self._roots, *pivots])
        """The coordinates that have a margin: a distance to the nearer bound."""
        margins = self.margins(origin := self.to(start), origin)
        self.floors = _FLOOR * np.minimum(margins, 1)
        self.floors[: len(self._angles)] = _ANGLE_FLOOR * (margins[: len(self._angles)] > 0)

    @classmethod
    def of(cls, structure: Structure | None, start: Vector) -> "Chart":
        positive, capped = np.zeros((2, len(start)), dtype=bool)
        simplexes, matrices = [], []
        for block, place in structure.constrained if structure else ():
            positive[place] = block.constraint in ("positive", "simplex")
            capped[place] = block.constraint == "probability"
            if block.redundant:
                simplexes += block.parts(place)
            elif block.constraint == "covariance" and not block.strict:
                matrices += [(block.triangle, part) for part in block.parts(place)]
        return cls(start, positive, capped, simplexes, matrices)

    def to(self, theta: Vector) -> Vector:
        if not len(self.bounded):
            return theta
        u = theta.copy()
        u[self._roots] = np.sqrt(np.maximum(u[self._roots], 0))
        if len(self._angles):
            u[self._angles] = np.arcsin(np.sqrt(theta[self._angles].clip(0, 1)))
        for shape, part in self._matrices:
            u[part] = shape.pack(lower_root(shape.unpack(theta[part])))
        return u

    def back(self, u: Vector) -> Vector:
        if not len(self.bounded):
            return u
        theta = u.copy()
        theta[self._roots] **= 2
        if len(self._angles):
            theta[self._angles] = np.sin(u[self._angles]) ** 2
        if len(self._weights):
            theta[self._weights] /= np.bincount(self._groups, theta[self._weights])[self._groups]
        for shape, part in self._matrices:
            root = np.tril(shape.unpack(u[part]))
            theta[part] = shape.pack(root @ root.T)
        return theta

    def pull(self, u: Vector, gradient: Vector) -> Vector:
        """The gradient in u, from that in θ."""
        pulled = gradient * self._slopes(u)
        for shape, part in self._matrices:
            root = np.tril(shape.unpack(u[part]))
            pulled[part] = shape.pack(2 * shape.unpack_gradient(gradient[part]) @ root)
        return pulled

    def conjugate(self, u: Vector, solve: Callable[[Vector], Vector], gradient: Vector) -> Vector:
        """The step for a gradient, both in u, from a rule that gives it in θ."""
        slopes, roots = self._slopes(u), [np.tril(t.unpack(u[part])) for t, part in self._matrices]
        inverses, in_theta = [np.linalg.inv(root) for root in roots], gradient / slopes
        for (shape, part), root, inverse in zip(self._matrices, roots, inverses, strict=True):
            half = inverse.T @ _lower_half(root.T @ np.tril(shape.unpack(gradient[part]))) @ inverse
            in_theta[part] = shape.pack_gradient(half + half.T) / 2
        step = solve(in_theta) / slopes
        for (shape, part), root, inverse in zip(self._matrices, roots, inverses, strict=True):
            step[part] = shape.pack(
                root @ _lower_half(inverse @ shape.unpack(step[part]) @ inverse.T)
            )
        return step

    def margins(self, u: Vector, sides: Vector) -> Vector:
        """The distances of `u` from the bounds that are nearest to the point `sides`."""
        return self._mirrored(u[self.bounded], sides)

    def with_margins(self, u: Vector, sides: Vector, margins: Vector) -> Vector:
        u = u.copy()
        u[self.bounded] = self._mirrored(margins.copy(), sides)
        return u

    def floored(self, u: Vector) -> Vector:
        """Margins below their floors count as at them, so that their rounding is out of sight."""
        if not len(self.bounded):
            return u
        return self.with_margins(u, u, np.maximum(self.margins(u, u), self.floors))

    def _slopes(self, u: Vector) -> Vector:
        """dθ/du for single elements, and 1 within a matrix. ℓ ignores the scale of a simplex."""
        slopes = np.ones_like(u)
        slopes[self._roots] = 2 * u[self._roots]
        slopes[self._angles] = np.sin(2 * u[self._angles])
        if len(self._weights):
            slopes[self._weights] /= np.bincount(self._groups, u[self._weights] ** 2)[self._groups]
        return slopes

    def _mirrored(self, values: Vector, sides: Vector) -> Vector:
        if len(self._angles):
            upper = np.flatnonzero(sides[self._angles] > _QUARTER / 2)
            values[upper] = _QUARTER - values[upper]
        return values


def _lower_half(matrix: Matrix) -> Matrix:
    """The lower triangular X with X + Xᵀ equal to a symmetric matrix."""
    return np.tril(matrix) - np.diag(matrix.diagonal() / 2)
