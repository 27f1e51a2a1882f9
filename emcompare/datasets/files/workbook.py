"""Read a sheet of an .xlsx workbook as a grid."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from emcompare.datasets.cells import EITHER_WAY
from emcompare.datasets.dataset import fold
from emcompare.datasets.files.grid import Grid
from emcompare.datasets.files.options import ReadOptions
from emcompare.errors import InputError, unknown

_MOST_BYTES = 1 << 30
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def read_workbook(raw: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions.
            rows = _read_sheet(raw, options, notes)
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in too many ways to list.
        raise InputError(
            "this is not an .xlsx workbook, or it is damaged; save the table as CSV or .xlsx"
        ) from error
    width = max(map(len, rows), default=0)
    return Grid(enumerate((row + [""] * (width - len(row)) for row in rows), 1))


def _read_sheet(raw: bytes, options: ReadOptions, notes: list[str]) -> list[list[str]]:
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > _MOST_BYTES:
        raise InputError("the workbook unpacks to more than 1 GB; save the table as CSV")
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    for each in book.worksheets:
        each.reset_dimensions()  # Some programs record a sheet's size wrongly.
    sheet = _choose(book.worksheets, options.sheet, notes)
    decimal = options.decimal_mark or "."
    rows = [[_text(value, decimal) for value in row] for row in sheet.values]
    # In read-only mode, openpyxl has no public way to tell of merged cells or formulas.
    with sheet._get_source() as source:
        xml = source.read()
    if re.search(rb"</(\w+:)?f>\s*(<(\w+:)?v\s*/>|<v></v>)?\s*</(\w+:)?c>", xml):
        _show_uncomputed(rows, sheet, openpyxl.load_workbook(io.BytesIO(raw), read_only=True))
    _fill_merged(rows, [span.decode() for span in _MERGED.findall(xml)], notes)
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return rows


def _choose(sheets: list[Any], wanted: str | None, notes: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        named = [sheet for sheet in sheets if fold(sheet.title) == fold(wanted)]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if not named and not numbered:
            raise InputError(unknown("sheet", wanted, titles))
        return (named or numbered)[0]
    used = [sheet for sheet in sheets if any(v is not None for row in sheet.values for v in row)]
    shown = [sheet for sheet in used if sheet.sheet_state == "visible"] or used or sheets[:1]
    if len(shown) > 1:
        listed = ", ".join(repr(sheet.title) for sheet in shown)
        raise InputError(f"the workbook has several sheets ({listed}); pick one with `sheet`")
    if len(used) > 1:
        notes.append(f"Read sheet {shown[0].title!r}, and skipped the hidden ones.")
    return shown[0]


def _text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        text = repr(value).replace(".", decimal)
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return text + "0" if EITHER_WAY.fullmatch(text) else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def _show_uncomputed(rows: list[list[str]], sheet: Any, with_formulas: Any) -> None:
    """Write in each formula that has no saved result, so that it is not taken for a gap."""
    formulas = with_formulas[sheet.title]
    formulas.reset_dimensions()
    for row, results, written in zip(rows, sheet.rows, formulas.values, strict=True):
        for place, (result, formula) in enumerate(zip(results, written, strict=True)):
            if formula is not None and result.value is None and result.data_type == "n":
                row[place] = str(formula)


def _fill_merged(rows: list[list[str]], spans: list[str], notes: list[str]) -> None:
    """Repeat a cell that is merged down a column in each of its rows."""
    filled = []
    for span in spans:
        column, top, last_column, bottom = range_boundaries(span)
        if column == last_column and top <= len(rows) and any(rows[top - 1][column - 1 : column]):
            filled.append(span)
            for row in rows[top:bottom]:
                row += [""] * (column - len(row))
                row[column - 1] = rows[top - 1][column - 1]
    if filled:
        notes.append(f"Repeated the value of merged cells, such as {filled[0]}, in each row.")
