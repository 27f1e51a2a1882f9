"""A log-linear model for a complete table: log p = Xθ − log Σ exp Xθ, without forming X."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Structured, ascent_direction, solve
from emcompare.foundation.kernels import kernel
from emcompare.models.loglinear.table import (
    UNCLASSIFIED,
    Axes,
    ContingencyTable,
    GeneratingClass,
    Grid,
    Incidence,
    require_room,
)

LOWEST_LOG = -600.0
"""A probability is held at this log, so that a count can be divided by it."""

_NO_MATRIX = "use fewer factors or generators, or a method that needs no matrix, such as `em`"


class Design:
    """The u-terms of Kuroda et al. (2008, eq. 1), zero wherever a factor is at its first level.

    Each coefficient belongs to the cell that has its levels, and the first level of every other
    factor. The saturated X is then a Kronecker product with a term per factor, so X, Xᵀ and their
    inverses are applied a factor at a time, as in Yates's (1937) algorithm.
    """

    def __init__(self, table: ContingencyTable, generating: GeneratingClass) -> None:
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


# The complete-data information of a log-linear model, solved in the cheapest way that applies.

_LARGEST_FACTORISED = 1000
"""With more parameters, conjugate gradients replace a dense factorisation."""
_MOST_GRADIENT_STEPS = 500
_ROUNDING = 1e-14


class CompleteInformation(Structured):
    """Xᵀ(diag m − mmᵀ/N)X, for the fitted counts m of total N."""

    def __init__(self, design: Design, fitted: Vector) -> None:
        self._design, self._fitted = design, fitted

    def dense(self) -> Matrix:
        return self._centred(self._design.products(self._fitted))

    def solve(self, vector: Vector) -> Vector:
        if self._design.generating.separators is not None:
            return self._by_margins(vector)
        if self._design.size > _LARGEST_FACTORISED:
            return self._by_conjugate_gradients(vector)
        products = self._design.products(self._fitted)
        # A ridge the size of the rounding error keeps the matrix definite when cells vanish.
        ridge = np.diag(_ROUNDING * products.diagonal())
        return solve(self._centred(products) + ridge, vector)

    def times(self, rows: Matrix) -> Matrix:
        return np.array([self._applied(row) if row.any() else row for row in rows])

    def _applied(self, direction: Vector) -> Vector:
        change, fitted = self._design.predictor(direction), self._fitted
        return self._design.totals(fitted * (change - fitted @ change / fitted.sum()))

    def _centred(self, products: Matrix) -> Matrix:
        totals = products.diagonal()
        return products - totals[:, None] * totals / self._fitted.sum()

    def _by_margins(self, vector: Vector) -> Vector:
        """The inverse for each generator's margin, less that for each separator's (Lauritzen 1996).

        With residuals r such that Xᵀr is the vector, log p changes by Σ rₑ/mₑ − Σ rₛ/mₛ.
        """
        design, table = self._design, self._design.table
        residuals, change = design.with_totals(vector), np.zeros(table.cells)
        grid = table.grid(change)
        for kept, signed_margin in self._signed_margins:
            grid += table.margin(residuals, kept) / signed_margin
        return design.coefficients(change)

    @cached_property
    def _signed_margins(self) -> list[tuple[Axes, Grid]]:
        generating, margin = self._design.generating, self._design.table.margin
        added = [(each, margin(self._fitted, each)) for each in generating.generators]
        return added + [(each, -margin(self._fitted, each)) for each in generating.separators or ()]

    def _by_conjugate_gradients(self, vector: Vector) -> Vector:
        """Preconditioned by the generators' inverses. Even if cut short, it points uphill."""
        design = self._design
        matrix, rough_inverse = (
            LinearOperator((design.size, design.size), each, dtype=float)
            for each in (self._applied, self._by_margins)
        )
        return cg(matrix, vector, rtol=1e-10, maxiter=_MOST_GRADIENT_STEPS, M=rough_inverse)[0]


# The fit of a log-linear model to a completely classified table: the work of an M-step.

_NEWTON_THRESHOLD = 1e-3
"""Proportional fitting hands over to Newton's method when no cell's log moves by more."""
_MOST_NEWTON_STEPS = 100
_NO_GAIN, _SMALL_GAIN, _SMALL_CHANGE = 1e-20, 1e-14, 1e-9
"""Newton's method ends at no gain, a small gain that has stopped shrinking, or a small change.

The gains are far below the default stopping rule's 1e-12. A step of 1e-9 leaves an error of 1e-18.
"""


def fit(design: Design, counts: Vector, start: Vector, floor: float) -> Vector:
    """The θ that maximises Σ n log p, for counts n that are all positive.

    `start` and `floor`, the least count that a cell has in the information, matter only if the
    model is not decomposable.
    """
    if design.generating.separators is not None:
        return _closed_form(design, counts)
    if np.ptp(design.predictor(start)) > -LOWEST_LOG:
        start = np.zeros(design.size)
    return _newton(design, counts, _proportional_fitting(design, counts, start), floor)


def _closed_form(design: Design, counts: Vector) -> Vector:
    """p = Π p(generator) / Π p(separator) (Kuroda et al. 2008, eq. 3)."""
    table, logs = design.table, np.zeros(design.table.cells)
    grid, proportions = table.grid(logs), counts / counts.sum()
    for generator in design.generating.generators:
        grid += np.log(table.margin(proportions, generator))
    for separator in design.generating.separators or ():
        grid -= np.log(table.margin(proportions, separator))
    return design.coefficients(logs)


def match_margin(design: Design, counts: Vector, theta: Vector, generator: Axes) -> Vector:
    """Scale p so that one generator's margin is that of the counts (Kuroda et al. 2008, eq. 4)."""
    table, change = design.table, np.empty(design.table.cells)
    wanted = table.margin(counts / counts.sum(), generator)
    table.grid(change)[...] = np.log(wanted / table.margin(design.probabilities(theta), generator))
    return theta + design.coefficients(change)


def _proportional_fitting(design: Design, counts: Vector, theta: Vector) -> Vector:
    """Cycles of eq. 4, for as long as each at least halves the change."""
    last = math.inf
    while True:
        before = theta
        for generator in design.generating.generators:
            theta = match_margin(design, counts, theta, generator)
        change = np.ptp(design.predictor(theta - before))
        if not _NEWTON_THRESHOLD < change < last / 2:
            return theta
        last = change


def _newton(design: Design, counts: Vector, theta: Vector, floor: float) -> Vector:
    """Newton's method, since proportional fitting is extremely slow to reach a boundary.

    A step that changes the logs over a range R is cut to log(1 + R)/R of its length, which
    is sure to ascend (Sun and Tran-Dinh 2019), and so needs no search.
    """
    total, last = counts.sum(), math.inf
    for _ in range(_MOST_NEWTON_STEPS):
        probabilities = design.probabilities(theta)
        score = design.score(counts, probabilities)
        information = CompleteInformation(design, np.maximum(total * probabilities, floor))
        step = ascent_direction(information, score)
        gain, change = float(score @ step), np.ptp(design.predictor(step))
        if change < _SMALL_CHANGE:
            return theta + step
        if gain < _NO_GAIN or last / 4 <= gain < _SMALL_GAIN:
            break  # What is left of the step is rounding error, in cells that vanish.
        theta, last = theta + step * math.log1p(change) / change, gain
    return theta
