"""The numbers that a user's code gives us: as floats, and with the precision they were made in."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from emcompare.errors import InputError, NotReal
from emcompare.foundation.arrays import Matrix
from emcompare.foundation.rounding import DOUBLE, SINGLE

_CALLS_INSPECTED = 2
"""A function's precision is judged from its first results only. Later on, exact arithmetic such as
repeated halving can also produce numbers that fill a single-precision mantissa."""
_LONG_MANTISSA = 2**16
"""A number with more significant bits than this power of two has is unlikely to have been typed."""


def real(value: Any, name: str = "") -> Matrix:
    """The value as an array of floats, which may share its memory. Complex numbers are refused."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    where = f"{name}: " if name else ""
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufcO":
            raise TypeError
        if array.dtype.kind == "c":
            if array.imag.any():
                raise NotReal(
                    f"{where}complex numbers are not supported; keep the real and imaginary parts "
                    "as two arrays"
                )
            array = array.real
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{where}{reprlib.repr(value)} is not numbers of one shape") from None


class PrecisionGauge:
    """Learns the precision of one function from the arrays that it returns.

    Their type usually tells. But `float(x)` and PyTorch's `x.item()` turn a single-precision number
    into a double, so we also look for long numbers that single precision holds exactly. One result
    that it cannot hold proves that guess wrong.
    """

    def __init__(self) -> None:
        self.precision = DOUBLE
        self.undecided = True
        """Whether it still needs to see results."""
        self._calls = 0

    def see(self, results: Sequence[Any]) -> None:
        values = np.concatenate([real(each) for each in results], axis=None)
        floats = [dtype for each in results if (dtype := np.asarray(each).dtype).kind == "f"]
        typed = max((float(np.finfo(each).eps) for each in floats), default=DOUBLE)
        values = values[np.isfinite(values)]
        self._calls += 1
        with np.errstate(over="ignore"):
            fits_single = np.array_equal(values.astype(np.float32), values)
        if typed > DOUBLE or not fits_single:
            self.precision, self.undecided = max(typed, DOUBLE), False
        elif self.precision == DOUBLE:
            if (np.frexp(values)[0] * _LONG_MANTISSA % 1).any():
                self.precision = SINGLE
            else:
                self.undecided = self._calls < _CALLS_INSPECTED
