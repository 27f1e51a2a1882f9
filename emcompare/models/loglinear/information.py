"""The complete-data information of a log-linear model, solved in the cheapest way that applies."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import Structured, solve
from emcompare.models.loglinear.design import Design
from emcompare.models.loglinear.table import Axes, Grid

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
