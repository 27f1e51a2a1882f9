"""A file as numbered rows of text cells, before anything is known of what they mean."""

import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from emcompare.datasets.cells import tidy

Row: TypeAlias = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

SAMPLE = 200
"""How many rows are examined to find the delimiter and the header."""
COMMENT = re.compile(r"\s*(#+\s+\S|#\s*$|##+[^#\s,;]|```)")


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, with two hints on how to read them."""

    rows: Iterator[Row]
    usual_decimal: str | None = "."
    """The decimal mark that goes with this kind of file, if one does."""
    quotes_first_field: bool = False
    """Whether rows begin with a quotation mark, as R's row names do."""


def filled(rows: Iterable[Row]) -> list[Row]:
    """The rows that hold something, tidied."""
    return [(number, row) for number, cells in rows if any(row := list(map(tidy, cells)))]


def is_comment(cells: Sequence[str]) -> bool:
    return COMMENT.match(cells[0]) is not None


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of fields; in a tie, the one lower in the file."""
    widths = [len(cells) for _, cells in rows]
    return Counter(reversed(widths)).most_common(1)[0][0] if widths else 0


def quote(cells: Sequence[str]) -> str:
    """A row as it appears in a message."""
    shown = reprlib.Repr()
    shown.maxstring = 60
    return shown.repr(", ".join(filter(None, cells)))
