"""Write a document in every format.

People keep the Markdown under version control, so it is written as two files: what a rerun repeats
exactly, and what depends on times.
"""

import base64
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import jinja2

from emcompare.reports.document import (
    Block,
    Document,
    Image,
    Part,
    Picture,
    Section,
    Table,
    anchor,
    text_of,
    tone_of,
)
from emcompare.reports.latex import latex, latex_table
from emcompare.reports.text import comma_separated, markdown


def write_document(document: Document, folder: Path) -> None:
    """report.md, report.html (one file) and report.tex, beside `tables` and `figures`."""
    images = {each.name: _save(each, folder) for each in document.all(Picture)}
    loader = jinja2.PackageLoader("emcompare.reports", "")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    templates.tests["a"] = lambda block, kind: type(block).__name__ == kind
    templates.filters["anchor"] = anchor
    page = templates.get_template("report.html.jinja")
    texts = {
        "report.md": markdown(without_times(document)),
        "report.html": page.render(
            document=document, images=images, text_of=text_of, tone_of=tone_of
        ),
        "report.tex": latex(document),
    }
    if (times := only_times(document)).sections:
        texts[TIMES] = markdown(times)
    (folder / "tables").mkdir(exist_ok=True)
    for table in document.all(Table):
        texts[f"tables/{table.name}.tex"] = latex_table(table)
        texts[f"tables/{table.name}.csv"] = comma_separated(table)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")


def _save(picture: Picture, folder: Path) -> str:
    """Save it as SVG and PDF, and return the SVG in base 64."""
    from emcompare.reports.drawing import draw  # Matplotlib reads the user's files on import.

    svg, pdf = (folder / f"{picture.stem}.{kind}" for kind in ("svg", "pdf"))
    if not isinstance(picture, Image):
        svg.parent.mkdir(exist_ok=True)
        draw(picture, [svg, pdf])
    return base64.b64encode(svg.read_bytes()).decode()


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
