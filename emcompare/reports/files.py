"""Write a document in every format."""

import base64
from pathlib import Path

import jinja2

from emcompare.reports.document import Document, Image, Picture, Table, text_of, tone_of
from emcompare.reports.latex import latex, latex_table
from emcompare.reports.text import comma_separated, markdown
from emcompare.reports.times import TIMES, only_times, without_times


def write_document(document: Document, folder: Path) -> None:
    """report.md, report.html (one file) and report.tex, beside `tables` and `figures`."""
    images = {each.name: _save(each, folder) for each in document.all(Picture)}
    loader = jinja2.PackageLoader("emcompare.reports", "")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    templates.tests["a"] = lambda block, kind: type(block).__name__ == kind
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
