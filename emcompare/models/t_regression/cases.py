"""The data of a t regression, what a pass over them yields, and the limits that a fit may reach."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, zeta

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import solve
from emcompare.models.shared.regression import fits_exactly, least_squares
from emcompare.models.shared.screening import medians, typical_variances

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


# The two limits of a t regression: the scale collapses, or ν runs to infinity.

_SMALL_SCALE = 1e-3
"""A scale below this share of the typical least-squares residual is examined for collapse."""
_DF_GRID = (1280.0, 640.0, 320.0, 160.0, 80.0, 40.0, 20.0)
"""The values of ν at which the profile likelihood is examined, from the normal end down."""
_NEARLY_NORMAL = 1e6
"""Beyond this ν, the slope of the likelihood is too slight for a stopping rule to see."""
INFINITE = 1e30
"""A ν at which every formula has reached its limit, but for rounding."""
_STORED_INFINITY = 1e8
"""The finite value that stands in θ for an infinite ν."""


class Collapse:
    """Detects a fit whose scale goes to zero because it passes exactly through a few cases.

    If k of the m cases lie exactly on the regression, ℓ grows like (k − (m − k)ν) log(1/σ) as the
    scale shrinks (Fernández and Steel 1999). The rows are read only once the scale is tiny.
    """

    def __init__(self, cases: Cases, normal: Vector) -> None:
        self._cases = cases
        typical = float(np.median(np.abs(cases.residuals(normal)))) / normal[-1]
        # An outlier inflates every least-squares residual, but not the response's own unit of 1.
        self._suspect = _SMALL_SCALE * min(typical or 1.0, 1.0)

    def reason(self, line: Vector, df: float) -> str | None:
        if line[-1] * self._suspect < 1:
            return None
        cases = self._cases
        near = np.abs(cases.residuals(line)) < 1
        count, rows = float(cases.frequencies @ near), cases.given[near]
        if count < (cases.total - count) * df or not fits_exactly(rows[:, :-1], rows[:, -1]):
            return None
        cause = (
            f"the scale is collapsing to zero at df = {df:.3g}: the regression passes exactly "
            f"through {count:g} of the {cases.total:g} cases and takes the rest for outliers, "
            "and the likelihood is unbounded there"
        )
        least = count / max(cases.total - count, 1.0)
        return f"{cause}; try another start, or fix `df` at a value well above {least:.3g}"


class NormalLimit:
    """The fit at ν = ∞, which is a maximum if the errors have lighter tails than the normal's.

    There, the slope of the profile likelihood in 1/ν is m/4 times the excess kurtosis of the
    least-squares residuals. Where that is negative, any ν beyond `_NEARLY_NORMAL` stands for
    infinity.
    """

    def __init__(self, cases: Cases, normal: Vector) -> None:
        self._cases, self._normal = cases, normal
        self._kurtosis = float(cases.frequencies @ cases.residuals(normal) ** 4) / cases.total
        self.theta = np.append(normal, _STORED_INFINITY)

    def reached(self, df: float) -> bool:
        return df > _NEARLY_NORMAL and self._kurtosis < 3

    def attracts(self, df: float, stats: Reweighted) -> bool:
        """Whether the only maximum above this iterate is at ν = ∞, which EM would never reach."""
        if df <= _DF_GRID[-1] or self._kurtosis >= 3:
            return False
        least_df, lower_loglik, limit_loglik = self._rising_range
        return df > _NEARLY_NORMAL or (df > least_df and lower_loglik < stats.loglik < limit_loglik)

    def description(self) -> str:
        return (
            "df is infinite, so this is the normal fit by least squares: the errors have lighter "
            f"tails than any t distribution (their kurtosis is {self._kurtosis:.3g}, and the "
            "normal has 3); for a robust fit, fix `df`, say at 4"
        )

    def obstacle(self, df: float) -> str | None:
        """Why a run cannot go on from a huge ν, when the maximum is at a finite one."""
        if df <= _NEARLY_NORMAL or self._kurtosis < 3:
            return None
        return (
            f"at df = {df:.3g} the t distribution cannot be told from the normal, and the "
            "likelihood is too flat to climb; start from a smaller df, or fix `df`"
        )

    @cached_property
    def _rising_range(self) -> tuple[float, float, float]:
        """The least ν on the grid from which the profile rises all the way; ℓ there; ℓ at ∞."""
        cases, line, least_df, lower_loglik = self._cases, self._normal, math.inf, math.inf
        for df in _DF_GRID:
            for _ in range(4):
                line = (stats := cases.sweep(line, df)).best_line(stats.products[0, 0])
            stats = cases.sweep(line, df)
            if stats.dispersion >= dispersion(df):
                break
            least_df, lower_loglik = df, stats.loglik
        return least_df, lower_loglik, cases.sweep(self._normal, INFINITE).loglik


# Functions of the t distribution's ν that stay accurate when it is large.
#
# Each is a difference of nearly equal terms there, and is then taken from its asymptotic series
# (Abramowitz and Stegun 1964, eqs. 6.1.40, 6.3.18 and 6.4.12).

_LARGE = 40.0
"""From this ν on, the series are exact to rounding."""
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730}


def log_constant(df: float) -> float:
    """log Γ((ν + 1)/2) − log Γ(ν/2) − ½ log νπ: the log of the standard t density at zero."""
    if df < _LARGE:
        return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    series = sum(b * (2**k - 1) / (k * (k - 1)) * df ** (1 - k) for k, b in _BERNOULLI.items())
    return -series - math.log(2 * math.pi) / 2


def dispersion(df: float) -> float:
    """log(ν/2) − ψ(ν/2), which is E(U − 1 − log U) for U ~ χ²/ν. It lies between 1/ν and 2/ν."""
    if df < _LARGE:
        return math.log(df / 2) - float(digamma(df / 2))
    return 1 / df + sum(b / k * (2 / df) ** k for k, b in _BERNOULLI.items())


def dispersion_slope(df: float) -> float:
    """The derivative of `dispersion`: 1/ν − ½ ψ₁(ν/2), with the trigamma function."""
    if df < _LARGE:
        return 1 / df - float(zeta(2, df / 2)) / 2
    return -(1 / df + sum(b * (2 / df) ** k for k, b in _BERNOULLI.items())) / df


def df_with_dispersion(target: float) -> float:
    """The ν of a given `dispersion`, by Newton's method on the nearly linear 1/dispersion."""
    df = 1 / target
    for _ in range(20):
        value = dispersion(df)
        step = (1 - value / target) * value / dispersion_slope(df)
        df += step
        if abs(step) < 1e-9 * df:  # The error that is left is of the order of its square.
            break
    return df
