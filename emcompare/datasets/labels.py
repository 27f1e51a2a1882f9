"""Keep the text of a column, and read it as labels: the names of groups, subjects or levels.

Labels are told apart by their text, so 1.1 and 1.10 are two labels although they are one number.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.cells import as_number, fold, spell, tidy
from emcompare.foundation.arrays import Indices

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


_WHOLE_WITH_DECIMALS = re.compile(r"(-?\d+)\.0+")


class Labels(NamedTuple):
    codes: Indices
    """For each row, the index of its label in `levels`, or -1 if it has none."""
    levels: list[str]
    """The distinct labels: sorted if all are numbers, and else in order of first appearance."""


@dataclass(frozen=True, eq=False)
class WrittenColumn:
    """The text of a column, together with the values that were read from it."""

    text: ColumnText
    values: NDArray[Any]
    decimal: str = "."

    @cached_property
    def labels(self) -> Labels:
        """The labels. A number is named by its text, and not by its value."""
        # Each distinct text is looked at once, with the value of the first row that has it.
        texts: dict[str, int] = {}
        spellings = np.array([texts.setdefault(text, len(texts)) for text in self.text], np.intp)
        values = self.values[np.unique(spellings, return_index=True)[1]]
        names = [self._name(*pair) for pair in zip(texts, values.tolist(), strict=True)]
        order = range(len(names)) if values.dtype == object else values.argsort(kind="stable")
        levels = list(dict.fromkeys(name for at in order if (name := names[at]) is not None))
        code_of = {level: code for code, level in enumerate(levels)}
        codes = np.array([-1 if name is None else code_of[name] for name in names], np.intp)
        return Labels(codes[spellings], _without_zero_decimals(levels))

    def take(self, rows: Indices) -> "WrittenColumn":
        return WrittenColumn(self.text.take(rows.tolist()), self.values[rows], self.decimal)

    def _name(self, text: str, value: str | float | None) -> str | None:
        """A cell's label, with a point for its decimal mark, or None if the cell is missing."""
        if value is None or value != value:
            return None
        if isinstance(value, str):
            return value  # It differs from the text only if `letter_case` merged two spellings.
        return text if "." in text else text.replace(self.decimal, ".")


def _without_zero_decimals(levels: list[str]) -> list[str]:
    """Name 1.0, 2.0, ... as 1, 2, ...: pandas writes whole numbers so if a column has a gap."""
    whole = [found[1] for level in levels if (found := _WHOLE_WITH_DECIMALS.fullmatch(level))]
    return whole if len(set(whole)) == len(levels) else levels


def labels_of_values(values: NDArray[Any]) -> Labels:
    """The labels of a column that has no text, because it was never in a file."""
    if values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        codes[np.isnan(values)] = -1
        return Labels(codes, [spell(value) for value in distinct[~np.isnan(distinct)]])
    seen: dict[str, int] = {}
    found = [-1 if cell is None else seen.setdefault(spell(cell), len(seen)) for cell in values]
    return Labels(np.array(found, dtype=np.intp), list(seen))


def equal_as_numbers(levels: Iterable[str]) -> tuple[str, str] | None:
    """The first two labels that are one number, such as 7 and 007, if there are any."""
    first: dict[float, str] = {}
    for level in levels:
        number = as_number(fold(level))
        if number is not None and first.setdefault(number, level) != level:
            return first[number], level
    return None


def first_spellings(cells: Iterable[object]) -> dict[str, str]:
    """For each text among the cells, the first one that is the same but for letter case."""
    first: dict[str, str] = {}
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    return {text: first.setdefault(fold(text), text) for text in texts}


def equal_but_for_case(cells: Iterable[object]) -> tuple[str, str] | None:
    """The first two spellings that differ only by letter case, if there are any.

    They may be one level, as yes and Yes are, or two levels, as the genotypes AA and Aa are.
    """
    pairs = first_spellings(cells).items()
    return next(((first, text) for text, first in pairs if text != first), None)
