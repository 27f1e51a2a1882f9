"""Passes at a θ in which some probabilities or means are zero, where the score is still needed.

A pass finds expected counts, and each is a parameter times the partial derivative of ℓ in it. If
the parameter is zero, the derivative cannot be recovered from the count. So the pass is made with
such parameters raised to a tiny floor. That changes no digit of ℓ unless the data are all but
impossible without it, and `require_negligible` checks that they are not.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Matrix

_FLOOR = 1e-80
"""Far below rounding error, while a product of three such values is still a normal float."""
_NEGLIGIBLE = 1e-16
"""A change in ℓ that is below its rounding error."""
_FEWEST_CASES = 1e-10
"""Stands for no cases in a divisor. Any tiny number would do."""
_IMPOSSIBLE = "some of the data have next to no probability at this θ"


def floored(values: Matrix) -> Matrix:
    return np.maximum(values, _FLOOR)


def require_negligible(values: Matrix, partials: Matrix) -> None:
    """Refuse a pass in which flooring the values changed ℓ."""
    if not partials.sum(where=values < _FLOOR) * _FLOOR < _NEGLIGIBLE:
        raise FloatingPointError(_IMPOSSIBLE)


def require_possible(partials: Matrix) -> None:
    """Refuse a pass that divided by a probability of zero."""
    if not math.isfinite(partials.sum()):
        raise FloatingPointError(_IMPOSSIBLE)


def per_case(variances: Matrix, cases: Matrix) -> Matrix:
    """variances / cases, which stays finite for a parameter that no case informs."""
    return variances / np.maximum(cases, _FEWEST_CASES)


def ratio(counts: Matrix, totals: Matrix, otherwise: Matrix) -> Matrix:
    """counts / totals. Where a total is zero, the value is taken from `otherwise`."""
    return np.divide(counts, totals, out=otherwise.copy(), where=totals > 0)
