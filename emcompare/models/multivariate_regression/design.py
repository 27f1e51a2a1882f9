"""The design of a multivariate regression, and its data reduced by pattern of missing responses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.models.shared.incomplete import (
    compress,
    marginal_precisions,
    pairs_in,
    sort_by_pattern,
)
from emcompare.models.shared.regression import (
    centre,
    expand_predictors,
    fits_exactly,
    least_squares,
    resolve_distinct,
    resolve_predictors,
    screen_regression,
)
from emcompare.models.shared.screening import require_rows

_NEGLIGIBLE_TERM = 1e-7
"""A term of an exact fit counts as zero if it has less than this share of the response's spread.

It is near the square root of the machine's precision, and so far above rounding error.
"""


class _Coefficient(NamedTuple):
    name: str
    label: str
    """What the user called it."""
    columns: dict[int, str | None]
    """The column that it multiplies in each response that it enters. None is a column of ones."""


class Design:
    """The mean Xᵢβ, written as Bᵀxᵢ so that cross-products of the rows xᵢ are sufficient.

    B has a row for each column of x and a column for each response. A *cell* of B holds an
    element of β, and the rest of B is zero. A shared coefficient has a cell in every response.
    """

    def __init__(
        self,
        data: Dataset,
        responses: Sequence[str],
        predictors: Sequence[str] | Mapping[str, Sequence[str]] | None,
        shared: Mapping[str, Sequence[str]],
        intercept: bool,
    ) -> None:
        self.responses = responses = resolve_distinct(data, "responses", responses)
        self.intercept = intercept
        common = [_read_shared(data, name, columns, responses) for name, columns in shared.items()]
        if predictors is None:
            taken = {*responses, *(name for each in common for name in each.columns.values())}
            predictors = [name for name in data.names if name not in taken]
        self.y = data.matrix(responses, missing=True)
        """The responses, with NaN for missing."""
        shares = [name for each in common for name in each.columns.values() if name]
        values = {name: data.numbers(name, missing=True) for name in shares}
        chosen = _read_predictors(data, predictors, responses)
        self._own = _expand(data, chosen, ~np.isnan(self.y), values)
        coefficients = []
        for j, response in enumerate(responses):
            if intercept:
                coefficients.append(_Coefficient(f"intercept[{response}]", "intercept", {j: None}))
            for name in self._own[j]:
                coefficients.append(
                    _Coefficient(f"coefficient[{response},{name}]", name, {j: name})
                )
        coefficients += common
        if not coefficients:
            raise InputError("the mean has no coefficient: give `predictors`, `shared` or both")
        self.names = [each.name for each in coefficients]
        self.labels = [each.label for each in coefficients]

        cells = [(name, j, k) for k, c in enumerate(coefficients) for j, name in c.columns.items()]
        names, targets, elements = zip(*cells, strict=True)
        self._columns = list(dict.fromkeys(names))
        ones = np.ones(len(data))
        self.x = np.column_stack([ones if name is None else values[name] for name in self._columns])
        """The rows x, with NaN for missing. An intercept's ones come first."""
        self.sources = np.array([self._columns.index(name) for name in names])
        """For each cell, its row of B."""
        self.targets = np.array(targets)
        """For each cell, its column of B."""
        self.incidence = np.eye(len(coefficients))[list(elements)]
        """The cells are this matrix times β."""
        self.enters: Mask = self.matrix(np.ones(len(coefficients))) != 0
        """Which columns of x each response depends on."""

    def matrix(self, beta: Vector) -> Matrix:
        """B."""
        matrix = np.zeros((len(self._columns), len(self.responses)))
        np.add.at(matrix, (self.sources, self.targets), self.incidence @ beta)
        return matrix

    def gradient(self, of_matrix: Matrix) -> Vector:
        """The gradient in β, from that in B."""
        return of_matrix[self.sources, self.targets] @ self.incidence

    def information(self, products: Matrix, precisions: Matrix) -> Matrix:
        """Σᵢ XᵢᵀPXᵢ, for groups of rows that each have their Σ xxᵀ and their precision P."""
        sources, targets = self.sources[:, None], self.targets[:, None]
        summed = np.tensordot(products, precisions, axes=(0, 0))
        return self.incidence.T @ summed[sources, sources.T, targets, targets.T] @ self.incidence

    def screen(self, data: Dataset, x: Matrix, y: Matrix, weights: Vector) -> None:
        """Refuse a response whose rows cannot determine its coefficients and its variance."""
        seen, sizes = ~np.isnan(y), self.enters.sum(axis=0)
        purpose = f"this regression of {len(self.responses)} responses"
        require_rows(data, seen.any(axis=1).sum(), sizes.max() + len(self.responses), purpose)
        for j, (response, own) in enumerate(zip(self.responses, self._own, strict=True)):
            rows, columns = x[seen[:, j]], [self._columns.index(name) for name in own]
            shared = self.enters[:, j] & [name not in (None, *own) for name in self._columns]
            with located("" if seen[:, j].all() else f"where {response!r} is observed"):
                screen_regression(
                    data,
                    response,
                    own,
                    rows[:, columns],
                    y[seen[:, j], j],
                    weights[seen[:, j]],
                    intercept=self.intercept,
                    shared=rows[:, shared],
                )
        for last in range(1, len(self.responses)):
            self._require_own_error(data, x, y, last)

    def _require_own_error(self, data: Dataset, x: Matrix, y: Matrix, last: int) -> None:
        """Refuse a response that earlier ones and their predictors determine.

        The responses that take part are found in the rows that have all the responses. The exact
        fit is then tried again in the larger set of rows that have just those.
        """
        candidates = list(range(last))
        for _ in range(2):
            involved = [*candidates, last]
            own = {name for j in involved for name in self._own[j]}
            columns = [name is None or name in own for name in self._columns]
            rows = ~np.isnan(y[:, involved]).any(axis=1)
            design, response = np.hstack([y[:, candidates], x[:, columns]])[rows], y[rows, last]
            if len(design) <= design.shape[1] or not fits_exactly(design, response):
                return
            design, response = centre(design, response)
            terms = np.abs(least_squares(design, response, np.ones(len(design)))) * design.std(0)
            large = terms > _NEGLIGIBLE_TERM * response.std()
            candidates = [j for at, j in enumerate(candidates) if large[at]]
        others = "".join(f"{self.responses[j]!r} and " for j in candidates)
        raise InputError(
            f"{data.source}: the response {self.responses[last]!r} can be computed from {others}"
            "the predictors, so the covariance would be singular; leave one response out"
        )


