"""A table of named columns that knows where each value came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from emcompare.arrays import Indices, Mask, Matrix, Vector
from emcompare.errors import InputError, unknown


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
        frequencies, counted = self.frequencies, None
        if frequency is not None:
            counted = self.resolve(frequency)
            frequencies = self.numbers(counted)
            self.require(frequencies >= 0, counted, "a frequency cannot be negative")
            if not frequencies.any():
                raise InputError(f"{self.source}: every frequency in {counted!r} is zero")
        kept = self.names if names is None else [self.resolve(name) for name in names]
        columns = {name: self.columns[name] for name in kept if name != counted}
        if not columns:
            raise InputError(f"{self.source}: no column is left to model")
        return replace(self, columns=columns, frequencies=frequencies)

    def numbers(self, name: str, *, missing: bool = False) -> Vector:
        """A numeric column. Missing cells are NaN if `missing` allows them, else refused."""
        name = self.resolve(name)
        column = self.columns[name]
        if column.dtype == object:
            numeric = np.array([not isinstance(cell, str) for cell in column])
            self.require(numeric, name, "it is not a number")
            column = column.astype(float)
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
        """A column of times, and their unit if they were written as dates."""
        return self.numbers(name), None

    def factor(self, name: str) -> tuple[Indices, list[str]]:
        """Each row's level as an index (-1 if missing), and the names of the levels.

        Numeric levels are sorted; others keep the order in which they first appear.
        """
        column = self.columns[self.resolve(name)]
        if column.dtype != object:
            values, codes = np.unique(column, return_inverse=True)
            codes[np.isnan(column)] = -1
            return codes, [spell(value) for value in values[~np.isnan(values)]]
        seen: dict[str, int] = {}
        found = [-1 if cell is None else seen.setdefault(spell(cell), len(seen)) for cell in column]
        return np.array(found, dtype=np.intp), list(seen)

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


def fold(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(name.split()).casefold()


def spell(cell: str | float) -> str:
    """A cell as a user would write it: 2, not 2.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"
