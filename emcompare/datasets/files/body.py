"""Gather the rows below the header into columns of text, compactly."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from emcompare.datasets.cells import tidy
from emcompare.datasets.column_text import ColumnText
from emcompare.datasets.files.grid import Row, is_comment, quote
from emcompare.datasets.files.header import Header
from emcompare.datasets.rows import list_rows, skipped_empty_note
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices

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
