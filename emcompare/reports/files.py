"""Write a document in every format."""

import base64
from pathlib import Path

import jinja2

from emcompare.reports.document import Document, Figure, Table, text_of
from emcompare.reports.drawing import draw
from emcompare.reports.latex import latex, latex_table
from emcompare.reports.text import comma_separated, markdown


def write_document(document: Document, folder: Path) -> None:
    """report.md, report.html (one file) and report.tex, beside `tables` and `figures`."""
    images = {}
    for figure in document.all(Figure):
        (folder / "figures").mkdir(exist_ok=True)
        svg, pdf = (folder / "figures" / f"{figure.name}.{kind}" for kind in ("svg", "pdf"))
        draw(figure, [svg, pdf])
        images[figure.name] = base64.b64encode(svg.read_bytes()).decode()
    loader = jinja2.PackageLoader("emcompare.reports", "")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    page = templates.get_template("report.html.jinja")
    texts = {
        "report.md": markdown(document),
        "report.html": page.render(document=document, images=images, text_of=text_of),
        "report.tex": latex(document),
    }
    (folder / "tables").mkdir(exist_ok=True)
    for table in document.all(Table):
        texts[f"tables/{table.name}.tex"] = latex_table(table)
        texts[f"tables/{table.name}.csv"] = comma_separated(table)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
