"""Read a column that has text in it as numbers or as dates, or name the cell that prevents it."""

import re
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.cells import is_number, spell
from emcompare.datasets.dates import DATE, ORDERS, YEAR, lacks_century, read_date
from emcompare.foundation.arrays import Vector

_LONG_NUMBER = re.compile(r"[-+]?\d{16,}")
_TRUTH = {"true": 1.0, "false": 0.0}
_LONGEST_SPAN_WITHOUT_CENTURY = 50 * YEAR
"""Dates more than half a century apart would be closer if one were put in another century."""


class BadCell(Exception):
    """A cell cannot be read as it was asked for. The Dataset adds the file and the column."""

    def __init__(self, row: int, reason: str) -> None:
        self.row, self.reason = row, reason


class Doubt(NamedTuple):
    """A cell that can be read in two ways, and the reason to give if its column is used."""

    text: str
    reason: str
    affects_labels: bool = True
    """False if only the cell's value as a number is in doubt."""


def holds_booleans(column: NDArray[Any]) -> bool:
    """Whether a column has nothing but TRUE, FALSE and missing cells."""
    return all(cell is None or str(cell).lower() in _TRUTH for cell in column.tolist())


def to_numbers(column: NDArray[Any], doubt: Doubt | None) -> Vector:
    """A column of objects as floats. TRUE and FALSE are 1 and 0, if it holds nothing else."""
    cells = column.tolist()
    if holds_booleans(column):
        return np.array([_TRUTH.get(str(cell).lower(), np.nan) for cell in cells])
    texts = [(row, cell) for row, cell in enumerate(cells) if isinstance(cell, str)]
    for row, text in texts:
        if doubt and text == doubt.text:
            raise BadCell(row, doubt.reason)
        if not is_number(text):
            raise BadCell(row, f"it is not a number; {_remedy_for_words(cells)}")
    for row, text in texts:
        if not _LONG_NUMBER.fullmatch(text):
            raise BadCell(row, "it is text; convert the column to numbers")
    return column.astype(float)


def _remedy_for_words(cells: list[Any]) -> str:
    filled = [cell for cell in cells if cell is not None]
    if 2 * sum(is_number(spell(cell)) for cell in filled) >= len(filled):
        return (
            "correct it, or list it under `missing`. If the column is a predictor with levels, "
            "list the column under `categorical`"
        )
    return "leave out a column of remarks or labels by naming the others in `--columns`"


def holds_dates(column: NDArray[Any]) -> bool:
    """Whether some text in a column is a date, or all its numbers are dates such as 20240131."""
    if column.dtype == object:
        return any(isinstance(cell, str) and DATE.fullmatch(cell) for cell in column.tolist())
    return all(read_date(spell(cell), "ymd") for cell in column.tolist())


def to_years(column: NDArray[Any], order: str | None) -> Vector:
    """A column of dates, with none missing, as years since the earliest of them."""
    texts = [spell(cell) for cell in column.tolist()]
    moments = _read_dates(texts, order)
    first, last = min(moments.values()), max(moments.values())
    if last - first > _LONGEST_SPAN_WITHOUT_CENTURY:
        for row, text in enumerate(texts):
            if lacks_century(text):
                raise BadCell(row, "its century is unclear; write years with four digits")
    return np.array([(moments[text] - first) / YEAR for text in texts])


def _read_dates(texts: list[str], order: str | None) -> dict[str, datetime]:
    """The moment that each text means, in the one order of day and month that suits them all."""
    readings = [
        {text: moment for text in set(texts) if (moment := read_date(text, each))}
        for each in ([order] if order else ORDERS)
    ]
    best = max(readings, key=len)
    for row, text in enumerate(texts):
        if text not in best:
            raise BadCell(row, "it is not a date in the same form as the others")
    rivals = [each for each in readings if each is not best and len(each) == len(best)]
    for row, text in enumerate(texts):
        if any(rival[text] != best[text] for rival in rivals):
            raise BadCell(
                row,
                "the dates do not show which part is the day and which the month; "
                "set `date_order` to dmy, mdy or ymd",
            )
    return best
