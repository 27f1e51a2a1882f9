"""Vector arithmetic for kernels: a `Lanes` is 32 floats, on which each operation acts at once.

A kernel written for one row of data thus does 32 rows, in whatever vector instructions the
processor has. The compiler can find such instructions for itself only in simple loops, and never
in one that calls the library's `exp` or `log`.

The operators + − × ÷ work on two `Lanes`, or on a `Lanes` and a float. Each function here is built
from LLVM instructions, and can be called only in a kernel.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from emcompare.foundation.arrays import Matrix

LANES = 32
"""Four of the widest registers, which keeps a processor busy while it waits for a result."""
NARROW = 8
"""The width of one such register, and of a narrow `Lanes`."""

_LN2 = math.log(2)
_EXP_SERIES = [_LN2**n / math.factorial(n) for n in range(14)]
"""Taylor's series of 2ˣ. For |x| ≤ 1/2, the first term that is left out is below 1e-17."""
_LOG_SERIES = [2 / n for n in range(1, 23, 2)]
"""The series of log((1 + x)/(1 − x))/x in x². For |x| < 0.172 it is as accurate."""
_BIAS, _FRACTION_BITS = 1023, 52
"""A float's bits are its binary exponent plus this bias, followed by its fraction."""
_FLOAT = ir.DoubleType()
_FLOATS, _BITS = ir.VectorType(_FLOAT, LANES), ir.VectorType(ir.IntType(64), LANES)
_FUSED = ("contract",)
"""Lets a product and a sum become one instruction. No sum is ever reordered."""


class Lanes(types.Type):  # type: ignore[misc]
    """The type, for numba."""

    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes({width})")
        self.vector = ir.VectorType(_FLOAT, width)


_WIDE, _NARROW = Lanes(LANES), Lanes(NARROW)
register_model(Lanes)(lambda manager, own: models.PrimitiveModel(manager, own, own.vector))


def intrinsic(definition: Callable[..., Any]) -> Any:
    """A function for kernels, whose definition returns its signature and how to generate it."""
    return extending.intrinsic(definition)


def work_space(rows: int, width: int = LANES) -> Matrix:
    """Zeros that begin on a cache line of 64 bytes, where vectors are quickest to load."""
    spare = np.zeros(rows * width + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + rows * width].reshape(rows, width)


