"""What a user can say about a file when it does not speak for itself."""

from typing import Literal

from emcompare.settings import Name, Settings, Whole


class ReadOptions(Settings):
    """How to read a data file. Whatever is left unset is worked out from the file."""

    delimiter: str | None = None
    """What separates the fields: one character, `tab`, or `space` for aligned columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    thousands: Literal[",", ".", " ", "'"] | None = None
    """The mark that groups digits in threes, as in 1,234,567."""
    encoding: str | None = None
    """The text encoding, such as utf-8, cp1250 or shift_jis."""
    header_row: Whole | None = None
    """The row that names the columns, counted from 1. With 0, they are named x1, x2, ..."""
    last_row: Whole | None = None
    """The last row to read, to leave out totals or footnotes below the data."""
    sheet: Name | None = None
    """The name or number of the sheet to read from a workbook."""
    missing: list[Name] | None = None
    """More spellings of a missing value, such as -99 or unknown."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
