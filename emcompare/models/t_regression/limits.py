"""The two limits of a t regression: the scale collapses, or ν runs to infinity."""

import math
from functools import cached_property

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.shared.regression import fits_exactly
from emcompare.models.t_regression.cases import Cases, Reweighted
from emcompare.models.t_regression.degrees import dispersion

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
