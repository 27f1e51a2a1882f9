"""What the text of one cell can be: a number, a date, a missing value or a word."""

import re
import unicodedata

from emcompare.datasets.dates import DATE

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
