"""Render tables with booktabs, and a whole report as a document that pdflatex compiles."""

import re

from pylatexenc.latexencode import (
    RULE_DICT,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
)

from emcompare.reports.document import Cell, Document, Figure, Number, Table, plain, text_of

_LONGEST_FLOAT = 40
"""A table with more rows is a longtable, which breaks across pages."""
_LONGEST_LINE = 45
"""A column with longer text is set as paragraphs."""
_SYMBOLS = {
    "ℓ": r"\ell",
    "−": "-",
    "≥": r"\geq",
    "≤": r"\leq",
    "²": "{}^2",
    "Ṁ": r"\dot M",
    "|": "|",
    "<": "<",
    ">": ">",
}
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(
            RULE_DICT,
            {ord(key): rf"\ensuremath{{{math}}}" for key, math in _SYMBOLS.items()}
            | {ord("["): "{[}", ord("*"): "{*}", ord('"'): "''"},
        ),
        "defaults",
    ],
    unknown_char_policy="keep",
    unknown_char_warning=False,
)
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\begin{document}"""


def latex_table(table: Table) -> str:
    """A table to `\\input`. It needs booktabs and graphicx, or longtable if it is long."""
    groups, names = table.tiers
    head = [r"\toprule", *_group_lines(groups), _line(list(names)), r"\midrule"]
    body = [*(_line(list(row)) for row in table.rows), r"\bottomrule"]
    columns, caption = _columns(table), rf"\caption{{{_escape(table.caption)}}}"
    note = rf"\par\smallskip{{\footnotesize {_escape(table.note)}\par}}" if table.note else ""
    if len(table.rows) > _LONGEST_FLOAT or "p" in columns:
        opening = rf"{{\footnotesize\setlength{{\tabcolsep}}{{3pt}}\begin{{longtable}}{{{columns}}}"
        lines = [opening, caption + r"\\", *head, r"\endfirsthead", *head, r"\endhead", *body]
        lines += [r"\end{longtable}}", note]
    else:
        lines = [r"\begin{table}[!htbp]", r"\centering\small", caption, r"\smallskip"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}}"]
        lines += [note, r"\end{table}"]
    return "\n".join(filter(None, lines)) + "\n"


def latex(document: Document) -> str:
    parts = [_PREAMBLE, rf"\section*{{{_escape(document.title)}}}"]
    parts += map(_escape, [*document.lead, *document.notes, document.footer])
    for block in (each for section in document.sections for each in section.blocks):
        if isinstance(block, Table):
            parts.append(rf"\input{{tables/{block.name}}}")
        elif isinstance(block, Figure):
            size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
            parts.append(
                rf"\begin{{figure}}[!htbp]\centering\includegraphics[{size}]{{figures/{block.name}}}"
                rf"\caption{{{_escape(block.caption)}}}\end{{figure}}"
            )
        else:
            parts.append(_escape(block))
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _columns(table: Table) -> str:
    """Long texts share what the short columns leave of the line."""
    widths = [
        max(len(text_of(cell)) for cell in column) for column in zip(*table.rows, strict=True)
    ]
    long = [min(width, 120) if width > _LONGEST_LINE else 0 for width in widths]
    spare = max(0.3, 0.98 - sum(0.014 + 0.009 * w * (w <= _LONGEST_LINE) for w in widths))
    return "".join(
        rf"p{{{spare * share / sum(long):.2f}\linewidth}}" if share else "r" if right else "l"
        for share, right in zip(long, table.flush_right, strict=True)
    )


def _group_lines(groups: list[tuple[str, int]]) -> list[str]:
    cells, rules, column = [], [], 1
    for group, width in groups:
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_escape(group)}}}")
        rules += [rf"\cmidrule(lr){{{column}-{column + width - 1}}}"] if group else []
        column += width
    return [" & ".join(cells) + r" \\", "".join(rules)] if groups else []


def _line(cells: list[Cell]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: Cell) -> str:
    text = _escape(text_of(cell))
    if not isinstance(cell, Number):
        return text
    text = re.sub(r"(?<=\d)e([-+])0*(\d+)", r"\\ensuremath{\\times10^{\1\2}}", text)
    return re.sub(r"^-", r"\\ensuremath{-}", text.replace("^{+", "^{"))


def _escape(text: str) -> str:
    return _ENCODER.unicode_to_latex(plain(text))
