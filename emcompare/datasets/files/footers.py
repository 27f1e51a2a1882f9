"""Catch totals and footnotes below a table, which would otherwise be fitted as data."""

import math
import re

import numpy as np

from emcompare.datasets.cells import spell
from emcompare.datasets.dataset import Dataset
from emcompare.datasets.files.grid import quote
from emcompare.errors import InputError

_LAST_ROWS = 5
"""How many rows at the bottom are examined."""
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|totale|totaal|sum|summe|somme|gesamt|mean|average):?", re.IGNORECASE
)
_FOOTNOTE = re.compile(r"[*†‡].*\w|(notes?|sources?)\W+\w|\(?\d+ rows|[^:]+: \w", re.IGNORECASE)


def check_footer(data: Dataset) -> list[str]:
    """Refuse a closing row that is not data, and return notes on what may not be."""
    for row in range(max(len(data) - _LAST_ROWS, 1), len(data)):
        if kind := _footer_kind(data, row):
            raise _refusal(data, row, kind)
    if not _ends_with_sums(data):
        return _subtotal_notes(data)
    if len(data.columns) > 1:
        raise _refusal(data, len(data) - 1, "the sum of the rows above")
    return ["Read the last row as data, though it is the sum of the rest; if not, set `last_row`."]


def _footer_kind(data: Dataset, row: int) -> str | None:
    held = [(column, column[row]) for column in data.columns.values() if _is_filled(column[row])]
    if not held or not isinstance(label := held[0][1], str):
        return None
    above = held[0][0][:row]
    if _TOTAL.fullmatch(label) and label not in above:
        return "a row of totals"
    if len(held) == 1 and _FOOTNOTE.match(label):
        alike = any(isinstance(cell, str) and _FOOTNOTE.match(cell) for cell in above)
        return None if alike else "a footnote"
    return None


def _ends_with_sums(data: Dataset) -> bool:
    """Whether each cell of the last row is empty, or the sum of three or more above it."""
    held = [column for column in data.columns.values() if _is_filled(column[-1])]
    with np.errstate(all="ignore"):
        return bool(held) and all(
            column.dtype != object
            and np.count_nonzero(column[:-1] > 0) >= 3
            and math.isclose(np.nansum(column[:-1]), column[-1])
            for column in held
        )


def _subtotal_notes(data: Dataset) -> list[str]:
    return [
        f"Read {cell!r} in column {name!r} as a level; if those rows hold totals, delete them."
        for name, column in data.columns.items()
        if column.dtype == object
        for cell in dict.fromkeys(column)
        if isinstance(cell, str) and _TOTAL.fullmatch(cell)
    ]


def _is_filled(cell: object) -> bool:
    return cell is not None and cell == cell


def _refusal(data: Dataset, row: int, kind: str) -> InputError:
    assert data.row_numbers is not None
    cells = [spell(column[row]) for column in data.columns.values() if _is_filled(column[row])]
    above, number, last = data.row_numbers[[row - 1, row, -1]]
    return InputError(
        f"row {number} ({quote(cells)}) looks like {kind}; set `last_row` to {above} to leave "
        f"it out, or to {last} to read it as data"
    )
