"""A report as data: sections of text, tables and figures, with no markup."""

import math
import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import PurePosixPath
from typing import Literal, NamedTuple, TypeAlias, TypeVar
from urllib.parse import quote

from emcompare.foundation.arrays import Vector

NOTHING = "–"
T = TypeVar("T")

Tone: TypeAlias = Literal["", "marked", "good", "fair", "poor", "bad", "muted"]
"""Every format shows a marked cell. The other tones are colours, which only the HTML has."""


class Number(NamedTuple):
    """A cell that is set flush right. CSV gets `value` in full, if there is one."""

    text: str
    value: float | None = None
    tone: Tone = ""
    parts: tuple[tuple[str, float], ...] = ()
    """Any further numbers in the text, such as quartiles. CSV has a column for each, by name."""


class Text(NamedTuple):
    """A cell or a paragraph that has a tone, or that links to another file."""

    text: str
    tone: Tone = ""
    link: str = ""
    """A path from the report's folder. One with no suffix gets that of the page, .md or .html."""

    def target(self, suffix: str) -> str:
        path, mark, anchor = self.link.partition("#")
        return quote(path + suffix * bool(path and not PurePosixPath(path).suffix)) + mark + anchor


Cell: TypeAlias = str | Number | Text


def number(value: float | None, form: str = ".6g", suffix: str = "") -> Number:
    if value is None or math.isnan(value):
        return Number(NOTHING)
    if math.isinf(value):
        return Number("∞" if value > 0 else "-∞", value)
    text = f"{value:{form}}"
    # The sign of a value that rounds to zero may be that of a rounding error.
    return Number(
        (text.removeprefix("-") if re.fullmatch("-[0.]+", text) else text) + suffix, value
    )


def text_of(cell: Cell) -> str:
    """A cell on one line, without control characters."""
    return plain(cell if isinstance(cell, str) else cell.text)


def tone_of(cell: Cell) -> Tone:
    return "" if isinstance(cell, str) else cell.tone


