"""What Anderson's method knows of a map, and the least-squares problem that gives its step.

A *secant* is a move s in θ, together with the change y that it made to the residual r = F(θ) − θ.
The rows of S and Y are the recent secants.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from emcompare.foundation.arrays import Vector

_RIDGE = 1e-10
"""Added to the diagonal of the normal equations, relative to it. It leaves about six right
digits."""
_LINEAR_STREAK = 20
"""After this many residuals in a row were as predicted, the map is taken to be linear. It is a
judgement: a map that bends is seldom predicted well for so long."""
_CHUNK = 4096
"""So many columns of the memory fit in a processor's cache, and so are changed at a time."""


class Secants:
    """Each secant keeps its slot and its inner products, so a step reads the memory just four
    times."""

    def __init__(self, memory: int, residual: Vector) -> None:
        self._rows = np.empty((2 * memory, len(residual)))
        """Slot k holds s in row 2k, and y in the next row. The slots in use come first."""
        self._products = np.zeros((2 * memory, 2 * memory))
        """The inner products of the rows with one another."""
        self._with_residual = np.zeros(2 * memory)
        """Their inner products with the latest residual."""
        self._slots: list[int] = []
        """The slots in use, the oldest first."""
        self._memory, self._residual, self._square = memory, residual, math.nan
        self._streak, self._deflated = 0, False

    def __len__(self) -> int:
        return len(self._slots)

    def add(self, move: Vector, residual: Vector, as_predicted: bool) -> None:
        """Record a move, and the residual where it ended. The oldest secant may give way."""
        self._streak = self._streak + 1 if as_predicted else 0
        if self._deflated and not as_predicted:
            self._slots, self._deflated = [], False
        change, self._residual = residual - self._residual, residual
        if 0 < change.dot(change) < math.inf:
            if len(self._slots) < self._memory:
                slot = len(self._slots)
            else:
                slot = self._slots.pop(0)
                if self._streak > _LINEAR_STREAK:
                    move, change = self._deflate(slot, move, change)
            self._slots.append(slot)
            used = 2 * len(self._slots)
            self._rows[2 * slot], self._rows[2 * slot + 1] = move, change
            # Two products with a vector are faster in BLAS than one with a matrix of two rows.
            for row, vector in ((2 * slot, move), (2 * slot + 1, change)):
                products = self._rows[:used].dot(vector)
                self._products[row, :used] = self._products[:used, row] = products
        self._with_residual = self._rows[: 2 * len(self._slots)].dot(residual)
        self._square = float(residual.dot(residual))

    def keep(self, count: int) -> None:
        """Forget all but the newest secants, and move those into the first slots."""
        kept = self._slots[max(len(self._slots) - count, 0) :]
        free = iter(set(range(len(kept))) - set(kept))
        self._slots = [slot if slot < len(kept) else self._move(slot, next(free)) for slot in kept]

    def solve(self, shift: float) -> tuple[Vector, float] | None:
        """The step d for a shift μ, and the length of the residual that is predicted at its end.

        The weights γ minimise |r − γ(μS − Y)|. Then d = r + γ(S + Y)/(1 + μ), and the prediction
        is |r + γY|. It returns None if the secants are too nearly dependent to give γ, or if d goes
        against r, as Newton's step does when it heads for a fixed point that the map would leave.
        """
        used, pulls = 2 * len(self._slots), self._with_residual
        half = shift * self._products[:used:2, :used]
        half -= self._products[1:used:2, :used]
        normal = shift * half[:, ::2]
        normal -= half[:, 1::2]
        normal.ravel()[:: len(normal) + 1] *= 1 + _RIDGE
        _, weights, failure = dposv(normal.T, shift * pulls[::2] - pulls[1::2], overwrite_a=True)
        of_rows = (weights / (1 + shift)).repeat(2)
        if failure or not self._square + of_rows.dot(pulls) > 0:
            return None
        step = of_rows.dot(self._rows[:used])
        step += self._residual
        changes = self._products[1:used:2, 1:used:2]
        square = self._square + weights.dot(2 * pulls[1::2] + changes.dot(weights))
        return step, math.sqrt(max(square, 0.0))

    def _move(self, slot: int, target: int) -> int:
        source, place = slice(2 * slot, 2 * slot + 2), slice(2 * target, 2 * target + 2)
        self._rows[place] = self._rows[source]
        self._products[place] = self._products[source]
        self._products[:, place] = self._products[:, source]
        return target

    def _deflate(self, oldest: int, move: Vector, change: Vector) -> tuple[Vector, Vector]:
        """On a linear map, make the other secants orthogonal to the one that is about to go.

        That is what Lanczos's method does. If the Jacobian is symmetric, a short memory is then as
        good as a full one. But such secants carry the whole past, so all are dropped if the map
        turns out not to be linear. It returns the new secant, treated like the others.
        """
        products, own = self._products, slice(2 * oldest, 2 * oldest + 2)
        if not (size := products[own.start + 1, own.start + 1]) > 0:
            return move, change
        shares = products[1::2, own.start + 1] / size
        shares[oldest] = 0
        pairs = self._rows.reshape(self._memory, 2, -1)
        for first in range(0, len(move), _CHUNK):
            part = pairs[..., first : first + _CHUNK]
            part -= shares[:, None, None] * part[oldest]
        mixing = np.eye(len(products))
        mixing[:, own] -= np.kron(shares[:, None], np.eye(2))
        self._products, self._deflated = mixing @ products @ mixing.T, True
        share = change.dot(pairs[oldest, 1]) / size
        return move - share * pairs[oldest, 0], change - share * pairs[oldest, 1]
