"""Read a text file or a workbook into a Dataset.

The steps are: bytes, a grid of text cells, its header, columns of text, and columns of values.
Each step adds what it skipped or assumed to one list of notes.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, takewhile
from pathlib import Path

from emcompare.datasets.cells import is_word
from emcompare.datasets.dataset import Dataset, list_rows
from emcompare.datasets.files.columns import ColumnReader, decimal_marks
from emcompare.datasets.files.grid import SAMPLE, Grid, Row, filled, quote, split_text, to_utf8
from emcompare.datasets.files.layout import Header, check_footer, find_header, read_body
from emcompare.datasets.files.options import ReadOptions
from emcompare.datasets.labels import ColumnText
from emcompare.errors import InputError, located

__all__ = ["ReadOptions", "read_file"]

_ZIP = b"PK\x03\x04"


def read_file(path: Path, options: ReadOptions | None = None) -> Dataset:
    """The table in a text file or an .xlsx workbook.

    A fault in the file's shape is refused here. A fault in a column is refused only when a
    model asks for that column.
    """
    options = options or ReadOptions()
    notes: list[str] = []
    raw = _read_bytes(path)
    with located(path.name):
        grid = _to_grid(raw, options, notes)
        del raw  # Then the bytes are freed as soon as the grid has been read.
        header, rows = _split_off_header(grid, options, notes)
        body = read_body(rows, header, notes)
        texts = _named(body.columns, notes)
        marks = _marks(texts, grid, options, notes)
        readers = {
            text.name: ColumnReader(text, mark, options)
            for text, mark in zip(texts, marks, strict=True)
        }
        written = {name: reader.read() for name, reader in readers.items()}
        notes += [note for reader in readers.values() for note in reader.notes]
        data = Dataset(
            {name: column.values for name, column in written.items()},
            source=path.name,
            row_numbers=body.row_numbers,
            doubts={name: reader.doubt for name, reader in readers.items() if reader.doubt},
            date_order=options.date_order,
            written=written,
            empty_rows=body.empty_rows,
        )
        notes += [] if options.last_row else check_footer(data)
    return replace(data, notes=notes)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a data file in it")
        if path.is_char_device():
            raise InputError(f"{path} is a device, not a data file")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"there is no file {path}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _to_grid(raw: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    if raw.startswith(_ZIP):
        from emcompare.datasets.files.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(raw, options, notes)
    if options.sheet is not None:
        raise InputError("`sheet` is set, but this is not an .xlsx workbook")
    return split_text(to_utf8(raw, options.encoding, notes), options)


def _split_off_header(
    grid: Grid, options: ReadOptions, notes: list[str]
) -> tuple[Header, Iterator[Row]]:
    rows = grid.rows
    if last := options.last_row:
        rows = takewhile(lambda row: row[0] <= last, rows)
        notes.append(f"Read no further than row {last}.")
    head: list[Row] = []
    sample: list[Row] = []
    while len(sample) < SAMPLE + (options.header_row or 0) and (more := list(islice(rows, SAMPLE))):
        head += more
        sample += filled(more)
    if not sample:
        raise InputError(f"the file is empty{f' down to row {last}' if last else ''}")
    header = find_header(sample, options.header_row, grid.quotes_first_field)
    if above := [row for row in sample if row[0] < header.row]:
        notes.append(
            f"Took row {header.row} as the header, and skipped "
            f"{list_rows([number for number, _ in above])} above it ({quote(above[0][1])})."
        )
    return header, chain((row for row in head if row[0] > header.row), rows)


def _named(columns: list[ColumnText], notes: list[str]) -> list[ColumnText]:
    """Leave out empty columns and an index where they have no name, and name any others."""
    kept: list[ColumnText] = []
    taken = {column.name for column in columns}
    for place, column in enumerate(columns, 1):
        if column.name:
            kept.append(column)
        elif not any(column):
            notes.append(f"Skipped column {place}, which has no name and no values.")
        elif not kept and not _holds_levels(column):
            notes.append(f"Skipped column {place}, which has no name, as row labels.")
        else:
            name = f"column {place}"
            while name in taken:
                name += "'"
            notes.append(f"Column {place} has no name, so it is called {name!r}.")
            kept.append(replace(column, name=name))
    if not kept:
        raise InputError("no column has a name; set `header_row` to the row that names them")
    return kept


def _holds_levels(column: ColumnText) -> bool:
    words = list(filter(is_word, islice(column, SAMPLE)))
    return len(set(words)) < len(words)


def _marks(
    columns: list[ColumnText], grid: Grid, options: ReadOptions, notes: list[str]
) -> list[str | None]:
    if options.decimal_mark:
        return [options.decimal_mark] * len(columns)
    marks = decimal_marks(columns, grid.usual_decimal)
    commas = [
        repr(column.name)
        for column, mark in zip(columns, marks, strict=True)
        if mark == "," and any("," in block for block in column.blocks)
    ]
    if commas:
        notes.append(f"Read the comma as the decimal mark in {', '.join(commas)}.")
    return marks
