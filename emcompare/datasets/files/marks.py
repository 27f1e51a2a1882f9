"""Work out which mark is the decimal one in each column: 1.234 or 1,234."""

from emcompare.datasets.cells import EITHER_WAY, NUMBER, OTHER_MARK
from emcompare.datasets.column_text import ColumnText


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
