"""Save a DataFrame in the format that its file's name promises."""

import math
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emcompare.errors import InputError
from emcompare.reports.document import plain
from emcompare.results.results import as_text

if TYPE_CHECKING:
    import pandas as pd

_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zip", ".tar", ".zst")
"""The endings for which pandas compresses a text file."""
_OTHER_FORMATS = frozenset(
    {".xls", ".xlsx", ".xlsm", ".xlsb", ".ods", ".numbers"}
    | {".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".json", ".jsonl", ".sqlite"}
    | {".pkl", ".pickle", ".npy", ".npz", ".mat", ".rds", ".rda", ".rdata"}
    | {".dta", ".sav", ".sas7bdat", ".xpt", ".7z", ".rar", ".lz4", ".tgz"}
)
"""Endings under which other programs would not read a text file."""
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
"""The size of a sheet in Excel."""


def require_writable_format(path: Path) -> None:
    """Refuse a name that promises a format which `save_frame` cannot write."""
    if _is_workbook(path):
        return
    if path.suffix.lower() == ".zst" and find_spec("zstandard") is None:
        raise InputError(
            f"cannot write {path.name}, because .zst needs the zstandard package; install it, or "
            "end the name in .csv, .csv.gz or .xlsx"
        )
    if (ending := _ending(path)) in _OTHER_FORMATS:
        kind = ending if ending == path.suffix.lower() else f"compressed {ending}"
        raise InputError(
            f"cannot write {path.name} as a {kind} file; end the name in .csv, .csv.gz, .tsv or "
            ".xlsx"
        )


def save_frame(frame: "pd.DataFrame", path: Path) -> None:
    """Write a new workbook or text file, in which a spreadsheet takes no text for a formula."""
    if _is_workbook(path):
        _save_workbook(frame, path)
    else:
        _save_text(frame, path, "\t" if _ending(path) == ".tsv" else ",")


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _ending(path: Path) -> str:
    """The last ending that is not one of compression: `.csv` for `a.csv.gz`."""
    endings = [each.lower() for each in path.suffixes]
    return next((each for each in reversed(endings) if each not in _COMPRESSIONS), "")


def _save_text(frame: "pd.DataFrame", path: Path, delimiter: str) -> None:
    def safe(cell: object) -> object:
        return as_text(cell) if isinstance(cell, str) else cell

    worded = frame.select_dtypes(exclude="number").columns
    frame = frame.astype(dict.fromkeys(worded, object))
    frame[worded] = frame[worded].map(safe)
    frame = frame.rename(columns=safe)
    frame.to_csv(path, sep=delimiter, index=False, mode="x", lineterminator="\n")


def _save_workbook(frame: "pd.DataFrame", path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"{len(frame):,} rows and {frame.shape[1]:,} columns do not fit on a sheet of "
            f"{path.name}; end the name in .csv"
        )
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("latent")

    def cell(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)  # A workbook has no infinity.
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, plain(value))
        text.data_type = "s"  # Otherwise text that begins with = is saved as a formula.
        return text

    for row in (frame.columns, *frame.itertuples(index=False, name=None)):
        sheet.append([cell(value) for value in row])
    workbook.save(contents := BytesIO())
    with path.open("xb") as file:
        file.write(contents.getbuffer())
