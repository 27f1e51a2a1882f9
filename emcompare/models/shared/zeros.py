"""Passes at a θ with elements at zero, where the score is still needed.

A pass finds an expected count, which is the element times ℓ's partial derivative in it. At zero
the derivative is lost. So the pass is made with such elements `lifted` to a floor, which changes
no digit of ℓ unless the data depend on them, and `require_negligible` checks that they do not.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Matrix

_FLOOR = 1e-80
_NEGLIGIBLE = 1e-16
_FEWEST_CASES = 1e-10
_IMPOSSIBLE = "some of the data have next to no probability at this θ"


def lifted(values: Matrix) -> Matrix:
    return np.maximum(values, _FLOOR)


def require_negligible(values: Matrix, partials: Matrix) -> None:
    """Refuse a pass in which lifting the values changed ℓ."""
    if not partials.sum(where=values < _FLOOR) * _FLOOR < _NEGLIGIBLE:
        raise FloatingPointError(_IMPOSSIBLE)


def require_possible(partials: Matrix) -> None:
    """Refuse a pass that divided by a probability of zero."""
    if not math.isfinite(partials.sum()):
        raise FloatingPointError(_IMPOSSIBLE)


def per_case(variances: Matrix, cases: Matrix) -> Matrix:
    """variances / cases, which stays finite for a parameter on which no case bears."""
    return variances / np.maximum(cases, _FEWEST_CASES)


def ratio(counts: Matrix, totals: Matrix, otherwise: Matrix) -> Matrix:
    """counts / totals. A parameter on which no case bears stays as it was."""
    return np.divide(counts, totals, out=otherwise.copy(), where=totals > 0)
