"""Data that are already in Python: arrays, lists, mappings and pandas objects."""

import datetime
import numbers
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.cells import EXACT, Numeral, as_number, spell, tidy
from emcompare.datasets.dataset import Dataset
from emcompare.datasets.labels import ColumnText, WrittenColumn, equal_but_for_case
from emcompare.errors import InputError

_NUMERIC = "biuf"
_PLAIN_NUMBER = re.compile(r"-?\d{1,15}(\.\d+)?([eE][-+]?\d+)?")
_RAGGED = "every row should have the same number of values"


def from_memory(data: object, missing: Sequence[str] | None = None) -> Dataset:
    """A Dataset from a DataFrame, a Series, an array, a nested list or a mapping of columns.

    Columns with no names are called x1, x2, ... An array of float64 is not copied. A pandas
    Categorical is declared categorical, so a regression takes its numbers as levels. The values
    in `missing` are read as missing.
    """
    table = _as_dataset(data)
    return _without(table, missing) if missing else table


def _without(data: Dataset, missing: Sequence[str]) -> Dataset:
    """The data with these values made missing.

    pandas reads a column of numbers as text if it has one word. It becomes numbers here again.
    """
    texts = {tidy(each).lower() for each in missing}
    codes = [number for text in texts if (number := as_number(text)) is not None]
    columns, written = dict(data.columns), dict(data.written)
    for name, column in data.columns.items():
        if column.dtype != object:
            gaps = np.isin(column, codes)
        else:
            gaps = np.array([cell in codes or str(cell).lower() in texts for cell in column])
        if not gaps.any():
            continue
        columns[name] = cells = column.copy()
        cells[gaps] = None if column.dtype == object else np.nan
        if cells.dtype == object and all(map(_is_plain_number, cells)):
            columns[name] = cells.astype(float)
        if name in written or columns[name].dtype != column.dtype:
            text = written[name].text if name in written else _text(name, cells.tolist())
            written[name] = WrittenColumn(text, columns[name])
    return replace(data, columns=columns, written=written)


def _is_plain_number(cell: float | str | None) -> bool:
    return not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell) is not None


def _as_dataset(data: object) -> Dataset:
    if isinstance(data, Dataset):
        return data
    # No pandas object can exist unless pandas has been imported already.
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.Series):
        return _from_pairs([("x1" if data.name is None else data.name, data)])
    if pandas and isinstance(data, pandas.DataFrame):
        if isinstance(data.columns, pandas.RangeIndex):
            return _from_pairs(_numbered(column for _, column in data.items()))
        return _from_pairs(data.items())
    if isinstance(data, Mapping):
        return _from_pairs(data.items())
    return _from_pairs(_split(data))


def _split(data: object) -> Iterable[tuple[str, Any]]:
    """The named columns of an array or a nested list."""
    table = data if isinstance(data, np.ndarray) else _as_objects(data)
    if isinstance(table, np.matrix):
        table = np.asarray(table)
    if table.ndim == 0:
        raise InputError(
            "the data should be a DataFrame, an array, a list of rows or a mapping of columns, "
            f"not {type(data).__name__}"
        )
    if table.ndim > 2:
        raise InputError(f"the data should have one or two dimensions, not {table.ndim}")
    if table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    return _numbered([table] if table.ndim == 1 else table.T)


def _numbered(columns: Iterable[Any]) -> list[tuple[str, Any]]:
    return [(f"x{number}", column) for number, column in enumerate(columns, 1)]


def _from_pairs(pairs: Iterable[tuple[Any, Any]]) -> Dataset:
    columns: dict[str, NDArray[Any]] = {}
    categorical, written = set(), {}
    for key, values in pairs:
        name = str(key)
        if name in columns:
            raise InputError(f"the data have two columns named {name!r}; rename one")
        columns[name] = _column(name, values)
        if str(getattr(values, "dtype", "")) == "category":
            categorical.add(name)
        if isinstance(values, list) and any(isinstance(cell, Numeral) for cell in values):
            written[name] = WrittenColumn(_text(name, values), columns[name])
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        listed = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise InputError(f"the columns should be equally long, but {listed}")
    if not any(lengths):
        raise InputError("the data are empty")
    notes = [
        f"Column {name!r} has both {clash[0]!r} and {clash[1]!r}, which are kept as two levels."
        for name, column in columns.items()
        if column.dtype == object and (clash := equal_but_for_case(column))
    ]
    return Dataset(columns, notes=notes, written=written, categorical=frozenset(categorical))


def _text(name: str, cells: list[Any]) -> ColumnText:
    """A column of a config's `values`, as it was written."""
    texts = (
        cell.text if isinstance(cell, Numeral) else "" if cell is None else spell(cell)
        for cell in cells
    )
    column = ColumnText(name)
    column.extend(tuple(texts))
    return column


def _column(name: str, values: Any) -> NDArray[Any]:
    """A column as a Dataset holds it: floats, or objects if any cell is text."""
    array = _as_array(values)
    if array.ndim != 1:
        raise InputError(f"column {name!r} should be a flat sequence of values")
    if _fits_floats(array):
        floats = array.astype(float, copy=False)
        return floats.filled(np.nan) if hasattr(floats, "filled") else floats
    if array.dtype.kind == "m":
        raise InputError(
            f"column {name!r} holds durations; divide them by the unit of time that you want"
        )
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]")
    cells = [_cell(name, row, value) for row, value in enumerate(array.tolist(), 1)]
    return np.array(cells, dtype=object if any(isinstance(c, str) for c in cells) else float)


def _as_array(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ndarray):
        return values
    if not hasattr(values, "to_numpy"):
        return _as_objects(values)
    if isinstance(values.dtype, np.dtype):
        return values.to_numpy()
    return np.asarray(values.astype(object))


def _as_objects(values: object) -> NDArray[Any]:
    try:
        return np.array(values, dtype=object)
    except ValueError:
        raise InputError(f"the data: {_RAGGED}") from None


def _fits_floats(array: NDArray[Any]) -> bool:
    """Whether an array is numeric, with no whole number so long that a float would round it."""
    if array.dtype.kind in "iu" and array.size:
        return bool(array.min() > -EXACT and array.max() < EXACT)
    return array.dtype.kind in _NUMERIC


def _cell(name: str, row: int, value: Any) -> float | str | None:
    """One value as a Dataset holds it. Dates and very long ids become text, as in a file."""
    pandas = sys.modules.get("pandas")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return None
    if isinstance(value, str):
        return tidy(value) or None
    if isinstance(value, numbers.Integral) and abs(int(value)) >= EXACT:
        return str(value)
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        return None if value != value else float(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"the data, row {row}: {_RAGGED}")
    if isinstance(value, complex):
        raise InputError(f"the data, row {row}, column {name!r}: {value} is not a real number")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