def plain(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def shortened(text: str, most: int) -> str:
    return plain(text[:most]) + "…" * (len(text) > most)


def anchor(title: str) -> str:
    """The name by which a link finds a heading. GitHub gives headings in Markdown the same one."""
    return re.sub(r"[^\w -]", "", plain(title).strip().lower()).replace(" ", "-")


class Times(NamedTuple):
    """The columns of a table that depend on times, and a caption for when they stand alone."""

    columns: Sequence[str | tuple[str, str]]
    caption: str
    note: str = ""
    """The end of the table's note, if that concerns the times."""


@dataclass(frozen=True)
class Table:
    name: str
    """The name of its files, without the suffix. It never comes from a user's text."""
    caption: str
    header: Sequence[str | tuple[str, str]]
    """A name for each column, or a pair of a group and a name within it."""
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    headline: bool = False
    """Whether the terminal shows it."""
    times: Times | None = None
    sortable: bool = False
    """Whether a reader of the HTML can put its rows in the order of a column."""
    on_page: bool = True
    """False for a table that is only saved in `tables`, because a figure shows its numbers."""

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

    def with_columns(self, wanted: Sequence[bool]) -> "Table":
        rows = [list(compress(row, wanted)) for row in self.rows]
        return replace(self, header=list(compress(self.header, wanted)), rows=rows)

    def without_empty_columns(self) -> "Table":
        columns = range(len(self.header))
        return self.with_columns(
            [any(text_of(row[j]) not in ("", NOTHING) for row in self.rows) for j in columns]
        )


@dataclass(frozen=True)
class Series:
    label: str
    x: Vector
    y: Vector
    family: str = ""
    """The algorithm or method, which may have a usual colour. With none, it is a grey guide."""
    stairs: bool = False
    joined: bool = True
    """False for the points of a scatter plot."""
    band: tuple[Vector, Vector] | None = None
    """The lower and upper edges of a shaded band."""
    crossed: Sequence[int] = ()
    """The indices of the points that are crossed out."""
    optional: bool = False
    """Whether it is left out unless a reader of the HTML asks for it."""


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    series: Sequence[Series]
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    missed_at: float | None = None
    """The value that stands for a miss on both axes."""


def needs_log_axis(values: Sequence[float] | Vector) -> bool:
    """Whether the largest is over 25 times the smallest, which a linear axis would hide."""
    return len(values) > 0 and bool(0 < 25 * min(values) < max(values))


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    timed: bool = field(default=False, kw_only=True)
    """Whether it depends on times."""

    @property
    def stem(self) -> str:
        """The path of its SVG and PDF files from the report's folder, without the suffix."""
        return f"figures/{self.name}"


@dataclass(frozen=True)
class Image(Picture):
    """A figure that another report has drawn. Its `name` is the `stem` of that figure's files."""

    @property
    def stem(self) -> str:
        return self.name


@dataclass(frozen=True)
class Figure(Picture):
    panels: Sequence[Panel]
    columns: int = 3
    own_keys: bool = False
    """Whether each panel has its own key, in place of one key below them all."""
    choice: bool = False
    """Whether a reader of the HTML can choose which series are shown."""


class Spread(NamedTuple):
    """One row of a `Strip`: a central value, within an inner and an outer range."""

    centre: float | None = None
    inner: tuple[float, float] | None = None
    outer: tuple[float, float] | None = None
    dots: Sequence[tuple[float, int]] = ()
    """Single values, each with the number of runs that it stands for."""
    marked: bool = False
    remark: str = ""


@dataclass(frozen=True)
class Strip:
    """One panel of a `Chart`."""

    x_label: str
    spreads: Sequence[Spread]
    log_x: bool = False
    boxes: bool = False
    """Whether the inner range is a box, as in a box plot, or else a thick line."""
    guide: float | None = None
    remarks: str = ""
    """The heading of the spreads' remarks, which form a column beside the panel."""


@dataclass(frozen=True)
class RowPicture(Picture):
    """A picture with a row for each algorithm."""

    rows: Sequence[str]
    bold: Container[str] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Chart(RowPicture):
    strips: Sequence[Strip]


class Tile(NamedTuple):
    """One cell of a heat map."""

    text: str
    ratio: float | None
    """Its cost over the lowest in its column. None if no run succeeded."""
    misses: dict[str, float]
    """The share of its runs that missed in each way."""


@dataclass(frozen=True)
class HeatMap(RowPicture):
    title: str
    """What the numbers are, for when it is shown with no caption."""
    columns: Sequence[str]
    tiles: Sequence[Sequence[Tile]]


@dataclass(frozen=True)
class Note:
    """What the reader of one case must not miss. The terminal shows it too."""

    text: str


@dataclass(frozen=True)
class Part:
    """The blocks about one case. With many cases, the HTML shows only each title and gist."""

    title: str
    gist: str
    blocks: Sequence["Block"]
    open: bool = False
    """Whether the HTML shows its blocks however many parts there are."""


Block: TypeAlias = str | Text | Note | Table | Picture | Part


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
    """The versions and the machine, which report.md leaves out."""
    finding: str = ""
    """The main result, which opens the report."""
    details: Sequence[str] = ()
    """The lesser results, which are listed below it."""
    highlighted: str = ""
    """The label that its figures draw in the strongest colour."""

    def all(self, kind: type[T]) -> Iterator[T]:
        for section in self.sections:
            for block in section.blocks:
                within = block.blocks if isinstance(block, Part) else ()
                yield from (each for each in (block, *within) if isinstance(each, kind))

    def with_blocks(self, change: Callable[[Block], Block | None]) -> "Document":
        """Replace each block by what `change` makes of it, and drop whatever is then empty."""

        def kept(blocks: Sequence[Block]) -> list[Block]:
            return [each for each in map(changed, blocks) if each]

        def changed(block: Block) -> Block | None:
            if not isinstance(block, Part):
                return change(block)
            return replace(block, blocks=blocks) if (blocks := kept(block.blocks)) else None

        sections = [Section(each.title, kept(each.blocks)) for each in self.sections]
        return replace(self, sections=[each for each in sections if each.blocks])
