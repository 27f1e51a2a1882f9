"""Tell apart the parts of a table: its header, its rows of data, and anything below them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from emcompare.datasets.cells import MISSING, is_value, is_word, spell, tidy
from emcompare.datasets.dataset import Dataset, list_rows, skipped_empty_note
from emcompare.datasets.files.grid import Row, is_comment, quote, usual_width
from emcompare.datasets.labels import ColumnText
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices

# Find the row that names the columns, below any title and comments.

_UNNAMED = re.compile(r"Unnamed: [\d.]+|\.\.\.\d+")
"""What pandas and readr call a column that had no name."""
_UNIT = re.compile(r"\W.*|.*/.*|[kcmµ]?[gmlL]|(year|month|week|day|hour|min|sec)s?")


@dataclass(frozen=True)
class Header:
    row: int
    """Its number in the file, or 0 if the file has no header."""
    names: list[str]
    """One for each field of a row; empty where the column has no name."""


def find_header(rows: list[Row], given: int | None, quotes_first_field: bool) -> Header:
    """The header, from the first filled rows of a file and the row number that a user gave."""
    if given == 0:
        table = [row for row in rows if not is_comment(row[1])]
        return Header(0, [f"x{place + 1}" for place in range(usual_width(table))])
    number = given or _search(rows)
    names = dict(rows).get(number)
    if names is None:
        raise InputError(f"`header_row` is {number}, but that row is empty or past the end")
    names = ["" if _UNNAMED.fullmatch(name) else name for name in names]
    below = [row for row in rows if row[0] > number and not is_comment(row[1])]
    if is_comment(names):
        names = _uncommented(names, usual_width(below))
    _require_distinct(number, names)
    if _has_row_names(names, [cells for _, cells in below], quotes_first_field):
        names.insert(0, "")
    return Header(number, names)


def _search(rows: list[Row]) -> int:
    table = [row for row in rows if not is_comment(row[1])] or rows
    width = usual_width(table)
    body = [cells for _, cells in table if len(cells) >= width]
    columns = list(zip_longest(*body, fillvalue=""))
    numeric = [place for place, column in enumerate(columns) if _is_numeric(column)]
    if not numeric:
        return _above_words(table)
    used = sum(map(any, columns))
    start = next((at for at, row in enumerate(table) if _is_data(row[1], numeric, used)), None)
    candidates = [row for row in table[:start] if _could_name(row[1], numeric, width)]
    if candidates:
        return _likeliest(candidates, table, numeric)
    # NumPy and gnuplot write the header as a comment.
    first = table[start or 0]
    comments = [row for row in rows if row[0] < first[0] and is_comment(row[1])]
    if comments and len(_uncommented(comments[-1][1], width)) == width > 1:
        return comments[-1][0]
    raise _no_header(first)


def _is_numeric(column: tuple[str, ...]) -> bool:
    """Whether numbers or dates are the rule in a column, from the first of them down."""
    kinds = [is_value(cell) for cell in column if cell.lower() not in MISSING]
    if True not in kinds:
        return False
    first = kinds.index(True)
    return 2 * sum(kinds) > len(kinds) - first and first <= sum(kinds) + 2


def _is_data(cells: list[str], numeric: list[int], used: int) -> bool:
    """Whether a row is well filled, with values and no words where the numbers belong."""
    held = [cells[place] for place in numeric if place < len(cells)]
    well_filled = 2 * sum(map(bool, cells)) > used
    return well_filled and any(map(is_value, held)) and not any(map(is_word, held))


def _could_name(cells: list[str], numeric: list[int], width: int) -> bool:
    """Whether a row has a word above some column of numbers."""
    if len(cells) == width - 1:
        return any(map(is_word, cells))
    return any(is_word(cells[place]) for place in numeric if place < len(cells))


def _likeliest(candidates: list[Row], table: list[Row], numeric: list[int]) -> int:
    """The row with the most names. Of two with as many, the lower, unless it may be data."""
    width = usual_width(table)
    candidates = [row for row in candidates if not any(row[1][width:])] or candidates
    most = max(_count_names(cells) for _, cells in candidates)
    first, *rest = [row for row in candidates if _count_names(row[1]) == most]
    *above, best = [first, *(row for row in rest if not _recurring(row, table))]
    if above and not _is_title(above[-1], best):
        # One word among the numbers may be a typing error; a whole row of them is names or units.
        words = [cell for place, cell in enumerate(best[1]) if place in numeric and is_word(cell)]
        if len(words) < 2 or any(map(_UNIT.fullmatch, words)):
            raise _two_headers(above[-1], best)
    return best[0]


def _count_names(cells: list[str]) -> int:
    names_an_index = not cells[0] and all(cells[1:])
    return sum(map(is_word, cells)) + names_an_index


def _is_title(upper: Row, lower: Row) -> bool:
    """Whether `upper` stands apart from `lower`, or is a lone phrase that is longer."""
    phrases = [cell for cell in upper[1] if cell]
    longer = len(phrases[0].split()) > max(len(cell.split()) for cell in lower[1])
    return lower[0] > upper[0] + 1 or (len(phrases) == 1 and longer)


def _above_words(table: list[Row]) -> int:
    """The header of a table with no numbers: its first row of several cells, if it has any."""
    several = [row for row in table if _count_names(row[1]) > 1]
    best = several[0] if several else table[0]
    below = [row for row in table if row[0] > best[0]]
    if below and not _recurring(below[0], table):
        if not several and below[0][0] > best[0] + 1:
            best = below[0]
        elif "" in best[1][1:] and _count_names(below[0][1]) > _count_names(best[1]):
            raise _two_headers(best, below[0])
    if 2 * _recurring(best, table) >= sum(map(bool, best[1])):
        raise _no_header(best)
    return best[0]


def _recurring(row: Row, table: list[Row]) -> int:
    """How many of a row's cells come again lower in their columns, as levels do."""
    below = [cells for number, cells in table if number > row[0]]
    columns = zip_longest(*below, fillvalue="")
    return sum(bool(cell) and cell in column for cell, column in zip(row[1], columns, strict=False))


