"""A report as data: sections of text, tables and figures, with no markup."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar

from emcompare.foundation.arrays import Vector

NOTHING = "–"
T = TypeVar("T")


class Number(NamedTuple):
    """A cell that is set flush right. CSV gets `value` in full, if there is one."""

    text: str
    value: float | None = None


Cell: TypeAlias = str | Number


def number(value: float | None, form: str = ".6g", suffix: str = "") -> Number:
    if value is None or not math.isfinite(value):
        return Number(NOTHING)
    return Number(f"{value:{form}}{suffix}", value)


def text_of(cell: Cell) -> str:
    """A cell on one line, with nothing in it that a terminal would obey."""
    return plain(cell if isinstance(cell, str) else cell.text)


def plain(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files. It is always ours, never a user's text."""
    caption: str
    header: Sequence[str | tuple[str, str]]
    """A name for each column, or a pair of a group and a name within it."""
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    headline: bool = False
    """Whether the terminal shows it."""

    @property
    def names(self) -> list[str]:
        """The header on one line."""
        return [plain(each if isinstance(each, str) else " ".join(each)) for each in self.header]

    @property
    def tiers(self) -> tuple[list[tuple[str, int]], list[str]]:
        """The header on two lines: each group with its width (none if flat), and the names."""
        pairs = [("", each) if isinstance(each, str) else each for each in self.header]
        groups: list[tuple[str, int]] = []
        for group, _ in pairs:
            width = groups.pop()[1] if groups and groups[-1][0] == group else 0
            groups.append((group, width + 1))
        return groups if any(group for group, _ in groups) else [], [name for _, name in pairs]

    @property
    def flush_right(self) -> list[bool]:
        columns = range(len(self.header))
        return [any(isinstance(row[j], Number) for row in self.rows) for j in columns]

    def without_empty_columns(self) -> "Table":
        columns = range(len(self.header))
        kept = [
            j for j in columns if any(text_of(row[j]) not in ("", NOTHING) for row in self.rows)
        ]
        header, rows = [self.header[j] for j in kept], [[row[j] for j in kept] for row in self.rows]
        return replace(self, header=header, rows=rows)


@dataclass(frozen=True)
class Series:
    label: str
    x: Vector
    y: Vector
    family: str = ""
    """The algorithm or method, which fixes the colour. With none, it is a grey guide line."""
    stairs: bool = False


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    series: Sequence[Series]
    title: str = ""
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Figure:
    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 3


Block: TypeAlias = str | Table | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    notes: Sequence[str] = ()
    """What the reader must not miss. The terminal shows these too."""
    footer: str = ""

    def all(self, kind: type[T]) -> Iterator[T]:
        return (each for part in self.sections for each in part.blocks if isinstance(each, kind))
