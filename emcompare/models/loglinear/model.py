"""A hierarchical log-linear model for a multinomial table with partly classified cases."""

import itertools
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.settings import AtLeastOne, Name, Settings
from emcompare.models.internal import PRODUCT, FittedTable, InternalModel, Work
from emcompare.models.loglinear.design import (
    LOWEST_LOG,
    CompleteInformation,
    Design,
    fit,
    match_margin,
)
from emcompare.models.loglinear.table import Axes, Counts, GeneratingClass, mean_deviances
from emcompare.parameters.blocks import Constraint

_BARRIER = 1e-9
"""The fraction of a case that is shared among the empty cells. It lowers ℓ by at most this much."""
_ROUNDING = 1e-15
"""With over a million cases they get this fraction of the total, to stay above rounding error."""
_VANISHING = 1e-4
"""Only a cell whose fitted count is below this can be taken to be zero."""
_MOST_CELLS_NAMED = 8
_MOST_CELLS_TABULATED = 2000


class CellPrior(Settings):
    """A symmetric Dirichlet prior on the cell probabilities, restricted to the model."""

    concentration: AtLeastOne = 1.0
    """The mode is the fit after adding `concentration` − 1 cases to every cell."""


class Pass(NamedTuple):
    probabilities: Vector
    counts: Vector
    """The expected full table, with the pseudo-counts of the prior."""
    loglik: float