def _read_shared(
    data: Dataset, name: str, columns: Sequence[str], responses: Sequence[str]
) -> _Coefficient:
    if len(columns) != len(responses):
        raise InputError(
            f"shared.{name} should name one column for each of the {len(responses)} responses, "
            f"not {len(columns)}"
        )
    found = [resolve_predictors(data, f"shared.{name}", [each], responses)[0] for each in columns]
    return _Coefficient(f"coefficient[{name}]", name, dict(enumerate(found)))


def _expand(
    data: Dataset, chosen: list[list[str]], seen: Mask, values: dict[str, Vector]
) -> list[list[str]]:
    """Each response's own columns of x, with indicators for factors. They are added to `values`.

    A factor has the levels of the rows in which it is a predictor of some observed response.
    """
    labels = {}
    usable = seen & np.column_stack([data.filled(own) for own in chosen])
    for name in dict.fromkeys(name for own in chosen for name in own):
        rows = usable @ np.array([name in own for own in chosen])
        labels[name], columns = expand_predictors(data, [name], rows)
        values.update(zip(labels[name], columns.T, strict=True))
    return [[label for name in own for label in labels[name]] for own in chosen]


def _read_predictors(
    data: Dataset, predictors: Sequence[str] | Mapping[str, Sequence[str]], responses: Sequence[str]
) -> list[list[str]]:
    """Each response's own predictors, from one list for all or a list for each."""
    if not isinstance(predictors, Mapping):
        return [resolve_predictors(data, "predictors", predictors, responses)] * len(responses)
    keys = resolve_distinct(data, "predictors", list(predictors))
    for key in keys:
        if key not in responses:
            raise InputError(f"predictors: {key!r} is not one of the responses")
    lists = dict(zip(keys, predictors.values(), strict=True))
    return [
        resolve_predictors(data, f"predictors.{name}", lists.get(name, []), responses)
        for name in responses
    ]


