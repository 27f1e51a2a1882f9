"""A contingency table: its layout, the interactions of its factors, and its counts."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.models.shared.screening import read_factor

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


class ContingencyTable:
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


# The generating class of a hierarchical log-linear model, and whether it is decomposable.


class GeneratingClass:
    """The maximal interactions of a model, in the order given."""

    def __init__(self, table: ContingencyTable, interactions: Iterable[Axes]) -> None:
        self._table = table
        distinct = dict.fromkeys(each & table.varying for each in interactions)
        self.generators = [e for e in distinct if e and not any(e < other for other in distinct)]
        if not self.generators:
            raise InputError(
                "there is nothing to estimate: no generator names a factor with two or more levels"
            )
        self.separators = _separators(self.generators)
        """With repeats, as eq. 3 of Kuroda et al. (2008) counts them; None if not decomposable."""

    @classmethod
    def named(
        cls, table: ContingencyTable, data: Dataset, names: Sequence[Sequence[str]] | None
    ) -> "GeneratingClass":
        """From lists of column names. None is the saturated model."""
        if names is None:
            return cls(table, [table.axes])
        with located("generators"):
            places = [[table.factors.index(data.resolve(name)) for name in each] for each in names]
        return cls(table, map(frozenset, places))

    @property
    def unused(self) -> Axes:
        """The factors that are in no generator, and so have equally likely levels."""
        return self._table.varying.difference(*self.generators)

    def inclusion_exclusion(self) -> dict[Axes, int]:
        """The generators and their intersections, with multiples that count each term once."""
        sets: set[Axes] = set()
        for generator in self.generators:
            sets |= {generator, *(generator & each for each in sets)}
        multiples: dict[Axes, int] = {}
        for each in sorted(sets, key=lambda axes: (-len(axes), sorted(axes))):
            multiples[each] = 1 - sum(n for larger, n in multiples.items() if each < larger)
        return multiples

    def random_logs(self, rng: np.random.Generator) -> Vector:
        """The logs of a table in the model: a sum of normal terms, of variance 1 in each cell."""
        logs = np.zeros(self._table.cells)
        for generator in self.generators:
            self._table.grid(logs)[...] += rng.normal(size=self._table.margin_shape(generator))
        return logs / math.sqrt(len(self.generators))


def _separators(generators: list[Axes]) -> list[Axes] | None:
    """Peel off, one by one, a generator that meets all the rest inside a single one of them.

    Read backwards, that is an order with the running intersection property. The peeling comes to
    an end if and only if the class is decomposable (Graham 1979).
    """
    remaining, separators = list(generators), []
    while len(remaining) > 1:
        for generator in remaining:
            rest = [other for other in remaining if other != generator]
            shared = generator & frozenset().union(*rest)
            if any(shared <= other for other in rest):
                separators.append(shared)
                remaining = rest
                break
        else:
            return None
    return separators


# The data of a log-linear model, reduced to one count for each partly classified cell.

_NAMES_OF_COUNTS = {"n", "count", "counts", "freq", "frequency", "weight", "cases"}
_LARGE_MEAN = 10
"""Above this mean, two terms in 1/μ give the mean deviance of a count to within 0.001."""


def merge_rows(table: ContingencyTable, codes: Indices, cases: Vector) -> tuple[Indices, Vector]:
    """The distinct rows of levels that have any cases, and the cases of each."""
    keys = (codes - UNCLASSIFIED) @ np.cumprod((1, *np.add(table.shape[:-1], 1)))
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(groups, cases)
    return codes[firsts[totals > 0]], totals[totals > 0].astype(float)


def mean_deviances(means: Vector) -> Vector:
    """The mean of 2(y log(y/μ) − y + μ), for a Poisson count y with each of these means μ."""
    values, small = 1 + (1 + 1 / means) / (6 * means), means < _LARGE_MEAN
    mean, chance = means[small], np.exp(-means[small])
    total = -mean * np.log(mean)
    for count in range(1, 4 * _LARGE_MEAN):
        chance *= mean / count
        total += chance * count * math.log(count)
    values[small] = 2 * total
    return values


class Counts:
    """The full table and all the supplemental tables, as a list of their occupied cells."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        factors = {name: read_factor(data, name) for name in data.names}
        with located(data.source):
            for name, (_, levels) in factors.items():
                if not levels:
                    raise InputError(
                        f"column {name!r} is never classified; leave it out with `columns`"
                    )
            self.table = table = ContingencyTable(
                {name: levels for name, (_, levels) in factors.items()}
            )
            if not table.varying:
                raise InputError("there is nothing to estimate: every column has just one level")
            rows = np.column_stack([codes for codes, _ in factors.values()])
            rows[:, sorted(table.axes - table.varying)] = 0
            codes, cases = merge_rows(table, rows, data.weights)
            known = codes[:, sorted(table.varying)] != UNCLASSIFIED
            used, complete = known.any(axis=1), known.all(axis=1)
            if not used.any():
                raise InputError("no case is classified on any factor")
            what = "the list of the cells in which each case may lie"
            require_room(table.entries(codes[used]), what, "use fewer factors or merge levels")

        self._codes, self._unused = codes[used], float(cases[~used].sum())
        self.cases = cases[used]
        """The count of each occupied cell, of the full table or a supplemental one."""
        self.total = float(self.cases.sum())
        self.incidence = table.incidence(self._codes)
        """For each of those, the cells of the full table in which its cases may lie."""
        self._transposed = self.incidence.T
        self.partial = ~complete[used]
        """Which of them belong to supplemental tables."""
        self.complete = np.zeros(table.cells)
        """The completely classified table."""
        self.complete[codes[complete] @ table.strides] = cases[complete]

    def allocate(self, probabilities: Vector) -> tuple[Vector, float]:
        """The expected full table Σₜ nₜ(xₜ) p(x)/p(xₜ) (Kuroda et al. 2008, eq. 2), and ℓ."""
        marginal = self.incidence @ probabilities
        expected = probabilities * (self._transposed @ (self.cases / marginal))
        return expected, float(self.cases @ np.log(marginal))

    def level_probabilities(self, probabilities: Vector) -> Iterator[Matrix]:
        """For each factor, the probability of each level in each row, given what is known of it."""
        table, data = self.table, self._data
        rows = np.column_stack([data.factor(name)[0] for name in data.names])
        codes, places = np.unique(rows, axis=0, return_inverse=True)
        incidence, cells = table.incidence(codes), np.arange(table.cells)
        for stride, size in zip(table.strides, table.shape, strict=True):
            levels = cells // stride % size
            joint = np.column_stack(
                [incidence @ (probabilities * (levels == j)) for j in range(size)]
            )
            yield (joint / joint.sum(axis=1, keepdims=True))[places.ravel()]

    @cached_property
    def patterns(self) -> dict[Axes, float]:
        """Each set of factors on which some cases are classified, and how many are."""
        known = self._codes != UNCLASSIFIED
        masks, totals = merge_rows(self.table, np.where(known, 0, UNCLASSIFIED), self.cases)
        sets = (frozenset(np.flatnonzero(mask == 0).tolist()) for mask in masks)
        return dict(zip(sets, totals.tolist(), strict=True))

    def notes(self, generating: GeneratingClass) -> list[str]:
        """Notes on the cases left out, and on the factors and interactions that need care."""
        table, notes = self.table, []
        if self._unused:
            cases = f"{self._unused:.15g} case{'' if self._unused == 1 else 's'}"
            notes.append(f"Left out {cases} classified on no factor.")
        for axis, name in enumerate(table.factors):
            if axis not in table.varying:
                level = table.levels[axis][0]
                notes.append(f"Factor {name!r} has one level, {level!r}, and so no parameter.")
            if axis in generating.unused:
                notes.append(
                    f"Factor {name!r} is in no generator, so its levels are equally likely; "
                    f"add the generator [{name}] to estimate them."
                )
            if self._data.frequencies is None and name.casefold() in _NAMES_OF_COUNTS:
                notes.append(
                    f"Column {name!r} is taken as a factor; if it holds row counts, name it with "
                    "`frequency`."
                )
        for generator in generating.generators:
            if self.partial.all() and not any(generator <= each for each in self.patterns):
                notes.append(
                    f"No case is classified on all of {table.listing(generator)}, so their "
                    "interaction may not be identified: the fit can depend on the start."
                )
        return notes
