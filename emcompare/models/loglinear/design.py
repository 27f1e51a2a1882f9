"""The coordinates of a log-linear model: log p = Xθ − log Σ exp Xθ, without forming X."""

from functools import cached_property

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import kernel
from emcompare.models.loglinear.generators import GeneratingClass
from emcompare.models.loglinear.table import UNCLASSIFIED, Incidence, Table, require_room

LOWEST_LOG = -600.0
"""A probability is held at this log, so that a count can be divided by it."""

_NO_MATRIX = "use fewer factors or generators, or a method that needs no matrix, such as `em`"


class Design:
    """The u-terms of Kuroda et al. (2008, eq. 1), zero wherever a factor is at its first level.

    Each coefficient belongs to the cell that has its levels, and the first level of every other
    factor. The saturated X is then a Kronecker product with a term per factor, so X, Xᵀ and their
    inverses are applied a factor at a time, as in Yates's (1937) algorithm.
    """

    def __init__(self, table: Table, generating: GeneratingClass) -> None:
        self.table, self.generating = table, generating
        self._shape = np.array(table.shape)
        owns = np.zeros(table.cells)
        for generator in generating.generators:
            table.grid(owns)[tuple(map(slice, table.margin_shape(generator)))] = 1
        self._cells = np.flatnonzero(owns)[1:]
        self.size = len(self._cells)

    def names(self) -> list[str]:
        """Such as u[clinic=B,care=more]."""
        return [f"u[{self.table.describe(term)}]" for term in self._terms().tolist()]

    def predictor(self, theta: Vector) -> Vector:
        """Xθ."""
        return _add_first_to_rest(self._scatter(theta), self._shape, 1.0)

    def coefficients(self, logs: Vector) -> Vector:
        """θ, from the logs of any multiple of a table in the model."""
        return _add_first_to_rest(logs.copy(), self._shape, -1.0)[self._cells]

    def totals(self, values: Vector) -> Vector:
        """Xᵀv: for each coefficient, the sum over the cells that it enters."""
        return _add_rest_to_first(values.copy(), self._shape, 1.0)[self._cells]

    def with_totals(self, totals: Vector) -> Vector:
        """Values by cell that sum to zero and have these `totals`, which fix their margins."""
        return _add_rest_to_first(self._scatter(totals), self._shape, -1.0)

    def log_probabilities(self, theta: Vector) -> Vector:
        logs = self.predictor(theta)
        logs -= logs.max()
        return logs - np.log(np.exp(logs).sum())

    def probabilities(self, theta: Vector) -> Vector:
        logs = self.predictor(theta)
        shares = np.exp(np.maximum(logs - logs.max(), LOWEST_LOG))
        return shares / shares.sum()

    def score(self, counts: Vector, probabilities: Vector) -> Vector:
        """Xᵀ(n − Np), the gradient of Σ n log p."""
        residuals = counts - counts.sum() * probabilities
        # Their sum is rounding error of order N, which would swamp a first cell that is tiny.
        return self.totals(residuals - residuals.sum() * probabilities)

    def products(self, values: Vector) -> Matrix:
        """Xᵀ diag(v) X. Two columns of X multiply to zero, or to a column of the saturated X."""
        joint = self._joint_cells
        return np.append(_add_rest_to_first(values.copy(), self._shape, 1.0), 0.0)[joint]

    def conditional_means(self, incidence: Incidence, probabilities: Vector) -> Matrix:
        """E(x | the case is in one of a row's cells), for each row of `incidence`."""
        rows = incidence.shape[0]
        what = f"a matrix of {rows:,} partly classified cells by {self.size:,} parameters"
        require_room(rows * self.size, what, _NO_MATRIX)
        sums = incidence @ (self._transposed * probabilities).T
        dense = sums if isinstance(sums, np.ndarray) else sums.toarray()
        return dense / (incidence @ probabilities)[:, None]

    def _scatter(self, values: Vector) -> Vector:
        by_cell = np.zeros(self.table.cells)
        by_cell[self._cells] = values
        return by_cell

    def _terms(self) -> Indices:
        """The levels that each coefficient asks of a cell."""
        codes = self.table.codes(self._cells)
        return np.where(codes > 0, codes, UNCLASSIFIED)

    @cached_property
    def _transposed(self) -> Incidence:
        terms = self._terms()
        require_room(self.table.entries(terms), "the design matrix", _NO_MATRIX)
        return self.table.incidence(terms)

    @cached_property
    def _joint_cells(self) -> Indices:
        """For two coefficients, the cell with the levels of both; past the end if they clash."""
        require_room(self.size**2, f"the information of {self.size:,} parameters", _NO_MATRIX)
        joint = np.zeros((self.size, self.size), dtype=np.intp)
        clash = np.zeros(joint.shape, dtype=bool)
        for levels, stride in zip(self.table.codes(self._cells).T, self.table.strides, strict=True):
            joint += np.maximum.outer(levels * stride, levels * stride)
            clash |= np.not_equal.outer(levels, levels) & np.outer(levels > 0, levels > 0)
        joint[clash] = self.table.cells
        return joint


@kernel
def _add_first_to_rest(values: Vector, shape: Indices, sign: float) -> Vector:
    """Along each factor, add ± the first level's value to every other level's, in place."""
    stride = 1
    for size in shape:
        for block in range(0, len(values), stride * size):
            for level in range(block + stride, block + stride * size, stride):
                for offset in range(stride):
                    values[level + offset] += sign * values[block + offset]
        stride *= size
    return values


@kernel
def _add_rest_to_first(values: Vector, shape: Indices, sign: float) -> Vector:
    """The transpose of `_add_first_to_rest`."""
    stride = 1
    for size in shape:
        for block in range(0, len(values), stride * size):
            for level in range(block + stride, block + stride * size, stride):
                for offset in range(stride):
                    values[block + offset] += sign * values[level + offset]
        stride *= size
    return values