# The data of a multivariate regression, reduced by pattern, and what a pass over them yields.


@dataclass(frozen=True, slots=True)
class Completed:
    """The expected residuals E at β, split by the factors X = QR of the complete data's rows.

    If B moves by Δ, their expected cross-products become (QᵀE − RΔ)ᵀ(QᵀE − RΔ) + `remainder`.
    This is the lecture's sum (Zhang 2025), in a form in which no digits cancel.
    """

    beta: Vector
    explained: Matrix
    """QᵀE."""
    remainder: Matrix
    """The cross-products of the rest of E, plus the conditional covariances of missing cells."""
    loglik: float


class Sample:
    """Pseudo-rows with the cross-products of the data, at most a few for each pattern of y."""

    def __init__(self, x: Matrix, y: Matrix, weights: Vector) -> None:
        patterns, width = compress(np.hstack([x, y]), weights), x.shape[1]
        self.x, self._y = patterns.rows[:, :width], patterns.rows[:, width:]
        self.observed, self.counts = patterns.observed[:, width:], patterns.counts
        self.total = float(self.counts.sum())
        self._bounds = patterns.bounds
        self._owners = np.repeat(np.arange(len(patterns)), np.diff(patterns.bounds))
        self._basis, self.factor = np.linalg.qr(self.x)
        self._constant = -(self.counts @ self.observed).sum() * math.log(2 * math.pi) / 2

    def residuals(self, coefficients: Matrix) -> Matrix:
        """y − Bᵀx for each pseudo-row, and zero where y is missing."""
        return (self._y - self.x @ coefficients) * self.observed[self._owners]

    def mean_scores(self, residuals: Matrix, precisions: Matrix) -> Matrix:
        """Each pseudo-row's residual times the precision of its pattern."""
        return _times(residuals, precisions, self._owners)

    def products(self, left: Matrix, right: Matrix) -> Matrix:
        """For each pattern, the cross-products of two sets of columns of the pseudo-rows."""
        spans = map(slice, self._bounds[:-1], self._bounds[1:])
        return np.array([left[span].T @ right[span] for span in spans])

    def sweep(self, beta: Vector, coefficients: Matrix, covariance: Matrix) -> Completed:
        """The E-step. With P a pattern's precision, a residual e has mean ΣPe, variance Σ − ΣPΣ."""
        precisions, log_determinants = marginal_precisions(covariance, self.observed)
        residuals = self.residuals(coefficients)
        mean_scores = self.mean_scores(residuals, precisions)
        deviance = self.counts @ log_determinants + np.vdot(residuals, mean_scores)
        # Observed cells are copied and given no variance, so that no rounding reaches them.
        missing = ~self.observed
        expected = np.where(missing[self._owners], mean_scores @ covariance, residuals)
        variances = (covariance - covariance @ precisions @ covariance) * pairs_in(missing)
        explained = self._basis.T @ expected
        rest = expected - self._basis @ explained
        remainder = rest.T @ rest + np.einsum("g,gij->ij", self.counts, variances)
        return Completed(beta, explained, remainder, self._constant - deviance / 2)


def row_mean_scores(residuals: Matrix, covariance: Matrix) -> tuple[Matrix, Matrix, Indices]:
    """Pe for rows of residuals with NaN for missing, each pattern's P, and each row's pattern."""
    seen = ~np.isnan(residuals)
    order, bounds = sort_by_pattern(seen)
    owners = np.empty(len(order), dtype=np.intp)
    owners[order] = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    precisions = marginal_precisions(covariance, seen[order[bounds[:-1]]])[0]
    return _times(np.nan_to_num(residuals), precisions, owners), precisions, owners


def _times(rows: Matrix, matrices: Matrix, owners: Indices) -> Matrix:
    """Each row times the matrix of its pattern, without a copy of the matrix for every row."""
    product = np.zeros_like(rows)
    for j in range(rows.shape[1]):
        product += rows[:, j, None] * matrices[owners, j]
    return product
