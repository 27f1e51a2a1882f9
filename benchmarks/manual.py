"""Write a table of measurements into the manual, so that each can be traced to its script."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_NUMBER = re.compile(r"([-−–\d](?!.*[A-Za-z]{4})|$)")
"""A cell that is empty, or that begins like a number and has no words but units."""


def write_table(
    page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Print a table, and put it between `<!-- name -->` and `<!-- end -->` in a page.

    The page is a file of docs/, or a path from the top of the repository. A column of numbers is
    aligned to the right.
    """
    cells = [[str(cell) for cell in row] for row in rows]
    numeric = [all(_NUMBER.match(row[j]) for row in cells) for j in range(len(header))]
    lines = [f"| {' | '.join(row)} |" for row in (header, *cells)]
    lines.insert(1, f"|{'|'.join('--:' if each else '---' for each in numeric)}|")
    write_block(page, name, "\n".join(lines))


def write_block(page: str, name: str, text: str) -> None:
    """The same for any text, such as a sentence that holds measured numbers."""
    print(text, end="\n\n")
    path = ROOT / page if (ROOT / page).is_file() else ROOT / "docs" / page
    before, opening, rest = path.read_text(encoding="utf-8").partition(f"<!-- {name} -->")
    _, closing, after = rest.partition("<!-- end -->")
    if not closing:
        raise LookupError(f"{path.name} has no block from <!-- {name} --> to <!-- end -->")
    path.write_text(f"{before}{opening}\n{text}\n{closing}{after}", encoding="utf-8")
