"""How small a difference can be put down to rounding error.

A *precision* is a machine epsilon: the gap between 1 and the next number of a floating-point type.
We compute in double precision, but a user's functions may not. JAX and PyTorch use single precision
by default. So each threshold here takes the precision of the numbers that it is applied to.
"""

import numpy as np

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)

_ULPS_OF_A_SUM = 45
"""ℓ is a sum of many terms, each of which is rounded. On the built-in models its error is a few
units in the last place, and this allows ten times that. In double precision it gives 1e-14."""
_ULPS_OF_A_STEP = 4
"""An element of the EM map is a ratio of sums, and so is right to a few units in the last place."""


def rounding_of_sum(total: float, precision: float = DOUBLE) -> float:
    """A change this small in a sum such as ℓ may be rounding error.

    The 1 that is added covers a sum whose terms cancel to nearly zero.
    """
    return _ULPS_OF_A_SUM * precision * (1 + abs(total))


def rounding_of_step(size: float, precision: float = DOUBLE) -> float:
    """A step of the map this short, from a θ of this size, may be rounding error."""
    return _ULPS_OF_A_STEP * precision * size


def precision_name(precision: float) -> str:
    """`double`, `single` or `half`, for a message."""
    return "double" if precision <= DOUBLE else "single" if precision <= SINGLE else "half"