def _uncommented(cells: list[str], width: int) -> list[str]:
    """Names without the # before them, unless that is itself the first name."""
    first = cells[0].lstrip("# ")
    if first:
        return [first, *cells[1:]]
    return cells[1:] if len(cells) > width else cells


def _has_row_names(names: list[str], body: list[list[str]], quoted: bool) -> bool:
    """Whether each row starts with a label that the header passes over, as in R's write.table."""
    if any(len(cells) != len(names) + 1 for cells in body) or not any(row[-1] for row in body):
        return False
    labels = [cells[0] for cells in body]
    if len(set(labels)) < len(labels):
        return False
    if all(label.isdecimal() for label in labels):
        return quoted or all(float(a) < float(b) for a, b in pairwise(labels))
    return quoted or (len(names) > 1 and all(map(is_word, labels)))


def _require_distinct(number: int, names: list[str]) -> None:
    seen: dict[str, int] = {}
    for place, name in enumerate(names, 1):
        if name and seen.setdefault(name, place) != place:
            raise InputError(
                f"columns {seen[name]} and {place} are both named {name!r} in row {number}; "
                "rename one, or set `header_row` if that row is not the header"
            )


def _no_header(row: Row) -> InputError:
    return InputError(
        f"found no header: row {row[0]} ({quote(row[1])}) looks like data. Set `header_row` to "
        "the row that names the columns, or to 0 to have them named x1, x2, ..."
    )


def _two_headers(upper: Row, lower: Row) -> InputError:
    return InputError(
        f"either row {upper[0]} ({quote(upper[1])}) or row {lower[0]} ({quote(lower[1])}) could "
        f"be the header. If it is the second, set `header_row` to {lower[0]}; if that row holds "
        "units or a mistake, delete or correct it"
    )


# Gather the rows below the header into columns of text, compactly.

_BLOCK = 512
"""How many rows are joined in each block of a `ColumnText`."""


class Body(NamedTuple):
    """The rows below the header."""

    columns: list[ColumnText]
    row_numbers: Indices
    empty_rows: tuple[int, ...]
    """The numbers of the rows that have a cell under each name, and nothing in any of them."""


def read_body(rows: Iterator[Row], header: Header, notes: list[str]) -> Body:
    """Gather the rows of data into columns. The rows that are skipped go in `notes`."""
    columns = [ColumnText(name) for name in header.names]
    empty_rows: list[int] = []
    numbers = []
    data = _data_rows(rows, header, empty_rows, notes)
    while block := list(islice(data, _BLOCK)):
        block_numbers, block_cells = zip(*block, strict=True)
        numbers.append(np.array(block_numbers, dtype=np.intp))
        for column, cells in zip(columns, zip(*block_cells, strict=True), strict=True):
            column.extend(cells)
    if not numbers:
        raise InputError(f"there are no rows of data below the header ({quote(header.names)})")
    return Body(columns, np.concatenate(numbers), tuple(empty_rows))


def _data_rows(
    rows: Iterator[Row], header: Header, empty: list[int], notes: list[str]
) -> Iterator[Row]:
    """The rows that hold data. The numbers of rows of empty cells are added to `empty`."""
    blank: list[int] = []
    comments, broken = [], []
    width = len(header.names)
    for number, cells in rows:
        joined = "".join(cells)
        if len(cells) == width and "-" <= joined[:1] <= "9" and "\n" not in joined:
            yield number, cells  # The common case, a full row that starts with a number.
        elif not tidy(joined):
            # A line too short to have a cell under each name can only be part of the layout.
            (blank if any(header.names[max(len(cells), 1) :]) else empty).append(number)
        elif is_comment(cells) and (len(cells) != width or not any(cells[1:])):
            comments.append(number)
        elif width > 1 and cells == header.names:
            raise InputError(f"row {number} repeats the header; delete it, or set `last_row`")
        else:
            if "\n" in joined:
                broken.append(number)
            yield number, cells if len(cells) == width else _to_header_width(number, cells, header)
    if empty:
        notes.append(skipped_empty_note(empty))
    if blank:
        notes.append(f"Skipped blank {list_rows(blank)}.")
    if comments:
        notes.append(f"Skipped comments in {list_rows(comments)}.")
    if broken:
        notes.append(f"Read text that runs over several lines as one cell in {list_rows(broken)}.")


def _to_header_width(number: int, cells: list[str], header: Header) -> list[str]:
    """A row cut or padded to the header's width, if that loses no value and invents no gap."""
    width = len(header.names)
    if not any(map(tidy, cells[width:])) and not any(header.names[len(cells) :]):
        return (cells + [""] * width)[:width]
    remedy = (
        "put quotation marks around a value that holds the delimiter, or set `delimiter`"
        if len(cells) > width
        else "write NA for a missing value, or set `last_row` if the data end above this row"
    )
    model = f"the header in row {header.row} has" if header.row else "most rows have"
    raise InputError(
        f"row {number} ({quote(cells)}) has {len(cells)} field{'s' * (len(cells) != 1)}, "
        f"but {model} {width}; {remedy}"
    )


# Catch totals and footnotes below a table, which would otherwise be fitted as data.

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
