"""The text of a column, which is kept until a model says what the column is for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from emcompare.datasets.cells import tidy

_TIDY = bytes([ord("\n"), *range(ord("!"), ord("~") + 1)])
"""The characters that never need tidying."""


@dataclass
class ColumnText:
    """A column's cells as they were written, apart from stray spaces.

    The cells are joined by line ends into blocks, because a Python string for each cell would
    take several times the memory.
    """

    name: str
    blocks: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for block in self.blocks)

    def extend(self, cells: tuple[str, ...]) -> None:
        """Add these cells as one more block."""
        block = "\n".join(cells)
        if block.encode().translate(None, _TIDY) or block.count("\n") >= len(cells):
            tidied = {cell: tidy(cell) for cell in set(cells)}
            block = "\n".join(tidied[cell] for cell in cells)
        self.blocks.append(block)

    def take(self, rows: Iterable[int]) -> "ColumnText":
        """The cells of these rows."""
        cells = list(self)
        chosen = [cells[row] for row in rows]
        return ColumnText(self.name, ["\n".join(chosen)] if chosen else [])
