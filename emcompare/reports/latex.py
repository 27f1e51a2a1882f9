"""Render tables with booktabs, and a whole report as a document that pdflatex compiles."""

import re

from pylatexenc.latexencode import (
    RULE_DICT,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
)

from emcompare.reports.document import (
    Block,
    Cell,
    Document,
    Note,
    Number,
    Part,
    Picture,
    Table,
    plain,
    text_of,
)

_LONGEST_FLOAT = 40
"""A table with more rows is a longtable, which breaks across pages."""
_LONGEST_CELL = 45
"""So is a table with a longer text, since it would be illegible if shrunk to fit."""
_LINE = 115
"""About how many characters of a longtable fit across the page."""
_OTHER_SCRIPTS = re.compile("([\u0400-\u1cff\u2c00-\U0010ffff]+)")
"""These are left for a Unicode engine: their macros would need packages of their own."""
_SYMBOLS = {
    "ℓ": r"\ell",
    "−": "-",
    "≥": r"\geq",
    "≤": r"\leq",
    "²": "{}^2",
    "ᵀ": r"{}^\top",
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
\usepackage{amsmath,amssymb,array,booktabs,graphicx,iftex,longtable}
\ifPDFTeX\usepackage[T1]{fontenc}\else\usepackage{fontspec}\fi
\IfFileExists{lmodern.sty}{\ifPDFTeX\usepackage{lmodern}\fi}{}
\setlength{\LTcapwidth}{\linewidth}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\begin{document}"""


def latex_table(table: Table) -> str:
    """A table to `\\input`. It needs booktabs, and graphicx or (if large) array and longtable."""
    groups, names = table.tiers
    head = [r"\toprule", *_group_lines(groups), _line(list(names)), r"\midrule"]
    body = [*(_line(list(row)) for row in table.rows), r"\bottomrule"]
    widths = [
        max(len(text_of(cell)) for cell in cells) for cells in zip(names, *table.rows, strict=True)
    ]
    caption = rf"\caption{{{_escape(table.caption)}}}"
    note = rf"\par\smallskip{{\footnotesize {_escape(table.note)}\par}}" if table.note else ""
    if len(table.rows) > _LONGEST_FLOAT or max(widths) > _LONGEST_CELL:
        columns = _wrapped_columns(table, widths)
        opening = rf"{{\footnotesize\setlength{{\tabcolsep}}{{3pt}}\begin{{longtable}}{{{columns}}}"
        lines = [opening, caption + r"\\", *head, r"\endfirsthead", *head, r"\endhead", *body]
        lines += [r"\end{longtable}}", note]
    else:
        columns = "".join("lr"[right] for right in table.flush_right)
        lines = [r"\begin{table}[!htbp]", r"\centering\small", caption, r"\smallskip"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}}"]
        lines += [note, r"\end{table}"]
    return "\n".join(filter(None, lines)) + "\n"


def latex(document: Document) -> str:
    parts = [_PREAMBLE, rf"\section*{{{_escape(document.title)}}}"]
    parts += map(_escape, [document.finding, *document.lead, *document.notes, document.footer])
    for section in document.sections:
        parts += [rf"\subsection*{{{_escape(section.title)}}}", *map(_block, section.blocks)]
        parts.append(r"\clearpage")  # So that no float strays under another heading.
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, Table):
        return rf"\input{{tables/{block.name}}}"
    if isinstance(block, Part):
        heading = rf"\subsubsection*{{{_escape(block.title)}}}"
        floats = any(isinstance(each, Table | Picture) for each in block.blocks)
        return "\n\n".join([*[r"\clearpage"] * floats, heading, *map(_block, block.blocks)])
    if isinstance(block, Picture):
        size = r"width=\linewidth,height=0.85\textheight"
        picture = rf"\includegraphics[{size},keepaspectratio]{{figures/{block.name}}}"
        caption = rf"\caption{{{_escape(block.caption)}}}"
        return rf"\begin{{figure}}[!htbp]\centering{picture}{caption}\end{{figure}}"
    return _escape(block.text if isinstance(block, Note) else block)


def _wrapped_columns(table: Table, widths: list[int]) -> str:
    """The widest columns become paragraphs, all of the greatest width at which the table fits."""
    room = _LINE - 2 * len(widths)
    cap = max(
        each for each in range(1, _LINE) if each == 1 or sum(min(w, each) for w in widths) <= room
    )
    paragraph = rf"\arraybackslash}}p{{{cap / _LINE:.3f}\linewidth}}"
    return "".join(
        (rf">{{\ragged{'left' if right else 'right'}{paragraph}" if width > cap else "lr"[right])
        for width, right in zip(widths, table.flush_right, strict=True)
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
    parts = enumerate(_OTHER_SCRIPTS.split(plain(text)))
    return "".join(part if place % 2 else _ENCODER.unicode_to_latex(part) for place, part in parts)
