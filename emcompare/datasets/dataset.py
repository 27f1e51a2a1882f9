"""A table of named columns, which a model can ask for as numbers, labels, times or a series."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.cells import (
    EXACT,
    BadCell,
    Doubt,
    fold,
    holds_dates,
    spell,
    to_numbers,
    to_years,
)
from emcompare.datasets.labels import Labels, WrittenColumn, equal_as_numbers, labels_of_values
from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector

_SHARES_TOLERANCE = 0.02
"""Frequencies this near to a sum of 1 are probably shares, rounded to whole percents."""
_NEARLY_WHOLE = 1e-6
"""A frequency this near to a whole number is a count that was computed, as a share × a total."""
_IS_LEFT_OUT = "is in the data, but `columns` leaves it out; add it there"
_IS_FREQUENCY = "is the `frequency`, so the model cannot use it in another way"

T = TypeVar("T")


class _EmptyRow(InputError):
    """A value was needed in a row of data from memory in which every cell is empty."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """The table from which a model is built.

    A column keeps its text, its declared type and its empty rows until a model asks for it: as
    `numbers`, as a `factor` of labels, as `times`, or as the `steps` of a series. These methods
    refuse a bad value by its file, row and column, and add whatever they assume to `notes`.

    A model of your own receives a Dataset in its constructor. It should weight each row by
    `weights`, because that is how frequencies and bootstrap samples reach it.

    Parameters
    ----------
    columns : mapping of str to ndarray
        Columns of equal length. Each holds floats, with NaN for a missing value, or else objects:
        floats, text, and None for a missing value.
    source : str, optional
        What messages call the data, such as the name of their file.
    frequencies : ndarray, optional
        How many cases each row stands for, which may be zero. By default, each stands for one.

    The other fields are filled in by the file reader and the simulators.

    Examples
    --------
    >>> import numpy as np
    >>> from emcompare import Dataset
    >>> dose, site = np.array([1.5, np.nan, 4.0]), np.array(["b", "a", "b"], dtype=object)
    >>> data = Dataset({"dose": dose, "site": site})
    >>> data.numbers("dose", missing=True).tolist()
    [1.5, nan, 4.0]
    >>> codes, levels = data.factor("site")
    >>> codes.tolist(), levels
    ([0, 1, 0], ['b', 'a'])
    """

    columns: Mapping[str, NDArray[Any]]
    source: str = "the data"
    frequencies: Vector | None = None
    row_numbers: Indices | None = None
    """Each row's number as the user sees it in the file. By default they count from 1."""
    notes: list[str] = field(default_factory=list)
    """Whatever was skipped or assumed, in reading the data and in handing them to a model."""
    truth: Mapping[str, float] = field(default_factory=dict)
    """For simulated data, the true value of each reported parameter."""
    doubts: Mapping[str, Doubt] = field(default_factory=dict)
    """By column, what the reader could not settle."""
    date_order: str | None = None
    """The order of day, month and year, for dates that leave it open."""
    written: Mapping[str, WrittenColumn] = field(default_factory=dict, repr=False)
    """By column, the text from which its values were read."""
    categorical: frozenset[str] = frozenset()
    """The columns that the user declared to hold levels, even if these look like numbers."""
    empty_rows: tuple[int, ...] = ()
    """The numbers of the rows of the file in which every cell is empty. They are in no column."""
    unselected: Mapping[str, str] = field(default_factory=dict)
    """For each column that `select` took away, what to tell a user who names it."""

    def __post_init__(self) -> None:
        if type(self.notes) is not list:
            object.__setattr__(self, "notes", list(self.notes))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def names(self) -> list[str]:
        """The names of the columns, in order."""
        return list(self.columns)

    @property
    def weights(self) -> Vector:
        """The frequency of each row: one, unless the data have a frequency column."""
        return np.ones(len(self)) if self.frequencies is None else self.frequencies

    def resolve(self, name: str) -> str:
        """The column that `name` means, whatever its letter case and stray spaces."""
        if name in self.columns:
            return name
        matches = [each for each in self.columns if fold(each) == fold(name)]
        if len(matches) == 1:
            return matches[0]
        for other, reason in self.unselected.items():
            if fold(other) == fold(name) and not matches:
                raise InputError(f"{self.source}: column {other!r} {reason}")
        hint = f". To name several columns, write [{name}]" if "," in name else ""
        raise InputError(f"{self.source}: {unknown('column', name, self.columns)}{hint}")

    def only_column(self, role: str) -> str:
        """The name of the single column, for a model that reads just one."""
        if len(self.columns) > 1:
            raise InputError(
                f"{self.source}: the model reads one column of {role}, but there are "
                f"{len(self.columns)} ({', '.join(self.columns)}); pick one with `columns`, "
                "and name a column of row counts with `frequency`"
            )
        return self.names[0]

    def numbers(self, name: str, *, missing: bool = False) -> Vector:
        """A column as numbers. Missing cells are NaN if `missing` allows them, and else refused."""
        name = self.resolve(name)
        column = self.columns[name]
        if column.dtype == object:
            with self._naming_bad_cells(name):
                column = to_numbers(column, self.doubts.get(name))
        if not np.isfinite(column).all():
            self.require(~np.isinf(column), name, "it is not finite")
            if not missing:
                self.require(~np.isnan(column), name, "this model needs a value here")
        if name in self.categorical:
            self._note(f"Column {name!r} is categorical, but this model reads it as numbers.")
        return column

    def matrix(self, names: Sequence[str] | None = None, *, missing: bool = False) -> Matrix:
        """Numeric columns side by side: all of them, unless some are named."""
        chosen = self.names if names is None else names
        return np.column_stack([self.numbers(name, missing=missing) for name in chosen])

    def factor(self, name: str) -> tuple[Indices, list[str]]:
        """A column as labels: each row's level as an index (-1 if missing), and the levels' names.

        Levels are told apart by their text, with a note if two are equal as numbers. They are
        sorted if all are numbers, and otherwise keep the order in which they first appear.
        """
        codes, levels = self.labels(name)
        if pair := equal_as_numbers(levels):
            self._note(
                f"Column {self.resolve(name)!r} has labels that are equal as numbers, such as "
                f"{pair[0]!r} and {pair[1]!r}. They were kept apart; if they mean the same, write "
                "them in one way."
            )
        return codes, levels

    def labels(self, name: str) -> Labels:
        """As `factor` but with no note, for a model that itself matches labels to known values."""
        name = self.resolve(name)
        column = self.columns[name]
        if (doubt := self.doubts.get(name)) and doubt.affects_labels:
            self.require(column != doubt.text, name, doubt.reason)
        if column.dtype != object:
            rounded = np.isfinite(column) & (np.abs(column) >= EXACT)
            self.require(~rounded, name, "an id this long has lost digits; save it as text")
        if written := self._written(name):
            return Labels(written.labels.codes.copy(), written.labels.levels.copy())
        return labels_of_values(column)

    def times(self, name: str) -> tuple[Vector, str | None]:
        """A column of times, and their unit: dates become years since the earliest of them."""
        column = self.columns[self.resolve(name)]
        if not holds_dates(column):
            return self.numbers(name), None
        self.require(self.filled([name]), name, "this model needs a value here")
        with self._naming_bad_cells(name):
            return to_years(column, self.date_order), "years"

    def steps(self) -> Indices:
        """The rows as the steps of one series: for each step, its row, or -1 if it is empty.

        An empty row of the file is a step with nothing observed, unless no data follow it.
        """
        if not self.empty_rows:
            return np.arange(len(self))
        numbers = self._row_numbers()
        gaps = [number for number in self.empty_rows if number < numbers[-1]]
        if gaps:
            skipped = skipped_empty_note(self.empty_rows)
            self.notes[:] = [note for note in self.notes if note != skipped]
            self._note(kept_empty_note(gaps))
        return np.insert(np.arange(len(self)), numbers.searchsorted(gaps), -1)

    def filled(self, names: Sequence[str]) -> Mask:
        """The rows that have a value in every one of these columns."""
        filled = np.ones(len(self), dtype=bool)
        for column in (self.columns[self.resolve(name)] for name in names):
            filled &= (
                np.not_equal(column, np.array(None)) if column.dtype == object else column == column
            )
        return filled

    def require(self, valid: Mask, name: str, reason: str) -> None:
        """Refuse the first row at which `valid` is false."""
        if not valid.all():
            self.refuse(int(np.argmin(valid)), name, reason)

    def refuse(self, row: int, name: str, reason: str) -> NoReturn:
        """Raise an InputError that names the file, the row, the column and the value."""
        cell = self.columns[self.resolve(name)][row]
        shown = "an empty cell" if cell is None or cell != cell else repr(spell(cell))
        message = f"{self.where(row)}, column {name!r}: found {shown}, but {reason}"
        in_memory = self.row_numbers is None
        raise (_EmptyRow if in_memory and self._is_empty()[row] else InputError)(message) from None

    def given_to(self, reader: Callable[["Dataset"], T]) -> T:
        """What a model or another `reader` makes of these data, skipping empty rows if it must.

        The empty rows of a file are set aside as it is read. Those of data in memory stay in the
        columns, since they may be the missing steps of a series, until a reader needs a value.
        """
        try:
            return reader(self)
        except _EmptyRow:
            if (empty := self._is_empty()).all():
                raise
        numbers = self._row_numbers()
        self._note(skipped_empty_note(skipped := tuple(numbers[empty].tolist())))
        return reader(replace(self._rows(self.names, np.flatnonzero(~empty)), empty_rows=skipped))

    def where(self, row: int) -> str:
        """The file and the number of a row, as a message gives them."""
        return f"{self.source}, row {self._row_numbers()[row]}"

    def select(
        self,
        names: Sequence[str] | None,
        frequency: str | None = None,
        categorical: Sequence[str] | None = None,
    ) -> "Dataset":
        """Keep the named columns (all, if None), and take row counts from `frequency`.

        The result has its own list of notes, so one model's notes never reach another.
        """
        declared = self.categorical.union(map(self.resolve, categorical or ()))
        data = replace(self, notes=list(self.notes), categorical=declared)
        counted = None if frequency is None else self.resolve(frequency)
        if counted is not None:
            data = data.given_to(lambda each: each._with_frequencies(counted))
        kept = self.names if names is None else [self.resolve(name) for name in names]
        columns = {name: data.columns[name] for name in kept if name != counted}
        if not columns:
            raise InputError(f"{self.source}: no column is left to model")
        written = {name: each for name, each in data.written.items() if name in columns}
        unselected = {
            name: _IS_FREQUENCY if name == counted else _IS_LEFT_OUT
            for name in self.columns
            if name not in columns
        }
        return replace(data, columns=columns, written=written, unselected=unselected)

    def take(self, name: str, rows: Indices) -> "Dataset":
        """Some rows of one column. They keep their text, and their numbers in the file."""
        return replace(self._rows([name], rows), frequencies=None, empty_rows=())

    def resample(self, rng: np.random.Generator) -> "Dataset":
        """A bootstrap sample: the same rows, with frequencies drawn afresh."""
        total = self.weights.sum()
        drawn = rng.multinomial(round(total), self.weights / total)
        return replace(self, frequencies=drawn.astype(float))

    def digest(self) -> str:
        """A hash of everything in the data that can change a fit."""
        gaps = self._row_numbers().searchsorted(self.empty_rows).tolist()
        digest = hashlib.sha256(
            repr((self.names, self.date_order, sorted(self.categorical), gaps)).encode()
        )
        for column in (*self.columns.values(), self.weights):
            plain = column.dtype != object
            digest.update(column.tobytes() if plain else repr(column.tolist()).encode())
        for written in filter(None, map(self._written, self.names)):
            digest.update(repr(written.text.blocks).encode())
        return digest.hexdigest()

    def _written(self, name: str) -> WrittenColumn | None:
        """A column's text, unless it has none, or other values have since taken its name."""
        written = self.written.get(name)
        return written if written and written.values is self.columns[name] else None

    def _row_numbers(self) -> Indices:
        return np.arange(1, len(self) + 1) if self.row_numbers is None else self.row_numbers

    def _is_empty(self) -> Mask:
        return ~np.any([self.filled([name]) for name in self.columns], axis=0)

    def _rows(self, names: Sequence[str], rows: Indices) -> "Dataset":
        written = {name: whole.take(rows) for name in names if (whole := self._written(name))}
        return replace(
            self,
            columns={
                n: written[n].values if n in written else self.columns[n][rows] for n in names
            },
            frequencies=None if self.frequencies is None else self.frequencies[rows],
            row_numbers=self._row_numbers()[rows],
            written=written,
        )

    def _with_frequencies(self, name: str) -> "Dataset":
        frequencies = self.numbers(name)
        self.require(frequencies >= 0, name, "a frequency cannot be negative")
        if not frequencies.any():
            raise InputError(f"{self.source}: every frequency in {name!r} is zero")
        if abs(frequencies.sum() - 1) < _SHARES_TOLERANCE and frequencies.max() < 1:
            self._note(
                f"The frequencies in {name!r} sum to 1, but are taken as counts of cases: "
                "for right standard errors, multiply them by the size of the sample."
            )
        elif (np.abs(frequencies - frequencies.round()) > _NEARLY_WHOLE).any():
            self._note(
                f"The frequencies in {name!r} are not all whole numbers, but were taken as counts "
                f"of cases, {frequencies.sum():,.0f} in all. If they are survey weights, use the "
                "estimates alone: the standard errors, intervals, tests, AIC and BIC are wrong."
            )
        return replace(self, frequencies=frequencies)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @contextmanager
    def _naming_bad_cells(self, name: str) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            self.refuse(bad.row, name, bad.reason)


# How notes speak of the rows of a file.

_MOST_ROWS_LISTED = 5


def list_rows(numbers: Sequence[int]) -> str:
    """'row 3', 'rows 3 and 8', or the first few of many."""
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    listed = [str(number) for number in numbers[:_MOST_ROWS_LISTED]]
    if len(numbers) > _MOST_ROWS_LISTED:
        listed.append(f"{len(numbers) - _MOST_ROWS_LISTED} more")
    return f"rows {', '.join(listed[:-1])} and {listed[-1]}"


def skipped_empty_note(numbers: Sequence[int]) -> str:
    return f"Skipped empty {list_rows(numbers)}."


def kept_empty_note(numbers: Sequence[int]) -> str:
    steps = "a step" if len(numbers) == 1 else "steps"
    return (
        f"Kept empty {list_rows(numbers)} as {steps} of the series with a missing value; "
        "delete any row that is only a gap in the layout."
    )
