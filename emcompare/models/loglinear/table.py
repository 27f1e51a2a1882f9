"""The layout of a contingency table: its cells, their names, and sums over them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Vector

Axes: TypeAlias = frozenset[int]
"""A set of factors, by their places among the columns."""
Grid: TypeAlias = NDArray[np.float64]
"""A table or one of its margins, with an axis per factor, so that the two broadcast."""
Incidence: TypeAlias = Any
"""A matrix of zeros and ones: an array if it is small, and otherwise a sparse array."""

UNCLASSIFIED = -1

_MOST_CELLS = 5_000_000
"""A judgement: one table of this size takes 40 MB, and a fit holds a few dozen."""
_MOST_FACTORS = 32
"""A table has an axis for each factor, and NumPy 1 allows an array no more axes than this."""
_MOST_ENTRIES = 50_000_000
"""A judgement: an array of this many floats takes 400 MB."""
_SMALL_TABLE = 500
"""Up to this many cells, a margin is summed in one call. It affects only the speed."""
_SMALL_MATRIX = 10_000
"""Up to this many elements, an incidence matrix is dense. It affects only the speed."""


def require_room(entries: float, what: str, remedy: str) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if entries > _MOST_ENTRIES:
        raise InputError(
            f"{what} is too large for memory: it needs {entries:,.0f} numbers, and the limit is "
            f"{_MOST_ENTRIES:,}; {remedy}"
        )


def require_small_table(sizes: Mapping[str, int]) -> None:
    """Refuse a table that is too large, given each factor's number of levels."""
    if len(sizes) > _MOST_FACTORS:
        excess = f"{len(sizes)} factors, and the limit is {_MOST_FACTORS}"
    elif (cells := math.prod(sizes.values())) > _MOST_CELLS:
        shape = " × ".join(f"{size} ({name})" for name, size in sizes.items())
        excess = f"{shape} = {cells:,} cells, and the limit is {_MOST_CELLS:,}"
    else:
        return
    raise InputError(
        f"the table is too large for memory: it has {excess}. Every column is a factor: pick "
        "some with `columns`, name a column of row counts with `frequency`, or merge levels"
    )


class Table:
    """Factors and their levels. Values by cell are flat vectors, the first factor fastest."""

    def __init__(self, levels: Mapping[str, Sequence[str]]) -> None:
        require_small_table({name: len(each) for name, each in levels.items()})
        self.factors, self.levels = list(levels), list(levels.values())
        self.shape = tuple(map(len, self.levels))
        self.cells = math.prod(self.shape)
        self.strides = np.cumprod((1, *self.shape[:-1]))
        self.axes = frozenset(range(len(self.shape)))
        self.varying = frozenset(axis for axis in self.axes if self.shape[axis] > 1)
        """The factors that have more than one level."""

    def grid(self, values: Vector) -> Grid:
        """A view of the values by cell. Writing to it changes them."""
        return values.reshape(self.shape, order="F")

    def margin(self, values: Vector, kept: Axes) -> Grid:
        """The sums over every factor but those `kept`."""
        sums = self.grid(values)
        if self.cells <= _SMALL_TABLE:
            return np.add.reduce(sums, axis=tuple(self.axes - kept), keepdims=True)
        # One factor at a time, the slowest first, NumPy adds long runs of adjacent cells.
        for axis in sorted(self.axes - kept, reverse=True):
            sums = sums.sum(axis=axis, keepdims=True)
        return sums

    def margin_shape(self, kept: Axes) -> tuple[int, ...]:
        return tuple(size if axis in kept else 1 for axis, size in enumerate(self.shape))

    def codes(self, cells: Indices) -> Indices:
        """A row for each of these cells, holding its level of each factor."""
        return cells[:, None] // self.strides % self.shape

    def margin_codes(self, kept: Axes) -> Indices:
        """A row for each cell of a margin, unclassified on the other factors."""
        codes = np.argwhere(np.ones(self.margin_shape(kept), dtype=bool))
        codes[:, sorted(self.axes - kept)] = UNCLASSIFIED
        return codes

    def entries(self, codes: Indices) -> float:
        """The number of ones in the `incidence` of these rows."""
        return float(np.where(codes == UNCLASSIFIED, self.shape, 1).prod(axis=1).sum())

    def incidence(self, codes: Indices) -> Incidence:
        """For each row of levels, some of them unclassified, the cells that agree with it."""
        rows = np.arange(len(codes), dtype=np.int32)
        cells = (codes.clip(0) @ self.strides).astype(np.int32)
        for axis, size in enumerate(self.shape):
            free = (codes[:, axis] == UNCLASSIFIED)[rows]
            shifts = np.arange(1, size, dtype=np.int32) * int(self.strides[axis])
            rows = np.append(rows, rows[free].repeat(size - 1))
            cells = np.append(cells, cells[free, None] + shifts)
        if len(codes) * self.cells > _SMALL_MATRIX:
            return csr_array((np.ones(len(rows)), (rows, cells)), shape=(len(codes), self.cells))
        matrix = np.zeros((len(codes), self.cells))
        matrix[rows, cells] = 1
        return matrix

    def cell_names(self) -> list[str]:
        """Such as p[A,less,died]."""
        slowest_first = [list(map(_quoted, levels)) for levels in reversed(self.levels)]
        return [f"p[{','.join(reversed(cell))}]" for cell in itertools.product(*slowest_first)]

    def describe(self, codes: Sequence[int]) -> str:
        """Such as clinic=B,care=more: the levels of the factors that are classified."""
        return ",".join(
            f"{factor}={_quoted(levels[code])}"
            for factor, levels, code in zip(self.factors, self.levels, codes, strict=True)
            if code != UNCLASSIFIED
        )

    def listing(self, axes: Axes) -> str:
        return ", ".join(repr(self.factors[axis]) for axis in sorted(axes))


def _quoted(level: str) -> str:
    """A comma inside a level could give two cells the same name."""
    return repr(level) if "," in level else level
