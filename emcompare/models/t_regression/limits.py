"""The two ways in which a t regression has no maximum: the scale collapses, or ν runs away."""

import math

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.shared.predictors import fits_exactly
from emcompare.models.t_regression.cases import Cases
from emcompare.models.t_regression.degrees import dispersion

_SUSPECT = 1e-3
"""A scale below this share of the typical least-squares residual is examined for collapse."""
_LADDER = (1280.0, 640.0, 320.0, 160.0, 80.0, 40.0, 20.0)
"""The values of ν at which the profile likelihood is examined, from the normal end down."""
_FLAT = 1e6
"""Beyond this ν, the slope of the likelihood is too slight for a stopping rule to see."""


class Collapse:
    """Detects a fit that closes in on a few cases.

    If k of the m cases lie exactly on the regression, ℓ grows like (k − (m − k)ν) log(1/σ) as the
    scale shrinks (Fernández and Steel 1999). The rows are read only once the scale is suspect.
    """

    def __init__(self, cases: Cases, normal: Vector) -> None:
        self._cases = cases
        typical = float(np.median(np.abs(cases.residuals(normal)))) / normal[-1]
        # An outlier inflates every least-squares residual, but not the response's own unit of 1.
        self._suspect = _SUSPECT * min(typical or 1.0, 1.0)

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


class Runaway:
    """Detects a ν that is bound for infinity, long before EM would carry it far.

    At the normal limit, the slope of the profile likelihood in 1/ν is m/4 times the excess
    kurtosis of the least-squares residuals. Where that is negative, the profile is followed down
    a ladder of ν for as long as it rises towards the limit. An iterate beyond the last such rung,
    and higher than the profile there, can climb to nothing but the limit.
    """

    def __init__(self, cases: Cases, normal: Vector) -> None:
        self._cases, self._rung, self._height = cases, math.inf, math.inf
        self._kurtosis = float(cases.frequencies @ cases.residuals(normal) ** 4) / cases.total
        line = normal
        for df in _LADDER if self._kurtosis < 3 else ():
            for _ in range(4):
                line = (stats := cases.sweep(line, df)).best_line(stats.products[0, 0])
            stats = cases.sweep(line, df)
            if stats.dispersion >= dispersion(df):
                break
            self._rung, self._height = df, stats.loglik

    def reason(self, line: Vector, df: float) -> str | None:
        if df > self._rung and self._cases.sweep(line, df).loglik > self._height:
            return (
                "df is running to infinity: the errors have lighter tails than any t distribution "
                f"(the least-squares residuals have kurtosis {self._kurtosis:.3g}, and the normal "
                "has 3); fix `df`, say at 4 for a robust fit, or use least squares"
            )
        if df > _FLAT:
            return (
                f"at df = {df:.3g} the t distribution cannot be told from the normal, and the "
                "likelihood is too flat to climb; start from a smaller df, or fix `df`"
            )
        return None
