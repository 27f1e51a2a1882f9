"""What Anderson's method knows of a map: recent moves, and the changes that they made."""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from emcompare.foundation.arrays import Vector

_RIDGE = 1e-10
_LINEAR_STREAK = 20
"""After so many residuals in a row were as predicted, the map is taken to be linear."""


class Secants:
    """Moves S and the changes Y in the residual r = F(θ) − θ, as rows, the oldest first."""

    def __init__(self, memory: int, size: int) -> None:
        self._pairs, self._count = np.empty((2, memory + 1, size)), 0
        self._streak, self._mixed = 0, False

    def __len__(self) -> int:
        return self._count

    def add(self, move: Vector, change: Vector, predicted: bool) -> None:
        """On a linear map, what stays is made orthogonal to what goes, as Lanczos does.

        If the Jacobian is symmetric, a short memory then does as well as a full one. But such
        secants carry the whole past, so they are dropped when the map turns out to bend.
        """
        self._streak = self._streak + 1 if predicted else 0
        if self._mixed and not predicted:
            self._count, self._mixed = 0, False
        if not move.any():
            return
        moves, changes = self._pairs
        moves[self._count], changes[self._count] = move, change
        self._count += 1
        if self._count < len(moves):
            return
        if self._streak > _LINEAR_STREAK and (size := changes[0].dot(changes[0])) > 0:
            for row, share in enumerate(changes[1:] @ changes[0] / size, start=1):
                self._pairs[:, row] -= share * self._pairs[:, 0]
            self._mixed = True
        self.keep(self._count - 1)

    def keep(self, count: int) -> None:
        """Forget all but the newest."""
        if (dropped := self._count - count) > 0:
            for row in range(count):  # One at a time, since an overlapping copy takes a buffer.
                self._pairs[:, row] = self._pairs[:, row + dropped]
            self._count = count

    def solve(self, residual: Vector, shift: float) -> tuple[Vector, float]:
        """d = r + (S − Z/(1 + μ))γ, where Z = μS − Y and γ makes r − Zγ least; and |r + Yγ|."""
        moves, changes = self._pairs[:, : self._count]
        shifted = shift * moves
        shifted -= changes
        products = shifted @ shifted.T
        products.flat[:: self._count + 1] *= 1 + _RIDGE
        _, weights, failure = dposv(products, shifted @ residual)
        if failure:
            return np.zeros_like(residual), math.nan
        move, change = weights @ moves, weights @ changes
        return residual + (move + change) / (1 + shift), float(np.linalg.norm(residual + change))
