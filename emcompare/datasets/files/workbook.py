"""Read a sheet of an .xlsx workbook as a grid."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any, TypeAlias

import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.worksheet.formula import ArrayFormula

from emcompare.datasets.cells import EITHER_WAY, EXACT, UNCOMPUTED, fold
from emcompare.datasets.files.grid import Grid
from emcompare.datasets.files.options import ReadOptions
from emcompare.errors import InputError, unknown

Place: TypeAlias = tuple[int, int]
"""A cell's row and column, counted from 0."""

_MOST_BYTES = 1 << 30
"""The most that a workbook may unpack to. A small archive can hold far more than memory does."""
_ANY_FORMULA = re.compile(rb"<(\w+:)?f[\s/>]")
_FORMULA_WITHOUT_RESULT = re.compile(rb"</(\w+:)?f>\s*(<(\w+:)?v\s*/>|<v></v>)?\s*</(\w+:)?c>")
_RECALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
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
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES:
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
    never_calculated = _asks_to_be_calculated(archive)
    if (_ANY_FORMULA if never_calculated else _FORMULA_WITHOUT_RESULT).search(xml):
        formulas = _formulas(raw, sheet.title)
        uncomputed = _without_result(sheet, formulas)
        if never_calculated:
            uncomputed |= _placeholder_zeros(rows, formulas.keys() - uncomputed, notes)
        for row, column in uncomputed:  # Shown as text, they cannot pass for gaps or for zeros.
            rows[row][column] = formulas[row, column] + UNCOMPUTED
    _fill_merged(rows, [span.decode() for span in _MERGED.findall(xml)], notes)
    for cells in rows:
        while cells and not cells[-1]:
            cells.pop()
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
        if value.is_integer() and abs(value) < EXACT:
            return str(int(value))  # Cells that hold one number must give one label.
        text = repr(value).replace(".", decimal)
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return text + "0" if EITHER_WAY.fullmatch(text) else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def _asks_to_be_calculated(archive: zipfile.ZipFile) -> bool:
    """Whether the program that wrote the workbook left its formulas for a spreadsheet to do."""
    parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(_RECALCULATE_ON_OPENING.search(archive.read(name)) for name in parts)


def _formulas(raw: bytes, title: str) -> dict[Place, str]:
    """The formula of each cell that has one. An array formula belongs to all its cells."""
    sheet = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[title]
    sheet.reset_dimensions()
    formulas: dict[Place, str] = {}
    arrays = []
    for row, cells in enumerate(sheet.rows):
        for column, cell in enumerate(cells):
            if isinstance(cell.value, ArrayFormula):
                arrays.append((range_boundaries(cell.value.ref), cell.value.text))
            elif cell.data_type == "f":
                formulas[row, column] = str(cell.value)
            for (left, top, right, bottom), text in arrays:
                if top <= row + 1 <= bottom and left <= column + 1 <= right:
                    formulas[row, column] = text
        arrays = [each for each in arrays if each[0][3] > row + 1]
    return formulas


def _without_result(sheet: Any, formulas: dict[Place, str]) -> set[Place]:
    """The formulas with no saved result at all. Empty text is a result."""
    return {
        (row, column)
        for row, cells in enumerate(sheet.rows)
        for column, cell in enumerate(cells)
        if (row, column) in formulas and cell.value is None and cell.data_type == "n"
    }


def _placeholder_zeros(rows: list[list[str]], formulas: set[Place], notes: list[str]) -> set[Place]:
    """The formulas whose saved result of 0 is only a placeholder, as XlsxWriter's is by default.

    If other formulas in its column have real results, a zero may be real too. It gets a note.
    """
    zeros = {(row, column) for row, column in formulas if rows[row][column] == "0"}
    computed_columns = {column for _, column in formulas - zeros}
    trusted = {(row, column) for row, column in zeros if column in computed_columns}
    if trusted:
        row, column = min(trusted)
        notes.append(
            f"Read the saved result of 0 for formulas such as {get_column_letter(column + 1)}"
            f"{row + 1}, although the workbook asks to be recalculated; to be sure of them, "
            "recalculate it in a spreadsheet program and save it."
        )
    return zeros - trusted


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
