"""Find the numbers and the missing values in a column of text. The text itself is kept too."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.cells import (
    EITHER_WAY,
    EXACT,
    MISSING,
    NUMBER,
    OTHER_MARK,
    UNCOMPUTED,
    Doubt,
    spell,
    tidy,
    to_float,
)
from emcompare.datasets.files.options import ReadOptions
from emcompare.datasets.labels import ColumnText, WrittenColumn, equal_but_for_case, first_spellings

_PLAIN = re.compile(
    r"(?:(?:-?+(?:0|[1-9][0-9]{0,14}+)(?:\.[0-9]++)?+(?:[eE][-+]?+[0-9]++)?+|NA|NaN|)\n)*+"
)
"""A block of numbers and gaps as programs write them, which is read in one quick step."""
_FAILED = re.compile(
    rf"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|##+)|=[A-Z]+[(\d].*|=.*{re.escape(UNCOMPUTED)}"
)
"""What a spreadsheet leaves where a formula failed or was never computed."""
_WHOLE = re.compile(r"[-+]?\d+")


class ColumnReader:
    """Reads one column, and keeps what it assumed (`notes`) and could not settle (`doubt`)."""

    def __init__(self, text: ColumnText, decimal: str | None, options: ReadOptions) -> None:
        self.notes: list[str] = []
        self.doubt: Doubt | None = None
        self._text, self._letter_case = text, options.letter_case
        self._decimal, self._mark_known = decimal or ".", decimal is not None
        self._missing_texts = {tidy(each).lower() for each in options.missing or ()}
        numeric = filter(NUMBER[self._decimal].fullmatch, self._missing_texts)
        self._missing_numbers = [to_float(each, self._decimal) for each in numeric]
        self._examples: dict[str, str] = {}
        """The first cell of each form that deserves a note."""

    def read(self) -> WrittenColumn:
        values = np.concatenate([self._block(block) for block in self._text.blocks])
        if "percent" in self._examples and "bare" in self._examples:
            values = self._doubt_percentages(values)
        self._record_notes_and_doubt()
        if values.dtype == object:
            values[values != values] = None
            values = self._settle_letter_case(values)
        return WrittenColumn(self._text, values, self._decimal)

    def _block(self, block: str) -> NDArray[Any]:
        pointed = block if self._decimal == "." else block.translate(str.maketrans(".,", ",."))
        if self._mark_known and _PLAIN.fullmatch(pointed + "\n"):
            texts = pointed.split("\n")
            values = np.array([np.nan if text in ("", "NA") else float(text) for text in texts])
            if self._missing_numbers:
                values[np.isin(values, self._missing_numbers)] = np.nan
            if "bare" not in self._examples and (bare := np.flatnonzero(abs(values) > 0)).size:
                self._examples["bare"] = texts[bare[0]]
            return values
        texts = block.split("\n")
        cells = {text: self._cell(text) for text in dict.fromkeys(texts)}
        worded = any(isinstance(cell, str) for cell in cells.values())
        return np.array([cells[text] for text in texts], dtype=object if worded else float)

    def _cell(self, text: str) -> float | str:
        if text.lower() in MISSING or text.lower() in self._missing_texts:
            return np.nan
        if not self._mark_known and EITHER_WAY.fullmatch(text):
            self._examples.setdefault("either way", text)
            return text
        number = NUMBER[self._decimal].fullmatch(text)
        if not number:
            if NUMBER[OTHER_MARK[self._decimal]].fullmatch(text):
                self._examples.setdefault("other mark", text)
            elif _FAILED.fullmatch(text):
                self._examples.setdefault("failed", text)
            return text
        value = to_float(text, self._decimal)
        if value in self._missing_numbers:
            return np.nan
        if abs(value) >= EXACT and _WHOLE.fullmatch(text):
            return text
        if number["group"]:
            self._examples.setdefault("grouped", text)
        if value:
            self._examples.setdefault("percent" if number["percent"] else "bare", text)
        return value

    def _doubt_percentages(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put percentages back as text: beside 5%, a bare 7 may mean 7 or 0.07."""
        self.doubt = Doubt(
            self._examples.pop("percent"),
            f"{self._examples['bare']!r} in the same column has no percent sign; "
            "write them all in one way",
            affects_labels=False,
        )
        pairs = zip(self._text, values.tolist(), strict=True)
        return np.array([text if text.endswith("%") else cell for text, cell in pairs], object)

    def _record_notes_and_doubt(self) -> None:
        for form in ("grouped", "percent"):
            if text := self._examples.get(form):
                self.notes.append(
                    f"In column {self._text.name!r}, read {text!r} as "
                    f"{spell(to_float(text, self._decimal))}, and others like it in the same way."
                )
        if text := self._examples.get("failed"):
            remedy = (
                "open the workbook in a spreadsheet program, recalculate it, and save it"
                if text.endswith(UNCOMPUTED)
                else "compute it, or list it under `missing`"
            )
            self.doubt = Doubt(text, f"it is a formula with no result; {remedy}")
        elif text := self._examples.get("either way"):
            point, comma = (spell(to_float(text, mark)) for mark in ".,")
            reason = f"it may mean {point} or {comma}; set `decimal` to '.' or ',' to say which"
            self.doubt = Doubt(text, reason, affects_labels=False)
        elif text := self._examples.get("other mark"):
            reason = (
                f"the decimal mark of this column is {self._decimal!r}; "
                "correct the cell, or set `decimal`"
            )
            self.doubt = Doubt(text, reason, affects_labels=False)

    def _settle_letter_case(self, values: NDArray[Any]) -> NDArray[Any]:
        clash = None if self._letter_case == "keep" else equal_but_for_case(values)
        if clash and self._letter_case == "merge":
            self.notes.append(
                f"In column {self._text.name!r}, merged levels that differ only by letter case, "
                f"such as {clash[0]!r} and {clash[1]!r}."
            )
            first = first_spellings(values)
            return np.array([first.get(cell, cell) for cell in values], dtype=object)
        if clash and not (self.doubt and self.doubt.affects_labels):
            self.doubt = Doubt(
                clash[1],
                f"the column also has {clash[0]!r}; set `letter_case` to merge if they are one "
                "level, or to keep if they are two",
            )
        return values


# Work out which mark is the decimal one in each column: 1.234 or 1,234.


def decimal_marks(columns: list[ColumnText], usual: str | None) -> list[str | None]:
    """Each column's decimal mark, or None where the file does not settle it.

    The column's own numbers decide, if they can. Otherwise those of the other columns do, and
    after them the mark that is `usual` in this kind of file.
    """
    evident = [_evident_mark(column) for column in columns]
    seen = {mark for mark in evident if mark}
    shared = seen.pop() if len(seen) == 1 else None
    return [
        mark or _likely_mark(column, shared, usual)
        for column, mark in zip(columns, evident, strict=True)
    ]


def _evident_mark(column: ColumnText) -> str | None:
    """The mark that makes numbers of more of a column's cells than the other does."""
    for block in column.blocks:
        if "." in block or "," in block:
            cells = block.split("\n")
            points, commas = (sum(bool(NUMBER[m].fullmatch(cell)) for cell in cells) for m in ".,")
            if points != commas:
                return "." if points > commas else ","
    return None


def _likely_mark(column: ColumnText, shared: str | None, usual: str | None) -> str | None:
    written = {mark for block in column.blocks for mark in EITHER_WAY.findall(block)}
    if not written:
        return shared or "."
    if len(written) > 1:
        return None
    mark = written.pop()
    if shared == OTHER_MARK[mark]:
        return None if usual == mark else shared
    return mark if mark in (shared, usual or ".") else None
