"""θ as a user's functions see it: a number, an array, or a dict, tuple or dataclass of those.

Algorithms see θ as one flat vector. The *form* of θ is the nesting of containers that the user
chose, and `Form` converts between the two. It is held as a tree whose leaves are `Block`s.
"""

import copy
import dataclasses
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.rounding import DOUBLE
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure
from emcompare.user_code.containers import (
    LoneNumber,
    Record,
    aligned,
    has_labels,
    parameter_fields,
    require_same_settings,
)
from emcompare.user_code.numbers import real

_SUM_TOLERANCE = 1e-6
"""How far each weight that a map returns may be from a sum of 1: room for a user's small ridge."""


class _Fields(NamedTuple):
    """A dataclass in the tree: an instance to copy, and a branch for each of its parameters."""

    example: Any
    branches: dict[str, Any]


class Form:
    """Converts between the flat θ and values that are laid out like `example`."""

    def __init__(self, example: Any, constraints: Any = None) -> None:
        self._blocks: list[Block] = []
        self._labels: dict[Block, list[Any]] = {}
        """The axes of the first Series or DataFrame that was seen in each block's place."""
        lone = np.isscalar(example) or getattr(example, "ndim", None) == 0
        self._number = lone or (isinstance(example, LoneNumber) and example.shape == (1,))
        self._fields: tuple[str, ...] = getattr(example, "_fields", ())
        self._tree = self._grow([example] if lone else example, constraints, "")
        self.structure = Structure(*self._blocks)
        if not self.structure.size:
            raise InputError("it is empty")

    def flatten(
        self, value: Any, tolerance: float = _SUM_TOLERANCE, precision: float = DOUBLE
    ) -> Vector:
        """θ, from a value of this form. Each weight of a simplex may be off by that much."""
        arrays = self.arrays(value)
        for index, block in enumerate(self._blocks):
            arrays[index] = block.exact(arrays[index], tolerance, precision)
        return self.structure.pack(*arrays)

    def arrays(self, value: Any) -> list[Matrix]:
        """The array for each block, once it is known to have the right shape."""
        return list(map(self._array, self._blocks, self.leaves(value)))

    def leaves(self, value: Any) -> list[Any]:
        """What a value holds in the place of each block, as the user made it."""
        return _leaves(self._tree, value)

    def value(self, theta: Vector) -> Any:
        """θ in this form. Its arrays may be views of `theta`."""
        return self._assemble(self.structure.unpack(theta), is_theta=True)

    def spread(self, numbers: Vector) -> Any:
        """A number for each element of θ, such as its standard error, laid out in this form."""
        full = numbers[self.elements]
        ends = np.cumsum([np.prod(block.shape, dtype=int) for block in self._blocks])
        parts = zip(self._blocks, np.split(full, ends[:-1]), strict=True)
        return self._assemble([part.reshape(block.shape) for block, part in parts], is_theta=False)

    @property
    def elements(self) -> Indices:
        """For each element of the user's arrays, in turn and row by row, its place in θ."""
        places = []
        for block, place in self.structure.placed:
            own = np.arange(place.start, place.stop, dtype=float)
            places.append(block.unpack(own).ravel() if block.constraint == "covariance" else own)
        return np.concatenate(places).astype(np.intp)

    def _array(self, block: Block, leaf: Any) -> Matrix:
        if has_labels(leaf):
            leaf = aligned(leaf, self._labels.setdefault(block, leaf.axes), block.name)
        array = real(leaf, block.name)
        if array.shape == block.shape:
            return array
        if list(array.squeeze().shape) != [length for length in block.shape if length != 1]:
            raise InputError(f"{block.name} has shape {array.shape}, not shape {block.shape}")
        return array.reshape(block.shape)

    def _assemble(self, arrays: list[Matrix], is_theta: bool) -> Any:
        if self._fields and isinstance(self._tree, Block):
            record = arrays[0].view(Record)
            record.fields = self._fields
            return record
        if self._number:
            return arrays[0].view(LoneNumber)
        return _filled(self._tree, iter(arrays), is_theta)

    def _grow(self, example: Any, constraints: Any, path: str) -> Any:
        """The tree of containers, with a Block in place of each array."""
        if dataclasses.is_dataclass(example) and not isinstance(example, type):
            parameters = {name: getattr(example, name) for name in parameter_fields(example)}
            return _Fields(example, self._grow(parameters, constraints, path))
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
        self._blocks.append(block := Block(path or "theta", real(example, path).shape, constraint))
        if has_labels(example):
            self._labels[block] = example.axes
        return block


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


def _leaves(tree: Any, value: Any) -> list[Any]:
    if isinstance(tree, Block):
        return [value]
    if isinstance(tree, _Fields):
        if dataclasses.is_dataclass(value):
            require_same_settings(tree.example, value, tree.branches)
            value = {name: getattr(value, name) for name in tree.branches if hasattr(value, name)}
        return _leaves(tree.branches, value)
    if isinstance(tree, dict):
        if not isinstance(value, Mapping) or value.keys() != tree.keys():
            found = list(value) if isinstance(value, Mapping) else type(value).__name__
            raise InputError(f"its shape should be a dict with the keys {list(tree)}, not {found}")
        return [leaf for key, branch in tree.items() for leaf in _leaves(branch, value[key])]
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != len(tree):
        raise InputError(f"its shape should be {len(tree)} parts, not {reprlib.repr(value)}")
    return [leaf for pair in zip(tree, value, strict=True) for leaf in _leaves(*pair)]


def _filled(tree: Any, arrays: Iterator[Matrix], is_theta: bool) -> Any:
    if isinstance(tree, Block):
        return next(arrays)[()]
    if isinstance(tree, dict):
        return {key: _filled(branch, arrays, is_theta) for key, branch in tree.items()}
    if not isinstance(tree, _Fields):
        return _like(tree, (_filled(branch, arrays, is_theta) for branch in tree))
    values = _filled(tree.branches, arrays, is_theta)
    if is_theta:
        return dataclasses.replace(tree.example, **values)
    # Standard errors must not go through a constructor that checks or rescales a θ.
    instance = copy.copy(tree.example)
    for name, value in values.items():
        object.__setattr__(instance, name, value)
    return instance


def _like(sequence: Any, items: Iterator[Any]) -> Any:
    return getattr(sequence, "_make", type(sequence))(items)
