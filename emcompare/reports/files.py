"""Write a document in every format.

People keep the Markdown under version control, so it is written as two files: what a rerun repeats
exactly, and what depends on times.
"""

import base64
from dataclasses import replace
from pathlib import Path

import jinja2

from emcompare.reports.document import (
    Block,
    Chart,
    Document,
    Figure,
    HeatMap,
    Image,
    Picture,
    Table,
    anchor,
    text_of,
    tone_of,
)
from emcompare.reports.latex import latex, latex_table
from emcompare.reports.text import comma_separated, markdown

TIMES = "times.md"


def write_document(document: Document, folder: Path) -> None:
    """report.md, report.html (one file) and report.tex, beside `tables` and `figures`."""
    texts = {
        "report.md": markdown(without_times(document)),
        "report.html": _html(document, _save_pictures(document, folder)),
        "report.tex": latex(document),
    }
    if (times := _only_times(document)).sections:
        texts[TIMES] = markdown(times)
    (folder / "tables").mkdir(exist_ok=True)
    for table in document.all(Table):
        texts[f"tables/{table.name}.tex"] = latex_table(table)
        texts[f"tables/{table.name}.csv"] = comma_separated(table)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")


def _save_pictures(document: Document, folder: Path) -> dict[str, str]:
    """Save each as SVG and PDF. Returns the SVG that the HTML holds, by name."""
    from emcompare.reports import drawing, drawing_rows  # Matplotlib reads files on import.

    looks, images = drawing.choose_looks(document.all(Figure), document.highlighted), {}
    for picture in document.all(Picture):
        svg, pdf = (folder / f"{picture.stem}.{kind}" for kind in ("svg", "pdf"))
        if isinstance(picture, Image):
            images[picture.name] = svg.read_text(encoding="utf-8")
            continue
        with drawing.own_style():
            if isinstance(picture, Figure):
                canvas = drawing.draw_figure(picture, looks)
            else:
                assert isinstance(picture, Chart | HeatMap)
                canvas = drawing_rows.draw_rows(picture)
            drawn = drawing.finished(canvas, picture.name)
        svg.parent.mkdir(exist_ok=True)
        svg.write_text(drawn.svg, encoding="utf-8", newline="\n")
        pdf.write_bytes(drawn.pdf)
        choice = isinstance(picture, Figure) and picture.choice
        images[picture.name] = drawn.element if choice else drawn.svg
    return images


def _html(document: Document, images: dict[str, str]) -> str:
    loader = jinja2.PackageLoader("emcompare.reports", "")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    templates.tests["a"] = lambda block, kind: type(block).__name__ == kind
    templates.filters["anchor"] = anchor
    templates.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    page = templates.get_template("report.html.jinja")
    return page.render(document=document, images=images, text_of=text_of, tone_of=tone_of)


def without_times(document: Document) -> Document:
    """What a rerun repeats on any machine."""
    return replace(document.with_blocks(_untimed), footer="")


def _only_times(document: Document) -> Document:
    title = f"{document.title}: times"
    return Document(title, [], document.with_blocks(_timed).sections, footer=document.footer)


def _untimed(block: Block) -> Block | None:
    if isinstance(block, Table) and block.times:
        table = block.with_columns([name not in block.times.columns for name in block.header])
        return replace(table, note=table.note.removesuffix(block.times.note).strip())
    return None if isinstance(block, Picture) and block.timed else block


def _timed(block: Block) -> Block | None:
    if isinstance(block, Table) and block.times and set(block.times.columns) & set(block.header):
        pairs = zip(block.header, block.flush_right, strict=True)
        table = block.with_columns([name in block.times.columns or not n for name, n in pairs])
        return replace(table, caption=block.times.caption, note=block.times.note)
    return block if isinstance(block, Picture) and block.timed else None
