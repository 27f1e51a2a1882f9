"""Coordinates in which the boundary is harmless: √θ, arcsin √θ and Cholesky factors.

Every point of them is feasible, and in them the complete-data information of weights is constant.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import Triangle, lower_root

_QUARTER = math.pi / 2


class Chart:
    """Where nothing is declared, it is the identity. An implied weight gets a coordinate too."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.roots: Indices = np.empty(0, dtype=np.intp)
        self.angles: Indices = np.empty(0, dtype=np.intp)
        self.weights: Indices = np.empty(0, dtype=np.intp)
        self.groups: Indices = np.empty(0, dtype=np.intp)
        """For each of `weights`, the number of its simplex."""
        self.implied: list[slice] = []
        self.matrices: list[tuple[Triangle, slice]] = []
        self.lower: Indices = self.roots
        """The coordinates that vanish on the boundary."""

    @classmethod
    def of(cls, structure: Structure | None, size: int) -> "Chart":
        chart, rows = cls(size), list[Indices]()
        positive, capped = np.zeros((2, size), dtype=bool)
        for block, place in structure.constrained if structure else ():
            positive[place] = block.constraint in ("positive", "simplex")
            capped[place] = block.constraint == "probability"
            for part in block.parts(place) if block.constraint == "simplex" else ():
                last = [size + len(chart.implied)] * block.implied
                rows.append(np.array([*range(part.start, part.stop), *last], dtype=np.intp))
                chart.implied += [part] * block.implied
            if block.constraint == "covariance":
                chart.matrices += [(block.triangle, part) for part in block.parts(place)]
        return chart.bounded(np.append(positive, [True] * len(chart.implied)), capped, rows)

    def bounded(self, positive: Mask, capped: Mask, simplexes: list[Indices]) -> "Chart":
        self.roots, self.angles = np.flatnonzero(positive), np.flatnonzero(capped)
        if simplexes:
            self.weights = np.concatenate(simplexes)
            self.groups = np.repeat(range(len(simplexes)), list(map(len, simplexes)))
        pivots = [
            part.start + np.flatnonzero(shape.rows == shape.columns) for shape, part in self.matrices
        ]
        self.lower = np.concatenate([self.roots, self.angles, *pivots])
        return self

    def to(self, theta: Vector) -> Vector:
        if not len(self.lower):
            return theta
        u = np.append(theta, [1 - theta[part].sum() for part in self.implied])
        u[self.roots] = np.sqrt(np.maximum(u[self.roots], 0))
        if len(self.angles):
            u[self.angles] = np.arcsin(np.sqrt(theta[self.angles].clip(0, 1)))
        for shape, part in self.matrices:
            u[part] = shape.pack(lower_root(shape.unpack(theta[part])))
        return u

    def back(self, u: Vector) -> Vector:
        if not len(self.lower):
            return u
        theta = u.copy()
        theta[self.roots] **= 2
        if len(self.angles):
            theta[self.angles] = np.sin(u[self.angles]) ** 2
        if len(self.weights):
            theta[self.weights] /= np.bincount(self.groups, theta[self.weights])[self.groups]
        for shape, part in self.matrices:
            root = np.tril(shape.unpack(u[part]))
            theta[part] = shape.pack(root @ root.T)
        return theta[: self.size]

    def held_back(self, u: Vector, anchor: Vector, share: float) -> Vector:
        """`u`, with no coordinate nearer to its bound than that share of the anchor's margin."""
        u = u.copy()
        u[self.lower] = np.maximum(u[self.lower], share * anchor[self.lower])
        u[self.angles] = np.minimum(u[self.angles], _QUARTER - share * (_QUARTER - anchor[self.angles]))
        return u
