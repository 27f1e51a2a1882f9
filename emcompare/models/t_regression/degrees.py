"""Functions of the t distribution's ν that stay accurate when it is large.

Each is a difference of nearly equal terms there, and is then taken from its asymptotic series
(Abramowitz and Stegun 1964, eqs. 6.1.40, 6.3.18 and 6.4.12).
"""

import math

from scipy.special import digamma, zeta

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
