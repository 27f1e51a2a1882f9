"""Gather the rows below the header into columns of text, compactly."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from emcompare.datasets.cells import tidy
from emcompare.datasets.files.grid import Row, is_comment, list_rows, quote
from emcompare.datasets.files.header import Header
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices

_BLOCK = 512
_TIDY = bytes([ord("\n"), *range(ord("!"), ord("~") + 1)])
"""The characters that never need tidying."""


@dataclass
class TextColumn:
    """A column's cells, joined in blocks by line ends: a string for each would fill memory."""

    name: str
    blocks: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for block in self.blocks)

    def extend(self, cells: tuple[str, ...]) -> None:
        block = "\n".join(cells)
        if block.encode().translate(None, _TIDY) or block.count("\n") >= len(cells):
            tidied = {cell: tidy(cell) for cell in set(cells)}
            block = "\n".join(tidied[cell] for cell in cells)
        self.blocks.append(block)


def gather(
    rows: Iterator[Row], header: Header, notes: list[str]
) -> tuple[list[TextColumn], Indices]:
    """The columns and their rows' numbers. The rows that are skipped go in `notes`."""
    columns = [TextColumn(name) for name in header.names]
    numbers = []
    data = _data_rows(rows, header, notes)
    while block := list(islice(data, _BLOCK)):
        block_numbers, block_cells = zip(*block, strict=True)
        numbers.append(np.array(block_numbers, dtype=np.intp))
        for column, cells in zip(columns, zip(*block_cells, strict=True), strict=True):
            column.extend(cells)
    if not numbers:
        raise InputError(f"there are no rows of data below the header ({quote(header.names)})")
    return columns, np.concatenate(numbers)


def _data_rows(rows: Iterator[Row], header: Header, notes: list[str]) -> Iterator[Row]:
    empty, comments, broken = [], [], []
    width = len(header.names)
    for number, cells in rows:
        joined = "".join(cells)
        if len(cells) == width and "-" <= joined[:1] <= "9" and "\n" not in joined:
            yield number, cells  # The common case, a full row that starts with a number.
        elif not tidy(joined):
            empty.append(number)
        elif is_comment(cells) and (len(cells) != width or not any(cells[1:])):
            comments.append(number)
        elif width > 1 and cells == header.names:
            raise InputError(f"row {number} repeats the header; delete it, or set `last_row`")
        else:
            if "\n" in joined:
                broken.append(number)
            yield number, cells if len(cells) == width else _fitted(number, cells, header)
    if empty:
        notes.append(f"Skipped empty {list_rows(empty)}.")
    if comments:
        notes.append(f"Skipped comments in {list_rows(comments)}.")
    if broken:
        notes.append(f"Read text that runs over several lines as one cell in {list_rows(broken)}.")


def _fitted(number: int, cells: list[str], header: Header) -> list[str]:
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
