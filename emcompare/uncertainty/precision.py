"""How many digits of a covariance matrix are right (Jamshidian and Jennrich 2000, §5.1).

Their measure, PRE, is the number of right digits in the worst variance of any linear combination
of the parameters. So it does not change with the parameters' units.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from emcompare.foundation.arrays import Matrix
from emcompare.foundation.information import equilibrate

_MOST_DIGITS = 16.0
"""All that double precision holds."""
_LEAST_NORM = 1e-12
"""A smaller matrix is zero but for rounding, as EM's Jacobian is when no data are missing."""


def precision(approximation: Matrix, exact: Matrix) -> float | None:
    """PRE (eqs. 6 and 7): −log₁₀ of the worst relative error in the variance of any lᵀθ̂."""
    return _digits((approximation + approximation.T) / 2 - exact, exact)


def estimated_precision(approximation: Matrix) -> float | None:
    """Eq. 8: PRE as judged from the asymmetry, which is pure error. None if there is none."""
    skew = (approximation - approximation.T) / 2
    return _digits(skew, approximation - skew) if skew.any() else None


def norm_precision(approximation: Matrix, exact: Matrix) -> float | None:
    """p of §5.3: −log₁₀ of the relative error in the spectral norm."""
    size = np.linalg.norm(exact, 2)
    if size <= _LEAST_NORM:
        return None
    return _to_digits(np.linalg.norm(approximation - exact, 2) / size)


def _digits(error: Matrix, reference: Matrix) -> float | None:
    """From the norm of L⁻¹EL⁻ᵀ, where the reference is LLᵀ. None if that does not exist."""
    if not np.isfinite(error).all():
        return None
    scaled, scales = equilibrate(reference)
    try:
        root = np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return None
    half = solve_triangular(root, error / np.outer(scales, scales), lower=True)
    return _to_digits(np.linalg.norm(solve_triangular(root, half.T, lower=True), 2))


def _to_digits(relative_error: float | np.floating) -> float:
    return min(-math.log10(relative_error), _MOST_DIGITS) if relative_error else _MOST_DIGITS
