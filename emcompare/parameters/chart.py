"""Coordinates in which the boundary is harmless: √θ, arcsin √θ and Cholesky factors.

Every point of them is feasible, and in them the complete-data information of weights is constant.
"""

import math
from collections.abc import Sequence

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import Triangle, lower_root

_QUARTER = math.pi / 2
_FLOOR = 1e-6
"""Beside its size at the start, a margin this small is as good as zero. In θ it is the square."""


class Chart:
    """With no bounds it is the identity. An implied weight gets a coordinate of its own."""

    def __init__(
        self,
        start: Vector,
        positive: Mask,
        capped: Mask,
        simplexes: Sequence[tuple[slice, bool]] = (),
        matrices: Sequence[tuple[Triangle, slice]] = (),
    ) -> None:
        """Each simplex comes with whether its last weight is implied."""
        self._size, self._matrices = len(start), matrices
        self._implied = [part for part, implied in simplexes if implied]
        extras = iter(range(self._size, self._size + len(self._implied)))
        rows = [
            [*range(part.start, part.stop), *([next(extras)] if implied else [])]
            for part, implied in simplexes
        ]
        self._weights = np.array([j for row in rows for j in row], dtype=np.intp)
        self._groups = np.repeat(np.arange(len(rows)), list(map(len, rows)) or 0)
        self._roots: Indices = np.flatnonzero(np.append(positive, [True] * len(self._implied)))
        self._angles: Indices = np.flatnonzero(capped)
        pivots = [part.start + np.flatnonzero(t.rows == t.columns) for t, part in matrices]
        self.bounded: Indices = np.concatenate([self._angles, self._roots, *pivots])
        """The coordinates that have a margin: a distance to the nearer bound."""
        margins = self.margins(origin := self.to(start), origin)
        self.floors = _FLOOR * np.minimum(margins, 1)
        self.floors[: len(self._angles)] = _FLOOR * (margins[: len(self._angles)] > 0)

    @classmethod
    def of(cls, structure: Structure | None, start: Vector) -> "Chart":
        positive, capped = np.zeros((2, len(start)), dtype=bool)
        simplexes, matrices = [], []
        for block, place in structure.constrained if structure else ():
            positive[place] = block.constraint in ("positive", "simplex")
            capped[place] = block.constraint == "probability"
            if block.constraint == "simplex":
                simplexes += [(part, block.implied) for part in block.parts(place)]
            elif block.constraint == "covariance":
                matrices += [(block.triangle, part) for part in block.parts(place)]
        return cls(start, positive, capped, simplexes, matrices)

    def to(self, theta: Vector) -> Vector:
        if not len(self.bounded):
            return theta
        u = np.append(theta, [1 - theta[part].sum() for part in self._implied])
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
        return theta[: self._size]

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

    def _mirrored(self, values: Vector, sides: Vector) -> Vector:
        if len(self._angles):
            upper = np.flatnonzero(sides[self._angles] > _QUARTER / 2)
            values[upper] = _QUARTER - values[upper]
        return values
