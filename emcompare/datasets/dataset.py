"""A table of named columns that knows where each value came from."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.cells import is_number
from emcompare.datasets.dates import DATE, ORDERS, YEAR, lacks_century, read_date
from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector

EXACT = 2**53
"""From here up, floats cannot tell whole numbers apart, so a Dataset holds those as text."""
_LONG_NUMBER = re.compile(r"[-+]?\d{16,}")
_TRUTH = {"true": 1.0, "false": 0.0}


class Doubt(NamedTuple):
    """A cell that can be read in two ways, and the reason to give if its column is used."""

    text: str
    reason: str


@dataclass(frozen=True, eq=False)
class Dataset:
    """What a model is built from. Its accessors refuse a bad value by file, row and column."""

    columns: Mapping[str, NDArray[Any]]
    """Floats with NaN for missing, or else objects: floats, text, and None for missing."""
    source: str = "the data"
    frequencies: Vector | None = None
    """How many cases each row stands for. It may be zero."""
    row_numbers: Indices | None = None
    """Each row's number as the user sees it in the file. By default they count from 1."""
    notes: tuple[str, ...] = ()
    """Whatever was skipped or assumed while reading."""
    truth: Mapping[str, float] = field(default_factory=dict)
    """For simulated data, the true value of each reported parameter."""
    doubts: Mapping[str, Doubt] = field(default_factory=dict)
    """By column, what the reader could not settle."""
    date_order: str | None = None
    """The order of day, month and year, for dates that leave it open."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def names(self) -> list[str]:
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
        if len(matches) != 1:
            raise InputError(f"{self.source}: {unknown('column', name, self.columns)}")
        return matches[0]

    def select(self, names: Sequence[str] | None, frequency: str | None = None) -> "Dataset":
        """Keep the named columns (all, if None), and take row counts from `frequency`."""
        frequencies, counted, notes = self.frequencies, None, self.notes
        if frequency is not None:
            counted = self.resolve(frequency)
            frequencies = self.numbers(counted)
            self.require(frequencies >= 0, counted, "a frequency cannot be negative")
            if not frequencies.any():
                raise InputError(f"{self.source}: every frequency in {counted!r} is zero")
            if abs(frequencies.sum() - 1) < 0.02 and frequencies.max() < 1:
                notes += (
                    f"The frequencies in {counted!r} sum to 1, but are taken as counts of cases: "
                    "for right standard errors, multiply them by the size of the sample.",
                )
        kept = self.names if names is None else [self.resolve(name) for name in names]
        columns = {name: self.columns[name] for name in kept if name != counted}
        if not columns:
            raise InputError(f"{self.source}: no column is left to model")
        return replace(self, columns=columns, frequencies=frequencies, notes=notes)

    def numbers(self, name: str, *, missing: bool = False) -> Vector:
        """A numeric column. Missing cells are NaN if `missing` allows them, else refused."""
        name = self.resolve(name)
        column = self.columns[name]
        if column.dtype == object:
            column = self._as_floats(name)
        if not np.isfinite(column).all():
            self.require(~np.isinf(column), name, "it is not finite")
            if not missing:
                self.require(~np.isnan(column), name, "this model needs a value here")
        return column

    def matrix(self, names: Sequence[str] | None = None, *, missing: bool = False) -> Matrix:
        """Numeric columns side by side: all of them, unless some are named."""
        chosen = self.names if names is None else names
        return np.column_stack([self.numbers(name, missing=missing) for name in chosen])

    def times(self, name: str) -> tuple[Vector, str | None]:
        """A column of times, and their unit: dates become years since the earliest of them."""
        column = self.columns[self.resolve(name)]
        cells = column.tolist()
        if column.dtype == object:
            dated = any(isinstance(cell, str) and DATE.fullmatch(cell) for cell in cells)
        else:
            dated = all(read_date(spell(cell), "ymd") for cell in cells)
        if not dated:
            return self.numbers(name), None
        self.require(np.not_equal(column, np.array(None)), name, "this model needs a value here")
        texts = [spell(cell) for cell in cells]
        moments = self._as_dates(name, texts)
        first, last = min(moments.values()), max(moments.values())
        if last - first > 50 * YEAR:
            complete = np.array([not lacks_century(text) for text in texts])
            self.require(complete, name, "its century is unclear; write years with four digits")
        return np.array([(moments[text] - first) / YEAR for text in texts]), "years"

    def factor(self, name: str) -> tuple[Indices, list[str]]:
        """Each row's level as an index (-1 if missing), and the names of the levels.

        Numeric levels are sorted; others keep the order in which they first appear.
        """
        name = self.resolve(name)
        column = self.columns[name]
        if doubt := self.doubts.get(name):
            self.require(column != doubt.text, name, doubt.reason)
        if column.dtype != object:
            rounded = np.isfinite(column) & (np.abs(column) >= EXACT)
            self.require(~rounded, name, "an id this long has lost digits; save it as text")
            values, codes = np.unique(column, return_inverse=True)
            codes[np.isnan(column)] = -1
            return codes, [spell(value) for value in values[~np.isnan(values)]]
        seen: dict[str, int] = {}
        found = [-1 if cell is None else seen.setdefault(spell(cell), len(seen)) for cell in column]
        return np.array(found, dtype=np.intp), list(seen)

    def filled(self, names: Sequence[str]) -> Mask:
        """The rows that have a value in every one of these columns."""
        filled = np.ones(len(self), dtype=bool)
        for column in (self.columns[self.resolve(name)] for name in names):
            filled &= (
                np.not_equal(column, np.array(None)) if column.dtype == object else column == column
            )
        return filled

    def holds_truth(self, name: str) -> bool:
        """Whether a column has nothing but TRUE and FALSE, which `numbers` reads as 1 and 0."""
        cells = self.columns[name].tolist()
        return all(cell is None or str(cell).lower() in _TRUTH for cell in cells)

    def only_column(self, role: str) -> str:
        """The name of the single column, for a model that reads just one."""
        if len(self.columns) > 1:
            raise InputError(
                f"{self.source}: the model reads one column of {role}, but there are "
                f"{len(self.columns)} ({', '.join(self.columns)}); pick one with `columns`, "
                "and name a column of row counts with `frequency`"
            )
        return self.names[0]

    def require(self, valid: Mask, name: str, reason: str) -> None:
        """Refuse the first row at which `valid` is false."""
        if not valid.all():
            self.refuse(int(np.argmin(valid)), name, reason)

    def refuse(self, row: int, name: str, reason: str) -> NoReturn:
        """Raise an InputError that names the file, the row, the column and the value."""
        cell = self.columns[self.resolve(name)][row]
        shown = "an empty cell" if cell is None or cell != cell else repr(spell(cell))
        raise InputError(f"{self.where(row)}, column {name!r}: found {shown}, but {reason}")

    def where(self, row: int) -> str:
        number = row + 1 if self.row_numbers is None else self.row_numbers[row]
        return f"{self.source}, row {number}"

    def resample(self, rng: np.random.Generator) -> "Dataset":
        """A bootstrap sample: the same rows, with frequencies drawn afresh."""
        total = self.weights.sum()
        drawn = rng.multinomial(round(total), self.weights / total)
        return replace(self, frequencies=drawn.astype(float))

    def _as_floats(self, name: str) -> Vector:
        """A column with text in it. TRUE and FALSE count as 1 and 0 if it holds nothing else."""
        cells = self.columns[name].tolist()
        if self.holds_truth(name):
            return np.array([_TRUTH.get(str(cell).lower(), np.nan) for cell in cells])
        doubt = self.doubts.get(name)
        texts = [(row, cell) for row, cell in enumerate(cells) if isinstance(cell, str)]
        for row, text in texts:
            if doubt and text == doubt.text:
                self.refuse(row, name, doubt.reason)
            if not is_number(text):
                self.refuse(row, name, f"it is not a number{self._remedy_for_words(name)}")
        for row, text in texts:
            if not _LONG_NUMBER.fullmatch(text):
                self.refuse(row, name, "it is text; convert the column to numbers")
        return self.columns[name].astype(float)

    def _remedy_for_words(self, name: str) -> str:
        cells = [cell for cell in self.columns[name].tolist() if cell is not None]
        if 2 * sum(is_number(spell(cell)) for cell in cells) >= len(cells):
            return "; correct it, or list it under `missing`"
        return "; leave out a column of remarks or labels by naming the others in `--columns`"

    def _as_dates(self, name: str, texts: list[str]) -> dict[str, datetime]:
        """The moment that each text means, in the one order that makes dates of them all."""
        readings = [
            {text: moment for text in set(texts) if (moment := read_date(text, order))}
            for order in ([self.date_order] if self.date_order else ORDERS)
        ]
        best = max(readings, key=len)
        valid = np.array([text in best for text in texts])
        self.require(valid, name, "it is not a date in the same form as the others")
        for rival in readings:
            if rival is not best and len(rival) == len(best):
                self.require(
                    np.array([rival[text] == best[text] for text in texts]),
                    name,
                    "the dates do not show which part is the day and which the month; "
                    "set `date_order` to dmy, mdy or ymd",
                )
        return best


def fold(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def spell(cell: str | float) -> str:
    """A cell as a user would write it: 2, not 2.0."""
    if isinstance(cell, str):
        return cell
    return f"{cell:.0f}" if 1e15 <= abs(cell) < EXACT else f"{cell:.15g}"