def _define_operator(operation: Any, instruction: str) -> None:
    results = {
        pair: own
        for own in (_WIDE, _NARROW)
        for pair in ((own, own), (own, types.float64), (types.float64, own))
    }
    type_callable(operation)(lambda _: lambda x, y: results.get((x, y)))

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        operands = (_spread(builder, x, signature.return_type.vector) for x in given)
        return getattr(builder, instruction)(*operands, flags=_FUSED)

    for pair in results:
        lower_builtin(operation, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def spread(context: Any, value: Any) -> Any:
    """A float in every lane."""
    return _WIDE(types.float64), lambda _, builder, __, given: _spread(builder, given[0], _FLOATS)


@intrinsic
def load(context: Any, array: Any, row: Any) -> Any:
    """A row of a `work_space`."""
    return _WIDE(array, types.intp), _load


@intrinsic
def load_narrow(context: Any, array: Any, row: Any) -> Any:
    """A row of a `work_space` of width `NARROW`."""
    return _NARROW(array, types.intp), _load


@intrinsic
def store(context: Any, array: Any, row: Any, value: Any) -> Any:
    """Overwrite a row of a `work_space`."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _row(target, builder, array, given, value.vector), align=8)

    return types.void(array, types.intp, value), generate


@intrinsic
def accumulate(context: Any, array: Any, row: Any, left: Any, right: Any) -> Any:
    """Add the products of two `Lanes` to a row of a `work_space` of width `NARROW`."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> None:
        place = _row(target, builder, array, given, _NARROW.vector)
        total = builder.load(place, align=8)
        for first in range(0, LANES, NARROW):
            chosen = _indices(range(first, first + NARROW))
            factors = (builder.shuffle_vector(x, x, chosen) for x in given[2:])
            total = builder.fadd(total, builder.fmul(*factors, flags=_FUSED), flags=_FUSED)
        builder.store(total, place, align=8)

    return types.void(array, types.intp, _WIDE, _WIDE), generate


@intrinsic
def add_up(context: Any, value: Any) -> Any:
    """The sum of the lanes, in pairs."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        total = given[0]
        while half := total.type.count // 2:
            halves = _indices(range(half)), _indices(range(half, 2 * half))
            total = builder.fadd(*(builder.shuffle_vector(total, total, each) for each in halves))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(value), generate


@intrinsic
def larger(context: Any, left: Any, right: Any) -> Any:
    """The maximum in each lane, or the second argument if either is NaN."""
    return _WIDE(_WIDE, _WIDE), lambda target, builder, signature, given: _larger(builder, *given)


@intrinsic
def exp(context: Any, value: Any) -> Any:
    """eˣ for x ≤ 0, as 2ⁿ times a series. It is zero where it would be below 1e-308."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        power = _larger(builder, _FLOATS(-_BIAS), builder.fmul(given[0], _FLOATS(1 / _LN2)))
        # Adding 2⁵² rounds to a whole number, and leaves that number in the lowest bits.
        offset = _FLOATS(2.0**_FRACTION_BITS + _BIAS)
        rounded = builder.fadd(power, offset)
        series = _polynomial(
            builder, _EXP_SERIES, builder.fsub(power, builder.fsub(rounded, offset))
        )
        return builder.fmul(series, _power_of_two(builder, builder.bitcast(rounded, _BITS)))

    return _WIDE(_WIDE), generate


@intrinsic
def log(context: Any, value: Any) -> Any:
    """log x for 1 ≤ x < 1e300, as that of 2ⁿ times a number within a factor √2 of 1."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = builder.bitcast(builder.fmul(given[0], _FLOATS(math.sqrt(2))), _BITS)
        whole = builder.sub(builder.lshr(bits, _BITS(_FRACTION_BITS)), _BITS(_BIAS))
        rest = builder.fmul(given[0], _power_of_two(builder, builder.sub(_BITS(_BIAS), whole)))
        ratio = builder.fdiv(builder.fsub(rest, _FLOATS(1)), builder.fadd(rest, _FLOATS(1)))
        series = builder.fmul(ratio, _polynomial(builder, _LOG_SERIES, builder.fmul(ratio, ratio)))
        return builder.fadd(builder.fmul(builder.sitofp(whole, _FLOATS), _FLOATS(_LN2)), series)

    return _WIDE(_WIDE), generate


def _load(target: Any, builder: Any, signature: Any, given: Any) -> Any:
    place = _row(target, builder, signature.args[0], given, signature.return_type.vector)
    return builder.load(place, align=8)


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    if value.type == vector:
        return value
    first = builder.insert_element(vector(0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _indices([0] * vector.count))


def _indices(places: Sequence[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(places))(list(places))


def _row(target: Any, builder: Any, kind: Any, given: Any, vector: Any) -> Any:
    """A pointer into an array that is taken as rows of `vector`s. `given` has it, and the row."""
    data, row = target.make_array(kind)(target, builder, given[0]).data, given[1]
    place = builder.gep(data, [builder.mul(row, row.type(vector.count))])
    return builder.bitcast(place, vector.as_pointer())


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _power_of_two(builder: Any, biased: Any) -> Any:
    return builder.bitcast(builder.shl(biased, _BITS(_FRACTION_BITS)), _FLOATS)


def _polynomial(builder: Any, coefficients: Sequence[float], x: Any) -> Any:
    """By Horner's rule. The constant term comes first."""
    total = _FLOATS(coefficients[-1])
    for each in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x, flags=_FUSED), _FLOATS(each), flags=_FUSED)
    return total
