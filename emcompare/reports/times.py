"""Split a document into what a rerun repeats exactly, and what depends on times.

The Markdown, which people keep under version control, is written as these two files.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from emcompare.reports.document import Block, Document, Part, Picture, Section, Table

TIMES = "times.md"


def without_times(document: Document) -> Document:
    if not only_times(document).sections:
        return document
    footer = f"{document.footer} Times vary from run to run, so they are kept in {TIMES}."
    return replace(_sifted(document, _untimed), footer=footer.strip())


def only_times(document: Document) -> Document:
    title = f"{document.title}: times"
    return Document(title, [], _sifted(document, _timed).sections, footer=document.footer)


def _untimed(block: Block) -> Block | None:
    if isinstance(block, Table) and block.times:
        return block.with_columns([name not in block.times.columns for name in block.header])
    return None if isinstance(block, Picture) and block.timed else block


def _timed(block: Block) -> Block | None:
    if isinstance(block, Table) and block.times:
        pairs = zip(block.header, block.flush_right, strict=True)
        table = block.with_columns([name in block.times.columns or not n for name, n in pairs])
        return replace(table, caption=block.times.caption, note="")
    return block if isinstance(block, Picture) and block.timed else None


def _sifted(document: Document, sieve: Callable[[Block], Block | None]) -> Document:
    """Replace each block by what `sieve` makes of it, and drop whatever is then empty."""

    def kept(blocks: Sequence[Block]) -> list[Block]:
        return [each for each in map(sift, blocks) if each]

    def sift(block: Block) -> Block | None:
        if not isinstance(block, Part):
            return sieve(block)
        return replace(block, blocks=blocks) if (blocks := kept(block.blocks)) else None

    sections = [Section(each.title, kept(each.blocks)) for each in document.sections]
    return replace(document, sections=[each for each in sections if each.blocks])
