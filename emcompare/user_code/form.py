"""θ as a user's functions see it: a number, an array, or a dict or tuple of those."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emcompare.errors import InputError, NotReal, located, unknown
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure


class Number(np.ndarray[Any, Any]):
    """A θ that is one number. It is a vector of one element that also serves as a float."""

    def __float__(self) -> float:
        return float(self.item())

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __format__(self, style: str) -> str:
        return format(float(self), style) if style else str(self)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return array.view(Number) if array.shape == (1,) else array[()]


class Record(np.ndarray[Any, Any]):
    """A θ that is a named tuple of numbers. It is a vector whose elements have those names too."""

    fields: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in self.fields:
            raise AttributeError(name)
        return self[self.fields.index(name)]

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return np.asarray(array)[()]


class Form:
    """Converts between the flat θ and values laid out like `example`."""

    def __init__(self, example: Any, constraints: Any = None) -> None:
        self._blocks: list[Block] = []
        lone = np.isscalar(example) or getattr(example, "ndim", None) == 0
        self._number = lone or (isinstance(example, Number) and example.shape == (1,))
        self._fields: tuple[str, ...] = getattr(example, "_fields", ())
        self._tree = self._grow([example] if lone else example, constraints, "")
        self.structure = Structure(*self._blocks)
        if not self.structure.size:
            raise InputError("it is empty")

    def flatten(self, value: Any, slack: float = 1e-6) -> Vector:
        """θ, from a value of this form. Each weight of a simplex may be off by `slack`."""
        arrays = list(self.arrays(value))
        for index, (block, array) in enumerate(zip(self._blocks, arrays, strict=True)):
            if fault := block.broken_tie(array, slack):
                raise InputError(f"{block.name}, a {block.constraint}, {fault}")
            if block.constraint == "simplex":
                arrays[index] = array / array.sum(axis=-1, keepdims=True)
        return self.structure.pack(*arrays)

    def arrays(self, value: Any) -> Iterator[Matrix]:
        """The array for each block, once it is known to have the right shape."""
        return _leaves(self._tree, value)

    def value(self, theta: Vector) -> Any:
        return self._assemble(self.structure.unpack(theta))

    def spread(self, numbers: Vector) -> Any:
        """A number for each element of θ, such as its standard error, laid out in this form."""
        full = numbers[self.elements]
        ends = np.cumsum([np.prod(block.shape, dtype=int) for block in self._blocks])
        parts = zip(self._blocks, np.split(full, ends[:-1]), strict=True)
        return self._assemble([part.reshape(block.shape) for block, part in parts])

    @property
    def elements(self) -> Indices:
        """For each element of the user's arrays, in turn and row by row, its place in θ."""
        places = []
        for block, place in self.structure.placed:
            own = np.arange(place.start, place.stop, dtype=float)
            places.append(block.unpack(own).ravel() if block.constraint == "covariance" else own)
        return np.concatenate(places).astype(np.intp)

    def _assemble(self, arrays: list[Matrix]) -> Any:
        if self._fields and isinstance(self._tree, Block):
            record = arrays[0].view(Record)
            record.fields = self._fields
            return record
        return arrays[0].view(Number) if self._number else _filled(self._tree, iter(arrays))

    def _grow(self, example: Any, constraints: Any, path: str) -> Any:
        """The tree of containers, with a Block in place of each array."""
        if isinstance(example, Mapping):
            given = _by_key(constraints, list(example), path)
            return {
                key: self._grow(each, given.get(key), f"{path}.{key}" if path else str(key))
                for key, each in example.items()
            }
        if _is_container(example, constraints):
            keys = list(getattr(example, "_fields", range(len(example))))
            given = _by_key(constraints, keys, path)
            names = (k if isinstance(k, str) else f"{path or 'theta'}[{k + 1}]" for k in keys)
            return _like(example, map(self._grow, example, map(given.get, keys), names))
        if not (constraints is None or isinstance(constraints, str)):
            raise InputError(f"{path or 'it'} is one array, so its constraint should be one word")
        constraint: Any = constraints
        self._blocks.append(Block(path or "theta", real(example, path).shape, constraint))
        return self._blocks[-1]


def real(value: Any, name: str = "") -> Matrix:
    """A fresh array of floats. Complex numbers are refused, never truncated."""
    with located(name):
        try:
            array = np.asarray(value)
            if value is None or array.dtype.kind not in "biufcO":
                raise TypeError
            if array.dtype.kind == "c" and array.imag.any():
                raise NotReal(
                    "complex numbers are not supported; keep the real and imaginary parts as two "
                    "arrays"
                )
            return np.array(array.real, dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{reprlib.repr(value)} is not numbers of one shape") from None


def _is_container(example: Any, constraints: Any) -> bool:
    """A list of numbers, or of like rows, is an array, and so is a bare tuple of numbers."""
    if not isinstance(example, list | tuple):
        return False
    if isinstance(constraints, list | tuple | Mapping):
        return True
    if isinstance(example, tuple):
        return not all(map(np.isscalar, example))
    try:
        return np.asarray(example).dtype == object
    except ValueError:
        return True


def _by_key(constraints: Any, keys: list[Any], path: str) -> Mapping[Any, Any]:
    if isinstance(constraints, list | tuple) and len(constraints) == len(keys):
        return dict(zip(keys, constraints, strict=True))
    if not isinstance(constraints, Mapping | None):
        raise InputError(
            f"{path or 'it'} has {len(keys)} parts, so `constraints` should name them in a dict, "
            f"or list {len(keys)} words or None, not {constraints!r}"
        )
    for key in constraints or ():
        if key not in keys:
            raise InputError(f"constraints: {unknown('part of θ', key, map(str, keys))}")
    return constraints or {}


def _leaves(tree: Any, value: Any) -> Iterator[Matrix]:
    if isinstance(tree, Block):
        array = real(value, tree.name)
        if array.shape != tree.shape:
            lengths = [length for length in tree.shape if length != 1]
            if list(array.squeeze().shape) != lengths:
                raise InputError(f"{tree.name} has shape {array.shape}, not shape {tree.shape}")
        yield array.reshape(tree.shape)
    elif isinstance(tree, dict):
        if not isinstance(value, Mapping) or value.keys() != tree.keys():
            found = list(value) if isinstance(value, Mapping) else type(value).__name__
            raise InputError(f"its shape should be a dict with the keys {list(tree)}, not {found}")
        for key, branch in tree.items():
            yield from _leaves(branch, value[key])
    else:
        if not isinstance(value, list | tuple | np.ndarray) or len(value) != len(tree):
            raise InputError(f"its shape should be {len(tree)} parts, not {reprlib.repr(value)}")
        for branch, each in zip(tree, value, strict=True):
            yield from _leaves(branch, each)


def _filled(tree: Any, arrays: Iterator[Matrix]) -> Any:
    if isinstance(tree, Block):
        return next(arrays)[()]
    if isinstance(tree, dict):
        return {key: _filled(branch, arrays) for key, branch in tree.items()}
    return _like(tree, (_filled(branch, arrays) for branch in tree))


def _like(sequence: Any, items: Iterator[Any]) -> Any:
    return getattr(sequence, "_make", type(sequence))(items)
