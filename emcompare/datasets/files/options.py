"""The options for reading a data file."""

from typing import Literal

from pydantic import ValidationInfo, field_validator

from emcompare.foundation.settings import Count, Name, Settings, Whole

_SPELT_OUT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(Settings):
    """How to read a data file. Whatever is left unset is worked out from the file."""

    delimiter: str | None = None
    """What separates the fields: one character, `tab`, or `space` for aligned columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    thousands: Literal[",", "."] | None = None
    """The mark that groups digits in threes, as in 1,234,567."""
    encoding: str | None = None
    """The text encoding, such as utf-8, cp1250 or shift_jis."""
    header_row: Whole | None = None
    """The row that names the columns, counted from 1. With 0, they are named x1, x2, ..."""
    last_row: Count | None = None
    """The last row to read, to leave out totals or footnotes below the data."""
    sheet: Name | None = None
    """The name or number of the sheet to read from a workbook."""
    missing: list[Name] | None = None
    """More spellings of a missing value, such as -99 or unknown. It applies in memory too."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    letter_case: Literal["merge", "keep"] | None = None
    """Whether levels that differ only by letter case are one (yes, Yes) or several (AA, Aa)."""
    categorical: list[Name] | None = None
    """Columns that hold levels, although these look like numbers. It applies to any data."""

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        delimiter = given and _SPELT_OUT.get(given, given)
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
            raise ValueError(f"should be one character, tab or space, not {given!r}")
        return delimiter

    @field_validator("thousands")
    @classmethod
    def _not_the_decimal_mark(cls, given: str | None, others: ValidationInfo) -> str | None:
        if given and given == others.data.get("decimal"):
            raise ValueError(f"{given!r} is the decimal mark already")
        return given

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if `decimal` gives it or `thousands` implies it."""
        return self.decimal or {",": ".", ".": ",", None: None}[self.thousands]
