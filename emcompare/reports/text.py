"""Render a document for the terminal, as Markdown, and its tables as CSV."""

import csv
import io
import re
import shutil
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import quote

from tabulate import tabulate

from emcompare.reports.document import (
    NOTHING,
    Block,
    Cell,
    Document,
    Note,
    Number,
    Part,
    Picture,
    Table,
    Text,
    plain,
    text_of,
    tone_of,
)
from emcompare.reports.spelling import spelt
from emcompare.reports.wording import listed
from emcompare.results.results import as_text

_MOST_NOTES = 10
_MARKUP = re.compile(r"[\\`*|<$~&]|(?<![^\W_])_|_(?![^\W_])|\](?=[(:])|^[#>]|^[-+=](?=\D|$)")
"""Whatever Markdown might act on. An underscore inside a word, or a bare bracket, is harmless."""


def terminal(document: Document) -> str:
    """The title, the finding, the headline tables and the notes."""
    parts = [wrapped(document.title), wrapped(document.finding)]
    parts.append("\n".join(wrapped(each, "- ") for each in document.details))
    told: set[str] = set()
    for table in (each for each in document.all(Table) if each.headline):
        parts.append(terminal_table(replace(table, note="") if table.note in told else table))
        told.add(table.note)
    parts.append("\n".join(map(wrapped, _notes(document))))
    return "\n\n".join(filter(None, parts))


def terminal_table(table: Table, most_rows: int = 60) -> str:
    """A table with its caption and its note. Rows beyond `most_rows` are only counted."""
    rows = [
        [_shown(text_of(cell)) + "*" * (tone_of(cell) == "marked") for cell in row]
        for row in table.rows[:most_rows]
    ]
    header = [_shown(h) if isinstance(h, str) else "\n".join(map(_shown, h)) for h in table.header]
    if any("\n" in name for name in header):
        header = [name if "\n" in name else f"\n{name}" for name in header]
    lines = [wrapped(table.caption), "\n\n".join(_blocks_that_fit(header, rows, table.flush_right))]
    if hidden := len(table.rows) - len(rows):
        lines.append(f"... and {hidden} more rows.")
    return "\n".join(filter(None, [*lines, wrapped(table.note)]))


def wrapped(text: str, lead: str = "") -> str:
    """A paragraph that fits the terminal, at most 100 wide, and indented to follow `lead`."""
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    wrapper = textwrap.TextWrapper(
        width, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(_shown(text))


def markdown(document: Document) -> str:
    parts = [f"# {_escape(document.title)}", _escape(document.finding)]
    parts.append("\n".join(f"- {_escape(each)}" for each in document.details))
    parts += [*map(_escape, document.lead), *(f"> {_escape(note)}" for note in document.notes)]
    for section in document.sections:
        parts.append(f"## {_escape(section.title)}")
        parts += [_markdown_block(block) for block in section.blocks]
    return "\n\n".join(filter(None, [*parts, _escape(document.footer)])) + "\n"


def comma_separated(table: Table) -> str:
    """A table as CSV, with its numbers at full precision.

    The further numbers in a cell, such as quartiles, follow in columns of their own.
    """

    def field(cell: Cell) -> str | float:
        if isinstance(cell, Number) and cell.value is not None:
            return cell.value
        lacking = text_of(cell) == NOTHING or (isinstance(cell, Number) and cell.parts)
        return "" if lacking else as_text(text_of(cell))

    further = [
        {
            (j, name): value
            for j, cell in enumerate(row)
            for name, value in (cell.parts if isinstance(cell, Number) else ())
        }
        for row in table.rows
    ]
    keys = sorted(dict.fromkeys(key for row in further for key in row), key=lambda key: key[0])
    names = table.names
    writer = csv.writer(buffer := io.StringIO(), lineterminator="\n")
    writer.writerow(map(as_text, [*names, *(f"{names[j]} {name}" for j, name in keys)]))
    for row, values in zip(table.rows, further, strict=True):
        writer.writerow([*map(field, row), *map(values.get, keys)])
    return buffer.getvalue()


def _notes(document: Document) -> list[str]:
    """Each note once, with the cases that it concerns unless it concerns them all."""
    concerned = defaultdict(list)
    for part in document.all(Part):
        for note in (each for each in part.blocks if isinstance(each, Note)):
            concerned[note.text].append(part.title)
    named = [f"Note on {listed(titles)}: {text}" for text, titles in concerned.items()]
    notes = [*(f"Note: {note}" for note in document.notes), *named[:_MOST_NOTES]]
    return notes + [f"The report has {len(named) - _MOST_NOTES} more."] * (len(named) > _MOST_NOTES)


def _shown(text: str) -> str:
    """Spell out any symbol that the terminal cannot encode, before widths are measured."""
    return spelt(plain(text), sys.stdout)


def _markdown_block(block: Block) -> str:
    if isinstance(block, str | Text):
        return _inline(block)
    if isinstance(block, Note):
        return f"> {_escape(block.text)}"
    if isinstance(block, Part):
        within = (_markdown_block(each) for each in block.blocks)
        return "\n\n".join([f"### {_escape(block.title)}", *filter(None, within)])
    if isinstance(block, Picture):
        return f"![{block.name}]({quote(block.stem)}.svg)\n\n{_escape(block.caption)}"
    if not block.on_page:
        return ""

    rules = ["---:" if right else ":---" for right in block.flush_right]
    rows = [map(_escape, block.names), rules, *(map(_inline, r) for r in block.rows)]
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join(filter(None, [_escape(block.caption), body, _escape(block.note)]))


def _inline(cell: Cell) -> str:
    text = _escape(text_of(cell))
    if isinstance(cell, Text) and cell.link:
        text = f"[{text}]({cell.target('.md')})"
    return f"**{text}**" if text and tone_of(cell) == "marked" else text


def _blocks_that_fit(header: list[str], rows: list[list[str]], right: list[bool]) -> Iterator[str]:
    """Split a table that is too wide into blocks, each of which repeats the leading names."""

    def block(columns: list[int]) -> str:
        alignment = ["right" if right[j] else "left" for j in columns]
        cells, names = [[row[j] for j in columns] for row in rows], [header[j] for j in columns]
        return tabulate(cells, names, colalign=alignment, disable_numparse=True)

    width = (
        shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else sys.maxsize
    )
    keys = list(range(2 if header[0].strip() == "Case" and not right[1] else 1))
    shown = keys
    for j in range(len(keys), len(header)):
        if shown != keys and max(map(len, block([*shown, j]).splitlines())) > width:
            yield block(shown)
            shown = keys
        shown = [*shown, j]
    yield block(shown)


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", plain(text).strip())
