"""Linear regression with t-distributed errors."""

import math

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Name, Positive
from emcompare.models.base import Model
from emcompare.models.shared.predictors import (
    require_distinct_effects,
    require_residuals,
    resolve_predictors,
)
from emcompare.models.shared.screening import left_out, read_vector, require_rows
from emcompare.models.t_regression.cases import Cases, Reweighted
from emcompare.models.t_regression.degrees import df_with_dispersion, dispersion, dispersion_slope
from emcompare.models.t_regression.limits import Collapse, Runaway

_STARTING_DF = 4.0
"""The value that Lange, Little and Taylor (1989) found to serve well when ν is not estimated."""


class TRegression(Model[Reweighted]):
    """Robust regression of one response on predictors and an intercept, with t errors.

    y = ζᵀz + σ e/√U, where e is standard normal and the missing U is χ²/ν. θ is Lange's (1995,
    §2.2) (β, α, ν) = (ζ/σ, 1/σ, ν), in which Q is concave, without ν if `df` fixes it. Unlike
    his, it refers to standardised columns: a linear change that leaves the iterates of EM, EM
    gradient and Titterington's algorithm as they were.

    Derivatives are worked out in the local coordinates of `_frame`, where they are simplest.
    """

    def __init__(
        self,
        data: Dataset,
        response: Name,
        predictors: list[Name] | None = None,
        df: Positive | None = None,
    ) -> None:
        super().__init__(data)
        response = data.resolve(response)
        if predictors is None:
            predictors = [name for name in data.names if name != response]
        predictors = resolve_predictors(data, "predictors", predictors, [response])
        values = data.matrix([*predictors, response], missing=True)
        complete = ~np.isnan(values).any(axis=1)
        self.notes = left_out(int(np.sum(~complete)), "with a missing response or predictor")
        values, frequencies = values[complete], data.weights[complete]
        _screen(data, response, predictors, values[frequencies > 0], frequencies[frequencies > 0])

        self._cases = cases = Cases(values, frequencies)
        self._products = (cases.design.T * cases.frequencies) @ cases.design
        self._normal = cases.normal_line(cases.frequencies)
        self._collapse = Collapse(cases, self._normal)
        self._runaway = Runaway(cases, self._normal) if df is None else None
        self._fixed_df, self._size = df, len(predictors) + 1
        self.cm_blocks = 2 if df is None else 1
        coefficients = ["intercept", *(f"coefficient[{name}]" for name in predictors)]
        estimated = ["df"] if df is None else []
        self.parameters = [f"{name}/scale" for name in (*coefficients, "1")] + estimated
        self._reported = [*coefficients, "scale", *estimated]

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
            line = cases.to_line(given, cases.from_line(line)[1])
            line = line / cases.spread(line)
        if scale is not None:
            line = line * (cases.from_line(line)[1] / scale)
        return self._pack(line, df or _STARTING_DF)

    def random_start(self, rng: np.random.Generator) -> Vector:
        """Least squares with random weights, a scale up to 4 times smaller, and ν of 1 to 16."""
        frequencies = self._cases.frequencies
        line = self._cases.normal_line(frequencies * rng.exponential(size=len(frequencies)) ** 3)
        return self._pack(line * 4 ** rng.uniform(), 16 ** rng.uniform())

    def feasible(self, theta: Vector) -> bool:
        return min(theta[self._size :].tolist()) > 0

    def e_step(self, theta: Vector) -> Reweighted:
        return self._cases.sweep(*self._unpack(theta))

    def loglik(self, theta: Vector, stats: Reweighted) -> float:
        return stats.loglik

    def m_step(self, theta: Vector, stats: Reweighted) -> Vector:
        """Weighted least squares for ζ and σ, and inner iterations for ν."""
        df = self._fixed_df or df_with_dispersion(stats.dispersion)
        return self._pack(stats.best_line(self._cases.total), df)

    def cm_step(self, theta: Vector, stats: Reweighted, block: int) -> Vector:
        """ζ and σ, then ν (Liu and Rubin 1995). Q separates, so only multicycle ECM is not EM."""
        line, df = self._unpack(theta)
        if block == 0:
            return self._pack(stats.best_line(self._cases.total), df)
        return self._pack(line, df_with_dispersion(stats.dispersion))

    def px_step(self, theta: Vector, stats: Reweighted) -> Vector:
        """Liu, Rubin and Wu (1998): U is given a free mean, which is estimated by that of w."""
        weight = float(stats.products[0, 0])
        mean = weight / self._cases.total
        df = self._fixed_df or df_with_dispersion(stats.dispersion - (mean - 1 - math.log(mean)))
        return self._pack(stats.best_line(weight), df)

    def score(self, theta: Vector, stats: Reweighted) -> Vector:
        (line, df), total = self._unpack(theta), self._cases.total
        local = np.append(-stats.products[-1], total / 2 * (dispersion(df) - stats.dispersion))
        local[-2] += total
        return local @ self._frame(line)

    def q_score(self, theta: Vector, stats: Reweighted) -> Vector:
        return self.score(theta, stats.at(self._unpack(theta)[0]))

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        (line, df), cases = self._unpack(theta), self._cases
        r = cases.residuals(line)
        w = (df + 1) / (df + r**2)
        excess = (1 - r**2) / (df + r**2) + np.log1p(r**2 / df) - math.log1p(1 / df)
        of_df = (dispersion(df) - dispersion(df + 1) - excess) / 2
        local = np.column_stack([-(w * r)[:, None] * cases.design, 1 - w * r**2, of_df])
        return local @ self._frame(line), cases.frequencies

    def q_information(self, theta: Vector, stats: Reweighted) -> Matrix:
        """Lange (1995, §2.2): Σ w (−z, y)(−z, y)ᵀ plus m/α² for α, and m ψ₁(ν/2)/4 − m/2ν for ν."""
        (line, df), total = self._unpack(theta), self._cases.total
        local = np.diag([*[0.0] * self._size, total, -total / 2 * dispersion_slope(df)])
        local[:-1, :-1] += stats.products
        return self._in_theta(line, local)

    def complete_information(self, theta: Vector) -> Matrix:
        """Titterington's matrix: Σ (−z, βᵀz/α)(−z, βᵀz/α)ᵀ plus 2m/α² for α, and ν as in Q.

        Lange (1995, §2.2) prints βᵀz where the mean of y, which is βᵀz/α, belongs.
        """
        (line, df), total = self._unpack(theta), self._cases.total
        local = np.diag([*[0.0] * self._size, 2 * total, -total / 2 * dispersion_slope(df)])
        local[:-2, :-2] = self._products
        return self._in_theta(line, local)

    def fisher_information(self, theta: Vector) -> Matrix:
        """Lange, Little and Taylor (1989), with the ν term rearranged to keep its digits."""
        (line, df), total = self._unpack(theta), self._cases.total
        mixed = 2 / ((df + 1) * (df + 3))
        of_df = (dispersion_slope(df + 1) - dispersion_slope(df) - mixed / df) / 2
        local = np.zeros((self._size + 2, self._size + 2))
        local[:-2, :-2] = (df + 1) / (df + 3) * self._products
        local[-2:, -2:] = total * np.array([[2 * df / (df + 3), mixed], [mixed, of_df]])
        return self._in_theta(line, local)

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
        return self.q_information(theta, stats) - self._in_theta(line, missing)

    def degeneracy(self, theta: Vector) -> str | None:
        line, df = self._unpack(theta)
        runaway = self._runaway.reason(line, df) if self._runaway else None
        return runaway or self._collapse.reason(line, df)

    @property
    def reported(self) -> list[str]:
        return self._reported

    def report(self, theta: Vector) -> Vector:
        line, df = self._unpack(theta)
        return self._pack(np.append(*self._cases.from_line(line)), df)

    @property
    def observations(self) -> float:
        return self._cases.total

    def _unpack(self, theta: Vector) -> tuple[Vector, float]:
        return theta[: self._size + 1], self._fixed_df or float(theta[-1])

    def _pack(self, line: Vector, df: float) -> Vector:
        return line if self._fixed_df else np.append(line, df)

    def _frame(self, line: Vector) -> Matrix:
        """The derivative in θ of (−ζ/σ₀, log α, ν), where σ₀ is held at the present scale.

        In these coordinates, the gradient of the residual r is (z, r, 0).
        """
        size = self._size
        frame = -np.eye(size + 2)
        frame[:size, size] = line[:-1] / line[-1]
        frame[size, size], frame[-1, -1] = 1 / line[-1], 1.0
        return frame[:, : len(self.parameters)]

    def _in_theta(self, line: Vector, local: Matrix) -> Matrix:
        frame = self._frame(line)
        return frame.T @ local @ frame


def _screen(
    data: Dataset, response: str, predictors: list[str], values: Matrix, frequencies: Vector
) -> None:
    """Refuse data that cannot determine the coefficients and the scale."""
    size = len(predictors) + 1
    purpose = f"a regression with {size} coefficient{'s' if size > 1 else ''} and a scale"
    require_rows(data, len(values), size + 1, purpose)
    require_distinct_effects(data, predictors, values[:, :-1], frequencies, intercept=True)
    design = np.column_stack([np.ones(len(values)), values[:, :-1]])
    require_residuals(data, response, design, values[:, -1])
