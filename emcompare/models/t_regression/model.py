"""Linear regression with t-distributed errors."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Name, Positive
from emcompare.models.shared.origin import LocatedModel, choose_origin
from emcompare.models.shared.regression import (
    expand_predictors,
    resolve_predictors,
    screen_regression,
)
from emcompare.models.shared.screening import left_out, spread_over
from emcompare.models.t_regression.cases import (
    INFINITE,
    Cases,
    Collapse,
    NormalLimit,
    Reweighted,
    df_with_dispersion,
    dispersion,
    dispersion_slope,
)
from emcompare.parameters.blocks import Block, read_vector
from emcompare.parameters.structure import Structure

_STARTING_DF = 4.0
"""The value that Lange, Little and Taylor (1989) found to serve well when ν is not estimated."""


class TRegression(LocatedModel[Reweighted]):
    """Robust regression of one response on predictors and an intercept, with t errors.

    y = ζᵀz + σ e/√U, where e is standard normal and the missing U is χ²/ν. θ is Lange's (1995,
    §2.2) (β, α, ν) = (ζ/σ, 1/σ, ν), in which Q is concave, without ν if `df` fixes it. Unlike
    his, it refers to standardised columns: a linear change that leaves the iterates of EM, EM
    gradient and Titterington's algorithm as they were.

    With light tails the maximum is the normal fit, at ν = ∞. Unlike Lange's, our maps go straight
    there once no other maximum is within reach.

    In the code, a `line` is the vector (β, α), which gives the regression and its scale.
    Derivatives are worked out in the local coordinates of `_frame`, where they are simplest.
    """

    multimodal = True

    def __init__(
        self,
        data: Dataset,
        response: Name,
        predictors: list[Name] | None = None,
        df: Positive | None = None,
        titterington_matrix: Literal["corrected", "as_printed"] = "corrected",
    ) -> None:
        super().__init__(data)
        self._as_printed = titterington_matrix == "as_printed"
        response = data.resolve(response)
        if predictors is None:
            predictors = [name for name in data.names if name != response]
        predictors = resolve_predictors(data, "predictors", predictors, [response])
        responses = data.numbers(response, missing=True)
        complete = ~np.isnan(responses) & data.filled(predictors)
        predictors, design = expand_predictors(data, predictors, complete)
        values = np.column_stack([design, responses])
        self._complete, self._rows = complete, values[complete]
        self.notes = left_out(int(np.sum(~complete)), "with a missing response or predictor")
        values, frequencies = self._rows, data.weights[complete]
        used = complete & (data.weights > 0)
        screen_regression(
            data, response, predictors, design[used], responses[used], data.weights[used]
        )

        self._origin = choose_origin(values[:, -1:]).item()
        centred = np.column_stack([values[:, :-1], values[:, -1] - self._origin])
        self._cases = cases = Cases(centred, frequencies)
        self._products = (cases.design.T * cases.frequencies) @ cases.design
        self._normal = cases.normal_line(cases.frequencies)
        self._collapse = Collapse(cases, self._normal)
        self._limit = NormalLimit(cases, self._normal) if df is None else None
        self._fixed_df, self._size = df, len(predictors) + 1
        self.cm_blocks = 2 if df is None else 1
        coefficients = ["intercept", *(f"coefficient[{name}]" for name in predictors)]
        positive = ["1/scale", "df"] if df is None else ["1/scale"]
        self.structure = Structure(
            Block("", [f"{name}/scale" for name in coefficients]),
            Block("", positive, "positive", strict=True),
        )
        self.reported = [*coefficients, "scale", *positive[1:]]
        self.reported_constraints = self.structure.ranges
        self.report_origin = np.append(self._origin, np.zeros(len(self.reported) - 1))

    def start(
        self,
        coefficients: list[float] | None = None,
        scale: Positive | None = None,
        df: Positive | None = None,
    ) -> Vector:
        """By default least squares, the root mean square of the residuals, and ν = 4."""
        if self._fixed_df is not None and df not in (None, self._fixed_df):
            raise InputError(f"df cannot start at {df:g}: the model fixes it at {self._fixed_df:g}")
        cases, line = self._cases, self._normal
        if coefficients is not None:
            given = read_vector("coefficients (the intercept first)", coefficients, self._size)
            given[0] -= self._origin
            line = cases.to_line(given, cases.from_line(line)[1])
            line = line / cases.spread(line)
        if scale is not None:
            line = line * (cases.from_line(line)[1] / scale)
        return self._pack(line, df or _STARTING_DF)

    def random_start(self, rng: np.random.Generator) -> Vector:
        """A fit to a few rows, a scale up to 3 times smaller than its own, and ν of 1 to 16."""
        line = self._cases.elemental_line(rng)
        return self._pack(line * 3 ** rng.uniform(), 16 ** rng.uniform() ** 2)

    def e_step(self, theta: Vector) -> Reweighted:
        return self._cases.sweep(*self._unpack(theta))

    def loglik(self, theta: Vector, stats: Reweighted) -> float:
        return stats.loglik

    def m_step(self, theta: Vector, stats: Reweighted) -> Vector:
        """Weighted least squares for ζ and σ, and inner iterations for ν."""
        return self._update(theta, stats, stats.best_line(self._cases.total), stats.dispersion)

    def cm_step(self, theta: Vector, stats: Reweighted, block: int) -> Vector:
        """ζ and σ, then ν (Liu and Rubin 1995). Q separates, so only multicycle ECM is not EM."""
        if block == 0:
            return np.append(stats.best_line(self._cases.total), theta[self._size + 1 :])
        return self._update(theta, stats, theta[:-1], stats.dispersion)

    def px_step(self, theta: Vector, stats: Reweighted) -> Vector:
        """Liu, Rubin and Wu (1998): U is given a free mean, which is estimated by that of w."""
        weight = float(stats.products[0, 0])
        mean = weight / self._cases.total
        target = stats.dispersion - (mean - 1 - math.log(mean))
        return self._update(theta, stats, stats.best_line(weight), target)

    def score(self, theta: Vector, stats: Reweighted) -> Vector:
        df, total = self._unpack(theta)[1], self._cases.total
        local = np.append(-stats.products[-1], total / 2 * (dispersion(df) - stats.dispersion))
        local[-2] += total
        return local @ self._frame(theta)

    def q_score(self, theta: Vector, stats: Reweighted) -> Vector:
        return self.score(theta, stats.at(self._unpack(theta)[0]))

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        (line, df), cases = self._unpack(theta), self._cases
        r = cases.residuals(line)
        w = (df + 1) / (df + r**2)
        excess = (1 - r**2) / (df + r**2) + np.log1p(r**2 / df) - math.log1p(1 / df)
        of_df = (dispersion(df) - dispersion(df + 1) - excess) / 2
        local = np.column_stack([-(w * r)[:, None] * cases.design, 1 - w * r**2, of_df])
        return local @ self._frame(theta), cases.frequencies

    def q_information(self, theta: Vector, stats: Reweighted) -> Matrix:
        """Lange (1995, §2.2): Σ w (−z, y)(−z, y)ᵀ plus m/α² for α, and m ψ₁(ν/2)/4 − m/2ν for ν."""
        local = np.diag([*[0.0] * self._size, self._cases.total, 0.0])
        local[:-1, :-1] += stats.products
        return self._with_df(theta, local)

    def complete_information(self, theta: Vector) -> Matrix:
        """Titterington's matrix: Σ (−z, βᵀz/α)(−z, βᵀz/α)ᵀ plus 2m/α² for α, and ν as in Q.

        Lange (1995, §2.2) prints βᵀz where the mean of y, which is βᵀz/α, belongs. The option
        `titterington_matrix: as_printed` keeps that slip, and serves only to rerun his example.
        """
        local = np.diag([*[0.0] * self._size, 2 * self._cases.total, 0.0])
        if self._as_printed:
            local[:-1, :-1] += self._printed_products(theta)
        else:
            local[:-2, :-2] = self._products
        return self._with_df(theta, local)

    def fisher_information(self, theta: Vector) -> Matrix:
        """Lange, Little and Taylor (1989), with the ν term rearranged to keep its digits."""
        df, total = self._unpack(theta)[1], self._cases.total
        mixed = 2 / ((df + 1) * (df + 3))
        of_df = (dispersion_slope(df + 1) - dispersion_slope(df) - mixed / df) / 2
        local = np.zeros((self._size + 2, self._size + 2))
        local[:-2, :-2] = (df + 1) / (df + 3) * self._products
        local[-2:, -2:] = total * np.array([[2 * df / (df + 3), mixed], [mixed, of_df]])
        return self._in_theta(theta, local)

    def observed_information(self, theta: Vector, stats: Reweighted) -> Matrix:
        """Louis (1982): that of Q, less the variance of the complete score.

        Given y, U is gamma with shape (ν + 1)/2 and mean w, so Var U = 2w²/(ν + 1).
        """
        (line, df), cases = self._unpack(theta), self._cases
        r = cases.residuals(line)
        # The complete score is linear in U and log U. These are its slopes on U/w, and what
        # is left of log U has the same variance in every case.
        slopes = np.vstack([cases.design.T * r, r**2, (1 - r**2) / (2 * (df + 1))])
        slopes *= (df + 1) / (df + r**2)
        missing = 2 / (df + 1) * (slopes * cases.frequencies) @ slopes.T
        missing[-1, -1] -= cases.total / 2 * dispersion_slope(df + 1)
        local = np.diag([*[0.0] * self._size, cases.total, -cases.total / 2 * dispersion_slope(df)])
        local[:-1, :-1] += stats.products
        return self._in_theta(theta, local - missing)

    def degeneracy(self, theta: Vector) -> str | None:
        line, df = self._unpack(theta)
        obstacle = self._limit.obstacle(df) if self._limit else None
        return obstacle or self._collapse.reason(line, df)

    def boundary_reached(self, theta: Vector) -> str | None:
        return self._limit.description() if self._limit and self._is_normal(theta) else None

    def centred_report(self, theta: Vector) -> Vector:
        line, df = self._unpack(theta)
        df = math.inf if self._is_normal(theta) else df
        return self._pack(np.append(*self._cases.from_line(line)), df)

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """Each row's fitted value, residual and expected weight, which is small for an outlier."""
        line, df = self._unpack(theta)
        coefficients, scale = self._cases.from_line(line)
        fitted = self._origin + coefficients[0] + self._rows[:, :-1] @ coefficients[1:]
        residuals = self._rows[:, -1] - fitted
        weights = (df + 1) / (df + (residuals / scale) ** 2)
        columns = {"fitted": fitted, "residual": residuals, "weight": weights}
        return {name: spread_over(self._complete, each) for name, each in columns.items()}

    @cached_property
    def observations(self) -> float:
        return self._cases.total

    def _printed_products(self, theta: Vector) -> Matrix:
        """Σ (z, r)(z, r)ᵀ, where r is the residual of the response that Lange's matrix implies.

        That response is the fitted value over σ, in the units of the data. The right one is the
        fitted value itself, whose residual is 0.
        """
        cases = self._cases
        coefficients, scale = cases.from_line(self._unpack(theta)[0])
        fitted = self._origin + cases.given[:, :-1] @ coefficients
        columns = np.vstack([cases.design.T, (fitted / scale - fitted) / scale])
        return (columns * cases.frequencies) @ columns.T

    def _unpack(self, theta: Vector) -> tuple[Vector, float]:
        df = INFINITE if self._is_normal(theta) else self._fixed_df or float(theta[-1])
        return theta[: self._size + 1], df

    def _is_normal(self, theta: Vector) -> bool:
        return self._limit is not None and self._limit.reached(theta[-1])

    def _update(self, theta: Vector, stats: Reweighted, line: Vector, target: float) -> Vector:
        """θ from (β, α) and the ν whose dispersion is `target`, or else the normal fit."""
        if self._limit is None:
            return line
        if self._limit.attracts(theta[-1], stats):
            return self._limit.theta.copy()
        return np.append(line, df_with_dispersion(target))

    def _pack(self, line: Vector, df: float) -> Vector:
        return line if self._fixed_df else np.append(line, df)

    def _frame(self, theta: Vector) -> Matrix:
        """The derivative in θ of (−ζ/σ₀, log α, ν), where σ₀ is held at the present scale.

        In these coordinates, the gradient of the residual r is (z, r, 0). At the normal limit,
        ℓ does not depend on θ's ν.
        """
        size, line = self._size, theta[: self._size + 1]
        frame = -np.eye(size + 2)
        frame[:size, size] = line[:-1] / line[-1]
        frame[size, size], frame[-1, -1] = 1 / line[-1], not self._is_normal(theta)
        return frame[:, : len(theta)]

    def _in_theta(self, theta: Vector, local: Matrix) -> Matrix:
        frame = self._frame(theta)
        return frame.T @ local @ frame

    def _with_df(self, theta: Vector, local: Matrix) -> Matrix:
        """As `_in_theta`, with the complete information of ν, which is definite even at ν = ∞."""
        information = self._in_theta(theta, local)
        if self._limit:
            information[-1, -1] = -self._cases.total / 2 * dispersion_slope(float(theta[-1]))
        return information
