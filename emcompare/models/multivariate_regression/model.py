"""Normal regression of several responses, any of which may be missing."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import BlockDiagonal, Information, solve
from emcompare.foundation.settings import Name
from emcompare.models.internal import PRODUCT, Work
from emcompare.models.multivariate_regression.design import (
    Completed,
    Design,
    Sample,
    row_mean_scores,
)
from emcompare.models.shared.incomplete import impute_residuals, marginal_precisions, unpaired_notes
from emcompare.models.shared.moments import NormalInformation, with_ridge
from emcompare.models.shared.origin import LocatedModel
from emcompare.models.shared.screening import (
    left_out,
    require_independence,
    typical_variances,
)
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import (
    NEARLY_COLLAPSED,
    collapsed_variable,
    invert,
    positive_definite,
    starting_correlation,
    triangle,
)

_MOST_CYCLES = 500
"""A limit on the M-step's cycles. Every cycle raises Q, so an M-step cut short still ascends."""


class MultivariateRegression(LocatedModel[Completed]):
    """Regression of correlated responses, Yᵢ ~ N(Xᵢβ, Σ), with any of them missing at random.

    Each response has its own intercept and its own coefficients for `predictors`: one list for
    all (by default, the columns not otherwise named), or a list for each response. `shared` maps
    the name of a coefficient common to all responses to its column for each of them, which gives
    the general design of Meng and Rubin (1993) and of Zhang's (2025) lecture. As there, a row
    with no response stays in the complete data.

    θ holds β, then the lower triangle of Σ. Its intercepts refer to columns centred at their
    medians, so that an offset costs no digits; `report` gives the ordinary ones.
    """

    cm_blocks = 2

    report_is_linear = True

    def __init__(
        self,
        data: Dataset,
        responses: Annotated[list[Name], Field(min_length=1)],
        predictors: list[Name] | dict[Name, list[Name]] | None = None,
        shared: dict[Name, list[Name]] | None = None,
        intercept: bool = True,
    ) -> None:
        super().__init__(data)
        self._design = design = Design(data, responses, predictors, shared or {}, intercept)
        self._shape, self._size = triangle(len(responses)), len(design.names)
        self.structure = Structure(
            Block("", design.names),
            Block("covariance", (design.responses,) * 2, "covariance", strict=True),
        )
        x, y = design.x, design.y
        # A predictor may be missing along with the responses that it enters: ℓ does not need it.
        seen = ~np.isnan(y)
        needed = (seen @ design.enters.T) | ~seen.any(axis=1, keepdims=True)
        usable = ~(np.isnan(x) & needed).any(axis=1)
        x, y, weights = x[usable], y[usable], data.weights[usable]
        used = weights > 0
        design.screen(data, x[used], y[used], weights[used])

        # The centres ignore the frequencies, so θ means the same in every bootstrap sample.
        self._x_centre, self._y_centre = (np.nanmedian(each, axis=0) * intercept for each in (x, y))
        self._x_centre[0] = 0.0
        self.report_origin = np.append(
            self._on_intercepts(self._y_centre), np.zeros(self._shape.length)
        )
        x, self._weights = np.nan_to_num(x[used] - self._x_centre), weights[used]
        self._x, self._y = x, y[used] - self._y_centre
        self._sample = Sample(self._x, self._y, self._weights)
        self.rows_swept = len(self._sample.x)
        self._products = self._sample.factor.T @ self._sample.factor
        self._beta, self._variances = self._least_squares()
        self.notes = (
            left_out(int(np.sum(~usable)), "with a missing predictor") + self._pattern_notes()
        )

    def start(
        self, coefficients: list[float] | None = None, covariance: list[list[float]] | None = None
    ) -> Vector:
        """By default least squares, the variances of its residuals, and correlations of 0.1.

        `coefficients` is β in the order in which it is reported.
        """
        spread = self._scaled(starting_correlation(self._shape.size))
        given = {f"coefficients ({', '.join(self._design.names)})": coefficients}
        theta = self.structure.read(
            self.structure.pack(self._beta, spread), **given, covariance=covariance
        )
        if coefficients is not None:
            theta -= self.report_origin
            theta[: self._size] += self._effect_of_centres(theta[: self._size])
        return theta

    def random_start(self, rng: np.random.Generator) -> Vector:
        """β moves the fitted values by about one residual deviation, and Σ is Wishart."""
        size = self._shape.size
        information = self._gls_matrix(np.diag(1 / self._variances)) / self._sample.total
        shift = rng.standard_normal(self._size) / np.sqrt(self._size * information.diagonal())
        root = rng.standard_normal((size, 2 * size + 2))
        return self.structure.pack(self._beta + shift, self._scaled(root @ root.T / (2 * size + 2)))

    def work(self) -> Work:
        patterns, size = len(self._sample.counts), len(self.parameters)
        of_pass = 2 * patterns * self._shape.size**3 + 10 * self.rows_swept * len(self.data.names)
        return Work(of_pass, of_pass + (patterns * PRODUCT + 20) * size**2)

    def e_step(self, theta: Vector) -> Completed:
        beta, covariance = self.structure.unpack(theta)
        return self._sample.sweep(beta, self._design.matrix(beta), covariance)

    def loglik(self, theta: Vector, stats: Completed) -> float:
        return stats.loglik

    def cm_step(self, theta: Vector, stats: Completed, block: int) -> Vector:
        """β by generalised least squares, then Σ from the expected residuals (Zhang 2025).

        The lecture's slide on missing data prints Σ in the β update, where Σ⁻¹ is meant.
        """
        beta, covariance = self.structure.unpack(theta)
        if block == 0:
            step = self._gls_step(stats, beta - stats.beta, covariance)[0]
            return self.structure.pack(beta + step, covariance)
        return self.structure.pack(beta, self._best_covariance(stats, beta - stats.beta))

    def m_step(self, theta: Vector, stats: Completed) -> Vector:
        """The two conditional maximisations, cycled until Q rises by rounding error alone."""
        beta, covariance = self.structure.unpack(theta)
        shift, last, total = beta - stats.beta, math.inf, self._sample.total
        for _ in range(_MOST_CYCLES):
            step, gain = self._gls_step(stats, shift, covariance)
            shift = shift + step
            covariance = self._best_covariance(stats, shift)
            settled = last < math.inf and gain < 1e-28 * total
            if settled or last <= gain < 1e-14 * total or self._collapsed(covariance) is not None:
                break
            last = gain
        return self.structure.pack(stats.beta + shift, covariance)

    def score(self, theta: Vector, stats: Completed) -> Vector:
        beta, covariance = self.structure.unpack(theta)
        precision = invert(covariance)[0]
        cross, second = self._moments(stats, beta - stats.beta)
        excess = precision @ (second - self._sample.total * covariance) @ precision / 2
        of_beta = self._design.gradient(cross @ precision)
        return np.concatenate([of_beta, self._shape.pack_gradient(excess)])

    q_score = score

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        """Rows with no response are not cases here: their score is zero."""
        (beta, covariance), design, shape = self.structure.unpack(theta), self._design, self._shape
        cases = ~np.isnan(self._y).all(axis=1)
        x, y = self._x[cases], self._y[cases]
        mean_scores, precisions, owners = row_mean_scores(y - x @ design.matrix(beta), covariance)
        of_beta = (x[:, design.sources] * mean_scores[:, design.targets]) @ design.incidence
        spread = shape.outer_gradient(mean_scores) - shape.pack_gradient(precisions)[owners] / 2
        return np.hstack([of_beta, spread]), self._weights[cases]

    def complete_information(self, theta: Vector) -> Information:
        """diag(Σᵢ XᵢᵀΣ⁻¹Xᵢ, ½ m Σ⁻¹ ⊗ Σ⁻¹), where m counts the rows with no response too."""
        covariance = self.structure.unpack(theta)[1]
        of_beta = self._gls_matrix(invert(covariance)[0])
        spread = NormalInformation(covariance, self._sample.total, None)
        return BlockDiagonal([(self._size, of_beta), (self._shape.length, spread)])

    def q_information(self, theta: Vector, stats: Completed) -> Matrix:
        precision = invert(self.structure.unpack(theta)[1])[0]
        cross, second = self._moments(stats, np.zeros(self._size))
        spread = precision @ second @ precision - self._sample.total * precision / 2
        parts = precision, self._products, cross @ precision, spread
        return self._curvature(*(part[None] for part in parts))

    def observed_information(self, theta: Vector, stats: Completed) -> Matrix:
        (beta, covariance), sample = self.structure.unpack(theta), self._sample
        precisions = marginal_precisions(covariance, sample.observed)[0]
        mean_scores = sample.mean_scores(sample.residuals(self._design.matrix(beta)), precisions)
        spreads = (
            sample.products(mean_scores, mean_scores)
            - sample.counts[:, None, None] * precisions / 2
        )
        products, crosses = (
            sample.products(sample.x, sample.x),
            sample.products(sample.x, mean_scores),
        )
        return self._curvature(precisions, products, crosses, spreads)

    def fisher_information(self, theta: Vector) -> Matrix:
        """The expectation with each row's pattern held fixed."""
        sample = self._sample
        precisions = marginal_precisions(self.structure.unpack(theta)[1], sample.observed)[0]
        crosses = np.zeros((len(precisions), *self._design.enters.shape))
        spreads = sample.counts[:, None, None] * precisions / 2
        return self._curvature(precisions, sample.products(sample.x, sample.x), crosses, spreads)

    def degeneracy(self, theta: Vector) -> str | None:
        return self._singularity(self._collapsed(self.structure.unpack(theta)[1]))

    def why_broke_down(self, theta: Vector) -> str | None:
        matrix = self.structure.unpack(theta)[1]
        return self._singularity(collapsed_variable(matrix, self._variances, NEARLY_COLLAPSED))

    def _singularity(self, collapsed: int | None) -> str | None:
        if collapsed is None:
            return None
        return (
            f"the covariance is becoming singular: {self._design.responses[collapsed]!r} is fitted "
            "exactly by the predictors and the other responses, in the rows that have them all, "
            "and the likelihood is unbounded there; leave out a response or some predictors"
        )

    def centred_report(self, theta: Vector) -> Vector:
        beta = theta[: self._size]
        return np.concatenate([beta - self._effect_of_centres(beta), theta[self._size :]])

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The responses, with each missing one replaced by its mean given the rest of its row.

        One that needs a missing predictor stays missing.
        """
        (beta, covariance), design = self.structure.unpack(theta), self._design
        fitted = self._y_centre + np.nan_to_num(design.x - self._x_centre) @ design.matrix(beta)
        fitted[np.isnan(design.x) @ design.enters] = np.nan
        expected = fitted + impute_residuals(design.y - fitted, covariance)[0]
        filled = np.where(np.isnan(design.y), expected, design.y)
        return dict(zip(design.responses, filled.T, strict=True))

    @cached_property
    def observations(self) -> float:
        return float(self._sample.counts @ self._sample.observed.any(axis=1))

    def _scaled(self, matrix: Matrix) -> Matrix:
        return matrix * np.outer(np.sqrt(self._variances), np.sqrt(self._variances))

    def _collapsed(self, covariance: Matrix) -> int | None:
        return collapsed_variable(covariance, self._variances)

    def _effect_of_centres(self, beta: Vector) -> Vector:
        """What centring the predictors adds to β. Only the intercepts change."""
        return self._on_intercepts(self._x_centre @ self._design.matrix(beta))

    def _on_intercepts(self, values: Vector) -> Vector:
        """A β that has these intercepts, one for each response, and is otherwise zero."""
        coefficients = np.zeros(self._design.enters.shape)
        coefficients[0] = values
        return self._design.gradient(coefficients)

    def _moments(self, stats: Completed, shift: Vector) -> tuple[Matrix, Matrix]:
        """The expected Σ xeᵀ and Σ eeᵀ, for the residuals e at β = stats.beta + shift."""
        factor = self._sample.factor
        explained = stats.explained - factor @ self._design.matrix(shift)
        return factor.T @ explained, explained.T @ explained + stats.remainder

    def _gls_matrix(self, precision: Matrix) -> Matrix:
        return self._design.information(self._products[None], precision[None])

    def _gls_step(
        self, stats: Completed, shift: Vector, covariance: Matrix
    ) -> tuple[Vector, float]:
        """The step from stats.beta + shift to the best β for this Σ, and what it adds to Q."""
        precision = invert(covariance)[0]
        gradient = self._design.gradient(self._moments(stats, shift)[0] @ precision)
        step = solve(self._gls_matrix(precision), gradient)
        return step, float(step @ gradient) / 2

    def _best_covariance(self, stats: Completed, shift: Vector) -> Matrix:
        """The Σ that maximises Q. If singular it gets a ridge, so that `degeneracy` can say why."""
        covariance = self._moments(stats, shift)[1] / self._sample.total
        return covariance if positive_definite(covariance) else with_ridge(covariance)

    def _curvature(
        self, precisions: Matrix, products: Matrix, crosses: Matrix, spreads: Matrix
    ) -> Matrix:
        """Minus the Hessian of Σ ½ n log|P| − ½ eᵀPe, over groups of n rows with a precision P.

        For each group, the arguments hold P, Σ xxᵀ, Σ xeᵀP, and Σ PeeᵀP − ½ nP.
        """
        design, shape = self._design, self._shape
        cells = np.tensordot(crosses, precisions, axes=(0, 0))[design.sources, :, design.targets]
        mixed = design.incidence.T @ shape.pack_gradient((cells + cells.swapaxes(1, 2)) / 2)
        of_beta = design.information(products, precisions)
        return np.block([[of_beta, mixed], [mixed.T, shape.trace_form(precisions, spreads)]])

    def _least_squares(self) -> tuple[Vector, Vector]:
        """β and the residual variances from the observed cells, taken as uncorrelated."""
        design, sample = self._design, self._sample
        typical = typical_variances(self._y)
        precisions = marginal_precisions(np.diag(typical), sample.observed)[0]
        information = design.information(sample.products(sample.x, sample.x), precisions)
        require_independence(self.data, design.labels, information)
        responses = sample.residuals(design.matrix(np.zeros(self._size)))
        beta = solve(information, design.gradient(sample.x.T @ responses / typical))
        residuals = sample.residuals(design.matrix(beta))
        return beta, (residuals**2).sum(axis=0) / (sample.counts @ sample.observed)

    def _pattern_notes(self) -> list[str]:
        notes = unpaired_notes(self._sample.observed, self._design.responses)
        if empty := np.isnan(self._y).all(axis=1).sum():
            notes.append(
                f"Kept {empty} row{'' if empty == 1 else 's'} with no response in the complete "
                "data: such rows slow EM, and do not change the estimate."
            )
        return notes
