"""What the text of a cell means: a number, a date, a missing value or a word."""

import re
import unicodedata
from datetime import UTC, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emcompare.foundation.arrays import Vector

# The moments that a written date can mean.

ORDERS = ("dmy", "mdy", "ymd")
YEAR = timedelta(days=365.25)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
DATE = re.compile(
    rf"""(?P<day>
        \d{{1,4}} (?P<mark>[-/.]) \d\d? (?P=mark) \d{{1,4}}
        | \d{{1,4}} [-/.\ ]* {_MONTH} [-/,\ ]* \d{{1,4}}
        | {_MONTH} [-/\ ] \d\d? [-/,\ ]+ \d{{2,4}}
        | (?:19|20)\d{{6}}
    )
    (?: [T,\ ]+ (?P<hour>\d\d?) (?P<rest>:[\d:.]+) \ ?(?P<half>[ap]m)?
        \ ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)? )?""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)


def read_date(text: str, order: str) -> datetime | None:
    """The moment meant, if there is one. `order` counts only where the text leaves it open."""
    found = DATE.fullmatch(text)
    if not found:
        return None
    parts = _parts(found["day"])
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    try:
        date = datetime.fromisoformat(f"{year}-{number:02}-{day:0>2}")
        clock = _clock(found)
    except ValueError:
        return None
    return datetime.combine(date, clock, clock.tzinfo or UTC)


def lacks_century(text: str) -> bool:
    found = DATE.fullmatch(text)
    return found is not None and not re.search(r"\d{4}", found["day"])


def _parts(day: str) -> list[str]:
    if day.isdigit():
        return [day[:4], day[4:6], day[6:]]
    return re.findall(r"\d+|[A-Za-z]+", day)


def _clock(found: re.Match[str]) -> time:
    if not found["hour"]:
        return time()
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    zone = (found["zone"] or "").upper().replace("UTC", "Z")
    return time.fromisoformat(f"{hour:02}{found['rest']}{zone}")


# What the text of one cell can be: a number, a date, a missing value or a word.

EXACT = 2**53
"""From here up, floats cannot tell whole numbers apart, so a Dataset holds those as text."""
MISSING = frozenset({"", ".", "na", "n/a", "nan", "-nan", "#n/a", "<na>"})
"""The usual spellings of a missing value, in lower case."""
UNCOMPUTED = " (not computed)"
"""What follows a workbook's formula that is shown in place of its absent result."""
OTHER_MARK = {".": ",", ",": "."}
EITHER_WAY = re.compile(r"^[-+−–]?[1-9]\d{0,2}([.,])\d{3}(?: ?%)?$", re.MULTILINE)
"""A number whose one mark may be a decimal mark or may group thousands."""

_INVISIBLE = re.compile(r"[\0\x1a\xad\u200b\u200e\u200f\u2060\ufeff]|\x1b\[[\d;]*m")


def _number(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{OTHER_MARK[decimal]} '’])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    suffix = r"e[-+−]?\d+|(?P<percent> ?%)"
    return re.compile(rf"[-+−–]?(?:(?:{digits})(?:{suffix})?|(?a:inf(?:inity)?)|∞)", re.IGNORECASE)


NUMBER = {decimal: _number(decimal) for decimal in OTHER_MARK}
"""How a number is written, by its decimal mark."""
_TO_PYTHON = {
    decimal: str.maketrans(
        {"−": "-", "–": "-", "∞": "inf", "%": "e-2", decimal: "."}
        | dict.fromkeys(f"{other} '’", "")
    )
    for decimal, other in OTHER_MARK.items()
}


class Numeral(float):
    """A number from a config that remembers how it was written, in case it is a label."""

    def __init__(self, text: str) -> None:
        self.text = text


def tidy(text: str) -> str:
    """Text without stray spaces or invisible characters, and with accents in one form."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def fold(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def spell(cell: str | float) -> str:
    """A cell as a user would write it: 2, not 2.0."""
    if isinstance(cell, str):
        return cell
    return f"{cell:.0f}" if 1e15 <= abs(cell) < EXACT else f"{cell:.15g}"


def to_float(text: str, decimal: str) -> float:
    """The value of a text that matches `NUMBER[decimal]`."""
    return float(text.translate(_TO_PYTHON[decimal]))


def as_number(text: str) -> float | None:
    """The value of a text, or None if it is no number or is too long for a float to hold."""
    for decimal, pattern in NUMBER.items():
        if pattern.fullmatch(text):
            value = to_float(text, decimal)
            return value if abs(value) < EXACT else None
    return None


def is_number(text: str) -> bool:
    return text.isdecimal() or bool(NUMBER["."].fullmatch(text) or NUMBER[","].fullmatch(text))


def is_value(text: str) -> bool:
    """Whether this is a number or a date, and so unlikely to name a column."""
    return is_number(text) or DATE.fullmatch(text) is not None


def is_word(text: str) -> bool:
    return text.lower() not in MISSING and not is_value(text)


# Read a column that has text in it as numbers or as dates, or name the cell that prevents it.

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