class LogLinear(InternalModel[Pass]):
    """A hierarchical log-linear model for a table in which cases are partly classified.

    Every column is a factor, missing at random (Kuroda, Sakakihara and Geng 2008). `generators`
    lists the maximal interactions, and the model is saturated if it is omitted. θ holds the
    log-linear coefficients, so every finite θ is in the model; the cells are what is reported.

    A maximum on the boundary would have an infinite θ, so unlike the paper we share a billionth
    of a case among the cells that have no completely classified one, as a part of `log_prior`.
    """

    unitless = True

    def __init__(
        self,
        data: Dataset,
        generators: list[list[Name]] | None = None,
        prior: CellPrior | None = None,
    ) -> None:
        super().__init__(data)
        self._counts = counts = Counts(data)
        self._table, self.rows_swept = counts.table, len(counts.cases)
        generating = GeneratingClass.named(self._table, data, generators)
        self._design = Design(self._table, generating)
        self.prior, self.notes = prior, counts.notes(generating)
        self.cm_blocks = len(generating.generators)

        self._case = min(1.0, counts.total)
        flattening = prior.concentration - 1 if prior else 0.0
        self._empty = counts.complete + flattening == 0
        barrier = max(_BARRIER * self._case, _ROUNDING * counts.total)
        self._floor = barrier / max(1, int(self._empty.sum()))
        self._pseudo = np.where(self._empty, self._floor, flattening)
        self._pseudo_total = float(self._pseudo.sum())

    def start(self, name: Literal["uniform", "complete_cases"] = "uniform") -> Vector:
        """Equal cells, or the model's fit to the completely classified table.

        Each empty cell of that table is given half a case, since EM could never leave a zero.
        With no complete case, the two starts are therefore the same.
        """
        uniform, complete = np.zeros(self._design.size), self._counts.complete
        if name == "uniform":
            return uniform
        return self._fit(np.where(complete > 0, complete, self._case / 2), uniform)

    def random_start(self, rng: np.random.Generator) -> Vector:
        return self._design.coefficients(self._design.generating.random_logs(rng))

    def work(self) -> Work:
        of_pass = 2 * self._counts.incidence.size + 5 * self._table.cells * len(self._table.shape)
        size = len(self.parameters)
        return Work(of_pass, size * (of_pass + self.rows_swept * size * PRODUCT))

    def e_step(self, theta: Vector) -> Pass:
        probabilities = self._design.probabilities(theta)
        expected, loglik = self._counts.allocate(probabilities)
        return Pass(probabilities, expected + self._pseudo, loglik)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        """Σₜ Σ nₜ(xₜ) log p(xₜ), without the multinomial coefficients."""
        return stats.loglik

    def log_prior(self, theta: Vector) -> float:
        if not self._pseudo_total:
            return 0.0
        return float(self._pseudo @ self._design.log_probabilities(theta))

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        return self._fit(stats.counts, theta)

    def cm_step(self, theta: Vector, stats: Pass, block: int) -> Vector:
        generator = self._design.generating.generators[block]
        return match_margin(self._design, stats.counts, theta, generator)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        return self._design.score(stats.counts, stats.probabilities)

    def q_score(self, theta: Vector, stats: Pass) -> Vector:
        return self._design.score(stats.counts, self._design.probabilities(theta))

    def complete_information(self, theta: Vector) -> CompleteInformation:
        return self._information(self._design.probabilities(theta), self._counts.total)

    def q_information(self, theta: Vector, stats: Pass) -> CompleteInformation:
        """θ is the natural parameter, so this equals the expected information."""
        return self._information(stats.probabilities, self._counts.total)

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        """Louis (1982): the complete information, less Σ Var(x | what is known of the case)."""
        complete, counts = self.q_information(theta, stats).dense(), self._counts
        incidence, cases = counts.incidence[counts.partial], counts.cases[counts.partial]
        means = self._design.conditional_means(incidence, stats.probabilities)
        allocated = stats.probabilities * (cases / (incidence @ stats.probabilities) @ incidence)
        return complete - (self._design.products(allocated) - (means.T * cases) @ means)

    def fisher_information(self, theta: Vector) -> Matrix:
        """Σₜ Nₜ Var E(x | xₜ), taking the size Nₜ of each supplemental table as fixed."""
        design, table = self._design, self._table
        probabilities = design.probabilities(theta)
        information = self._information(probabilities, self._counts.complete.sum()).dense()
        for pattern, cases in self._counts.patterns.items():
            if pattern != table.axes:
                incidence = table.incidence(table.margin_codes(pattern))
                means = design.conditional_means(incidence, probabilities)
                scores = means - design.totals(probabilities)
                information += cases * (scores.T * (incidence @ probabilities)) @ scores
        return information

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        """E(x | what is known of the case) − E(x)."""
        probabilities = self._design.probabilities(theta)
        means = self._design.conditional_means(self._counts.incidence, probabilities)
        return means - self._design.totals(probabilities), self._counts.cases

    def to_scalars(self, theta: Vector) -> Vector:
        """φⱼ = pⱼ / (pⱼ + … + p_d), the conditional binomials (Kuroda et al. 2008, eq. 7).

        At a rate λ, δ² magnifies their rounding by 1/(1 − λ)², so the work is in long doubles.
        """
        logs = self._design.predictor(theta).astype(np.longdouble)
        shares = np.exp(np.maximum(logs - logs.max(), LOWEST_LOG))
        return (shares / shares[::-1].cumsum()[::-1])[:-1].astype(float)

    def from_scalars(self, scalars: Vector) -> Vector:
        """pⱼ = φⱼ (1 − φ₁) … (1 − φⱼ₋₁) (eq. 8), or NaN if some φ is no probability.

        The paper stops there, a little outside any unsaturated model; we go on to the table of
        the model that has the same margins.
        """
        if not 0 <= scalars.min() <= scalars.max() <= 1:
            return np.full(self._design.size, np.nan)
        counts = np.full(self._table.cells, self._counts.total)
        counts[1:] *= (1 - scalars).cumprod()
        counts[:-1] *= scalars
        counts[counts == 0] = self._floor
        return self._fit(counts, self._design.coefficients(np.log(counts)))

    @cached_property
    def parameters(self) -> list[str]:
        return self._design.names()

    @cached_property
    def reported(self) -> list[str]:
        return self._table.cell_names()

    @cached_property
    def reported_constraints(self) -> list[Constraint | None]:
        return ["probability"] * self._table.cells

    def latent_columns(self, theta: Vector) -> dict[str, ArrayLike]:
        """Each factor with its likeliest level in its gaps, then the probability of each level."""
        filled: dict[str, ArrayLike] = {}
        chances: dict[str, ArrayLike] = {}
        table, data = self._table, self.data
        each_factor = self._counts.level_probabilities(self._design.probabilities(theta))
        for name, levels, shares in zip(table.factors, table.levels, each_factor, strict=True):
            codes, column = data.labels(name).codes, data.columns[name]
            # Levels stay numbers, unless two of them, such as 1.1 and 1.10, differ only as text.
            values = np.unique(column[codes >= 0]) if column.dtype != object else np.empty(0)
            cells = values if len(values) == len(levels) else np.array(levels, dtype=object)
            filled[name] = cells[np.where(codes >= 0, codes, shares.argmax(axis=1))]
            chances.update(zip((f"p[{name}={level}]" for level in levels), shares.T, strict=True))
        return filled | chances

    def report(self, theta: Vector) -> Vector:
        return self._design.probabilities(theta)

    def fitted_table(self, theta: Vector) -> FittedTable | None:
        """A column for each level of the last factor, and a row for each cell of the others."""
        if self._table.cells > _MOST_CELLS_TABULATED:
            return None
        (*factors, last), (*levels, columns) = self._table.factors, self._table.levels
        values = self._table.grid(self.report(theta)).reshape(-1, len(columns)).tolist()
        rows = zip(itertools.product(*levels), values, strict=True)
        header = [*factors, *(f"{last}={level}" for level in columns)]
        return FittedTable(header, [[*names, *numbers] for names, numbers in rows])

    def boundary_reached(self, theta: Vector) -> str | None:
        cells = self._vanishing_cells(theta)
        if not len(cells):
            return None
        codes = self._table.codes(cells[:_MOST_CELLS_NAMED]).tolist()
        names = ", ".join(f"({self._table.describe(cell)})" for cell in codes)
        if len(cells) == 1:
            return f"the cell {names} is fitted as zero"
        more = ", ..." if len(cells) > len(codes) else ""
        return f"{len(cells):,} cells are fitted as zero: {names}{more}"

    def empty_cells(self, theta: Vector) -> int:
        return len(self._vanishing_cells(theta))

    def expected_deviance(self, theta: Vector, df: int) -> float:
        """A cell adds 1 to the mean of G² only if its expected count is large.

        The excess is summed over the cells, less that over the margins that the model fits, as in
        Williams's (1976) correction. Each counts only the cases that are classified on all of it.
        """
        table, probabilities = self._table, self._design.probabilities(theta)
        probabilities[self._vanishing_cells(theta)] = 0

        def excess(kept: Axes) -> float:
            cases = sum(n for known, n in self._counts.patterns.items() if kept <= known)
            means = cases * table.margin(probabilities, kept).ravel()
            return float(np.sum(mean_deviances(means[means > 0]) - 1))

        margins = self._design.generating.inclusion_exclusion()
        return df + excess(table.axes) - sum(sign * excess(each) for each, sign in margins.items())

    def saturated_model(self) -> "LogLinear | None":
        return None if self.dimension == self._table.cells - 1 else LogLinear(self.data)

    @cached_property
    def dimension(self) -> int:
        return self._design.size

    @cached_property
    def observations(self) -> float:
        return self._counts.total

    def _fit(self, counts: Vector, start: Vector) -> Vector:
        return fit(self._design, counts, start, self._floor)

    def _information(self, probabilities: Vector, cases: float) -> CompleteInformation:
        """The information of this many complete cases and the prior, with tiny cells floored."""
        fitted = (cases + self._pseudo_total) * probabilities
        return CompleteInformation(self._design, np.maximum(fitted, self._floor))

    def _vanishing_cells(self, theta: Vector) -> Indices:
        """The cells that are fitted as zero.

        They are the tiny cells whose logs would rise by over 1 if a small fraction of a case were
        added to them. A cell that is tiny only as a product of many margins would barely change.
        """
        design, probabilities = self._design, self._design.probabilities(theta)
        tiny = self._empty & (self._counts.total * probabilities < _VANISHING * self._case)
        if not tiny.any():
            return np.flatnonzero(tiny)
        added = tiny * (_VANISHING * self._case / tiny.sum())
        step = self.complete_information(theta).solve(design.score(added, probabilities))
        change = design.predictor(step)
        return np.flatnonzero(tiny & (change - probabilities @ change > 1))
