"""The Hessian of a factor model's Q, in which the columns' regressions are separate."""

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Structured


class ColumnBlocks(Structured):
    """A block for each column. `places` gives its rows' places in θ, or −1 for a fixed loading."""

    def __init__(self, blocks: Matrix, places: Indices) -> None:
        self._places, self._free = places, places >= 0
        pairs = self._free[:, :, None] & self._free[:, None]
        self._blocks = np.where(pairs, blocks, np.eye(places.shape[1]))

    def solve(self, vector: Vector) -> Vector:
        whiteners = np.linalg.inv(np.linalg.cholesky(self._blocks))
        return self._apply(whiteners.swapaxes(1, 2) @ whiteners, vector[None])[0]

    def times(self, rows: Matrix) -> Matrix:
        return self._apply(self._blocks, rows)

    def dense(self) -> Matrix:
        return self.times(np.eye(int(self._free.sum())))

    def _apply(self, blocks: Matrix, rows: Matrix) -> Matrix:
        products = np.empty(rows.shape)
        products.T[self._places[self._free]] = (blocks @ rows.T[self._places])[self._free]
        return products
