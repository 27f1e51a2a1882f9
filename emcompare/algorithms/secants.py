"""What Anderson's method knows of a map: recent moves, and the changes that they made."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dposv

from emcompare.foundation.arrays import Matrix, Vector

_RIDGE = 1e-10
_LINEAR_STREAK = 20
"""After so many residuals in a row were as predicted, the map is taken to be linear."""


class Secants:
    """Moves S, and the changes Y that they made to the residual r = F(θ) − θ.

    Each pair keeps its slot and its inner products, so a step reads the memory only a few times.
    """

    def __init__(self, memory: int, size: int) -> None:
        self._rows = np.zeros((2 * memory + 2, size))
        """Slot k holds a move in row 2k, and its change in the next."""
        self._products = np.zeros((len(self._rows), len(self._rows)))
        self._slots: list[int] = []
        """Those in use, the oldest first."""
        self._streak, self._mixed = 0, False

    def __len__(self) -> int:
        return len(self._slots)

    def add(self, move: Vector, change: Vector, predicted: bool) -> None:
        self._streak = self._streak + 1 if predicted else 0
        if self._mixed and not predicted:
            self._slots, self._mixed = [], False
        if not (move.any() and math.isfinite(change.sum())):
            return
        slot = min(set(range(len(self) + 1)) - set(self._slots))
        self._slots.append(slot)
        rows, own = self._in_use(), slice(2 * slot, 2 * slot + 2)
        rows[own.start], rows[own.start + 1] = move, change
        products = rows[own] @ rows.T
        self._products[own, : len(rows)], self._products[: len(rows), own] = products, products.T
        if 2 * len(self) == len(self._rows):
            if self._streak > _LINEAR_STREAK:
                self._deflate()
            self.keep(len(self) - 1)

    def keep(self, count: int) -> None:
        """Forget all but the newest."""
        self._slots = self._slots[max(len(self) - count, 0) :]

    def solver(self, residual: Vector) -> Callable[[float], tuple[Vector, float]]:
        """For a shift μ: d = r + (S + Y)γ/(1 + μ) with the least |r − (μS − Y)γ|; and |r + Yγ|."""
        rows, moves = self._in_use(), 2 * np.array(self._slots)
        products, pulls = self._products[: len(rows), : len(rows)], rows @ residual

        def solve(shift: float) -> tuple[Vector, float]:
            shifted = np.zeros((len(moves), len(rows)))
            shifted[range(len(moves)), moves], shifted[range(len(moves)), moves + 1] = shift, -1
            normal = shifted @ products @ shifted.T
            normal.flat[:: len(moves) + 1] *= 1 + _RIDGE
            _, weights, failure = dposv(normal, shifted @ pulls)
            if failure:
                return np.zeros_like(residual), math.nan
            both = np.zeros((2, len(rows)))
            both[0, moves] = both[0, moves + 1] = weights / (1 + shift)
            both[1, moves + 1] = weights
            step, expected = both @ rows + residual
            return step, float(np.linalg.norm(expected))

        return solve

    def _deflate(self) -> None:
        """On a linear map, what stays is made orthogonal to what goes, as Lanczos does.

        If the Jacobian is symmetric, a short memory then does as well as a full one. But such
        secants carry the whole past, so they are dropped when the map turns out to bend.
        """
        oldest = 2 * self._slots[0]
        if not (size := self._products[oldest + 1, oldest + 1]) > 0:
            return
        mixing = np.eye(len(self._rows))
        for row in (2 * slot for slot in self._slots[1:]):
            share = self._products[row + 1, oldest + 1] / size
            for part in (0, 1):
                daxpy(self._rows[oldest + part], self._rows[row + part], a=-share)
                mixing[row + part, oldest + part] = -share
        self._products, self._mixed = mixing @ self._products @ mixing.T, True

    def _in_use(self) -> Matrix:
        return self._rows[: 2 * max(self._slots) + 2]
