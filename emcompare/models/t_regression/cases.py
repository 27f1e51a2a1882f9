"""The data of a t regression, and what one pass over them yields."""

import math
from dataclasses import dataclass

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import solve
from emcompare.models.shared.regression import least_squares
from emcompare.models.shared.screening import medians, typical_variances
from emcompare.models.t_regression.degrees import dispersion, log_constant

_LEAST_SHARE_LEFT = 1e-15
"""A sum of squares found by subtraction is rounding error below this share of the total."""
_TINY_WEIGHT = 1e-10
"""The weight of the rows that a random start does not pass through."""
_LEAST_STARTING_SCALE = 1e-3
"""A judgement: a random start's scale is at least this share of the residuals' own."""


@dataclass(frozen=True, slots=True)
class Reweighted:
    """A pass at (β, α, ν), with residuals r = αy − βᵀz and weights w = (ν + 1)/(ν + r²)."""

    line: Vector
    """(β, α): the coefficients divided by the scale σ, and then 1/σ."""
    products: Matrix
    """Σ w (z, r)(z, r)ᵀ. The first element of z is 1, so the first element here is Σ w."""
    dispersion: float
    """The mean of E(U − 1 − log U | y), which is all that the M-step for ν needs."""
    loglik: float

    def at(self, line: Vector) -> "Reweighted":
        """The same weights, with the residuals of another (β, α)."""
        ratio, change = line[-1] / self.line[-1], np.eye(len(line))
        change[-1] = np.append(ratio * self.line[:-1] - line[:-1], ratio)
        return Reweighted(line, change @ self.products @ change.T, self.dispersion, math.nan)

    def best_line(self, divisor: float) -> Vector:
        """(β, α) by weighted least squares, with σ² the residual sum of squares over `divisor`."""
        cross, squares = self.products[-1, :-1], self.products[-1, -1]
        shift = solve(self.products[:-1, :-1], cross)
        # From a start far enough off, the difference is all rounding error, and may be negative.
        left = max(squares - cross @ shift, _LEAST_SHARE_LEFT * squares)
        return (self.line + np.append(shift, 0.0)) * math.sqrt(divisor / left)


class Cases:
    """The rows of a regression, with each column moved and scaled to standard units.

    The origin is the median and the unit a median absolute deviation, so no digits are lost to
    an outlier. Neither uses the frequencies, so θ means the same in every bootstrap sample.
    """

    def __init__(self, values: Matrix, frequencies: Vector) -> None:
        """`values` holds the predictors, then the response. No column may be constant."""
        self._centres = medians(values)
        self._units = np.sqrt(typical_variances(values))
        used = frequencies > 0
        ones, standard = np.ones(used.sum()), (values[used] - self._centres) / self._units
        self.given = np.column_stack([ones, values[used]])
        """The design and the response, in the user's units."""
        self.design = np.asfortranarray(np.column_stack([ones, standard[:, :-1]]))
        self.response = standard[:, -1].copy()
        self.frequencies = frequencies[used]
        self.total = float(self.frequencies.sum())

    def to_line(self, coefficients: Vector, scale: float) -> Vector:
        """(β, α) in standard units, from ζ and σ in the user's."""
        intercept = coefficients[0] + coefficients[1:] @ self._centres[:-1] - self._centres[-1]
        return np.append(intercept, np.append(coefficients[1:], 1.0) * self._units) / scale

    def from_line(self, line: Vector) -> tuple[Vector, float]:
        """The inverse of `to_line`."""
        scale = self._units[-1] / line[-1]
        slopes = scale * line[1:-1] / self._units[:-1]
        intercept = scale * line[0] + self._centres[-1] - slopes @ self._centres[:-1]
        return np.append(intercept, slopes), scale

    def normal_line(self, weights: Vector) -> Vector:
        """(β, α) by least squares with these weights, and the scale of all the residuals."""
        line = np.append(least_squares(self.design, self.response, weights), 1.0)
        return line / self.spread(line)

    def elemental_line(self, rng: np.random.Generator) -> Vector:
        """(β, α) through a few random rows (Rousseeuw 1984), with the median distance as its scale.

        The other rows have a tiny weight, which matters only if those few are collinear.
        """
        rows, size = self.design.shape
        count = min(rows - 1, size + rng.integers(2) * rng.integers(size + 2))
        chosen = rng.choice(rows, count, replace=False, p=self.frequencies / self.total)
        weights = np.full(rows, _TINY_WEIGHT)
        weights[chosen] = 1.0
        line = np.append(least_squares(self.design, self.response, weights), 1.0)
        distances = np.abs(np.delete(self.residuals(line), chosen))
        least = _LEAST_STARTING_SCALE * min(self.spread(line), 1.0)
        return line / max(float(np.median(distances)), least)

    def residuals(self, line: Vector) -> Vector:
        """r = αy − βᵀz, the residuals in units of the scale."""
        return line[-1] * self.response - self.design @ line[:-1]

    def spread(self, line: Vector) -> float:
        """The root mean square of r."""
        return math.sqrt(self.frequencies @ self.residuals(line) ** 2 / self.total)

    def sweep(self, line: Vector, df: float) -> Reweighted:
        """The E-step (Lange 1995): E(U | y) = w, and E(log U | y) = log w − dispersion(ν + 1)."""
        residuals, total = self.residuals(line), self.total
        squares = residuals * residuals
        shares = self.frequencies / (df + squares)
        columns = np.vstack([self.design.T, residuals])
        products = (columns * ((df + 1) * shares)) @ columns.T
        tails = float(self.frequencies @ np.log1p(squares / df))
        # Σ (w − 1 − log w), from terms that keep their digits when every w is close to 1.
        excess = float(shares @ (1 - squares)) + tails - total * math.log1p(1 / df)
        constant = log_constant(df) + math.log(line[-1] / self._units[-1])
        loglik = total * constant - (df + 1) / 2 * tails
        return Reweighted(line, products, dispersion(df + 1) + max(excess, 0.0) / total, loglik)
