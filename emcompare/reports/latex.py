"""Render tables with booktabs, and a whole report as a document that pdflatex compiles."""

import math
import re
import unicodedata
from dataclasses import replace
from functools import cache

from pylatexenc.latexencode import UnicodeToLatexEncoder

from emcompare.reports.document import (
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

_LONGEST_FLOAT = 40
"""A table with more rows is a longtable, which breaks across pages."""
_LONGEST_CELL = 45
"""A table with a longer cell than this is a longtable too, so that its text can wrap."""
_LINE = 115
"""About how many characters of a longtable fit across the page."""
_WIDEST_FLOAT = 135
"""A float of this many characters is shrunk from 9 pt to about 7.5 pt. A wider one is split."""
_GAP = 2
"""The space between two columns, in characters."""
_NARROWEST_TEXT = 12
"""A longtable is split before its columns of text are wrapped to fewer characters than this."""
_SAME_NUMBER = r"\addtocounter{table}{-1}"
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,graphicx,iftex,longtable}
\ifPDFTeX\usepackage[T1]{fontenc}\else\usepackage{fontspec}\fi
\IfFileExists{lmodern.sty}{\ifPDFTeX\usepackage{lmodern}\fi}{}
\setlength{\LTcapwidth}{\linewidth}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
% Tables and figures do not float here, so that each stays under its heading.
\makeatletter
\newcommand{\inplace}[1]{\par\addvspace{\medskipamount}\minipage{\linewidth}\def\@captype{#1}}
\renewenvironment{table}[1][]{\inplace{table}}{\endminipage\par\addvspace{\medskipamount}}
\renewenvironment{figure}[1][]{\inplace{figure}}{\endminipage\par\addvspace{\medskipamount}}
\makeatother"""


def latex(document: Document) -> str:
    """A whole report, which reads its tables and figures from the folders beside it."""
    parts = [r"\begin{document}", r"\raggedright", rf"\section*{{{escape(document.title)}}}"]
    parts.append(rf"{{\large {escape(document.finding)}\par}}" * bool(document.finding))
    if items := [rf"\item {escape(each)}" for each in document.details]:
        begin = r"\begin{itemize}\setlength{\itemsep}{0pt}\setlength{\parskip}{0pt}"
        parts.append("\n".join([begin, *items, r"\end{itemize}"]))
    parts += map(escape, [*document.lead, *document.notes])
    for section in document.sections:
        parts += [rf"\subsection*{{{escape(section.title)}}}", *map(_block, section.blocks)]
    parts.append(rf"{{\footnotesize {escape(document.footer)}\par}}" * bool(document.footer))
    unknown = placeholders("".join([*parts, *map(latex_table, document.all(Table))]))
    return "\n\n".join(filter(None, [_PREAMBLE, unknown, *parts, r"\end{document}"])) + "\n"


def latex_table(table: Table) -> str:
    """A table to `\\input`. It needs booktabs, and graphicx or (if large) array and longtable.

    One that is too wide to be legible is continued below, under the same number.
    """
    panels, parts = _panels(table), []
    for place, panel in enumerate(panels):
        caption = "Continued." if place else table.caption
        note = table.note if panel is panels[-1] else ""
        typeset = _long_table if _is_long(table) else _floating_table
        parts.append(typeset(replace(panel, caption=caption, note=note), continued=place > 0))
    return "".join(parts)


def _floating_table(table: Table, continued: bool) -> str:
    columns = "".join("lr"[right] for right in table.flush_right)
    lines = [r"\begin{table}[!htbp]" + _SAME_NUMBER * continued]
    lines += [r"\centering\small\setlength{\tabcolsep}{4pt}", _caption(table), r"\smallskip"]
    lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
    lines += [rf"\begin{{tabular}}{{{columns}}}", *_head(table), *_body(table), r"\end{tabular}}"]
    return "\n".join(filter(None, [*lines, _note(table), r"\end{table}"])) + "\n"


def _long_table(table: Table, continued: bool) -> str:
    lines = [_SAME_NUMBER * continued, r"{\footnotesize\setlength{\tabcolsep}{3pt}"]
    lines += [rf"\begin{{longtable}}{{{_wrapped_columns(table)}}}", _caption(table) + r"\\"]
    lines += [*_head(table), r"\endfirsthead", *_head(table), r"\endhead", *_body(table)]
    return "\n".join(filter(None, [*lines, r"\end{longtable}}", _note(table)])) + "\n"


def _is_long(table: Table) -> bool:
    return len(table.rows) > _LONGEST_FLOAT or max(_widths(table)) > _LONGEST_CELL


def _widths(table: Table) -> list[int]:
    """About how many characters wide each column is. A group's name may widen its columns."""
    groups, names = table.tiers
    columns = zip(names, *table.rows, strict=True)
    widths = [max(len(text_of(cell)) for cell in cells) for cells in columns]
    shares = [len(group) // size for group, size in groups for _ in range(size)]
    return list(map(max, widths, shares)) if groups else widths


def _panels(table: Table) -> list[Table]:
    """The fewest parts of about equal width that fit. Each repeats the columns that name a row."""
    widths, right = _widths(table), table.flush_right
    if _is_long(table):  # Its text wraps.
        widths = [w if right[j] else min(w, _NARROWEST_TEXT) for j, w in enumerate(widths)]
    widths = [width + _GAP for width in widths]
    keys = 2 if len(right) > 2 and not any(right[:2]) else 1
    room = (_LINE if _is_long(table) else _WIDEST_FLOAT) - sum(widths[:keys])

    def split(limit: int) -> list[list[int]]:
        parts: list[list[int]] = [[]]
        for j in range(keys, len(widths)):
            if parts[-1] and sum(widths[k] for k in (*parts[-1], j)) > limit:
                parts.append([])
            parts[-1].append(j)
        return parts

    fewest = len(split(room))
    evenest = next((each for each in range(room) if len(split(each)) == fewest), room)
    columns = range(len(widths))
    return [table.with_columns([j < keys or j in part for j in columns]) for part in split(evenest)]


def _caption(table: Table) -> str:
    return rf"\caption{{{escape(table.caption)}}}"


def _head(table: Table) -> list[str]:
    groups, names = table.tiers
    return [r"\toprule", *_group_lines(groups), _line(list(names)), r"\midrule"]


def _body(table: Table) -> list[str]:
    return [*(_line(list(row)) for row in table.rows), r"\bottomrule"]


def _note(table: Table) -> str:
    note = escape(table.note)
    return rf"\par\smallskip{{\footnotesize\raggedright {note}\par}}" if note else ""


def _block(block: Block) -> str:
    if isinstance(block, Table):
        return rf"\input{{tables/{block.name}}}" * block.on_page
    if isinstance(block, Part):
        heading = rf"\subsubsection*{{{escape(block.title)}}}"
        return "\n\n".join([heading, *map(_block, block.blocks)])
    if isinstance(block, Picture):
        size = r"width=\linewidth,height=0.85\textheight"
        picture = rf"\includegraphics[{size},keepaspectratio]{{{block.stem}}}"
        caption = rf"\caption{{{escape(block.caption)}}}"
        return rf"\begin{{figure}}[!htbp]\centering{picture}{caption}\end{{figure}}"
    return escape(block.text if isinstance(block, Note | Text) else block)


def _wrapped_columns(table: Table) -> str:
    """The widest columns wrap, as few as let the table fit. Longer text gets more of the room."""
    widths = _widths(table)
    room = _LINE - _GAP * len(widths)
    cap = max((n for n in range(1, _LINE) if sum(min(w, n) for w in widths) <= room), default=1)
    needs = {j: math.sqrt(width - cap) for j, width in enumerate(widths) if width > cap}
    least = {j: min(cap, max(_NARROWEST_TEXT, _longest_word(table, j))) for j in needs}
    spare = cap * len(needs) - sum(least.values())
    columns = ["lr"[right] for right in table.flush_right]
    for j, need in needs.items():
        share = (least[j] + spare * need / sum(needs.values())) / _LINE
        ragged = "left" if table.flush_right[j] else "right"
        columns[j] = rf">{{\ragged{ragged}\arraybackslash}}p{{{share:.3f}\linewidth}}"
    return "".join(columns)


def _longest_word(table: Table, column: int) -> int:
    return max(
        (len(word) for row in table.rows for word in text_of(row[column]).split()), default=0
    )


def _group_lines(groups: list[tuple[str, int]]) -> list[str]:
    cells, rules, column = [], [], 1
    for group, width in groups:
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{escape(group)}}}")
        rules += [rf"\cmidrule(lr){{{column}-{column + width - 1}}}"] if group else []
        column += width
    return [" & ".join(cells) + r" \\", "".join(rules)] if groups else []


def _line(cells: list[Cell]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: Cell) -> str:
    text = escape(text_of(cell))
    if isinstance(cell, Number):
        text = re.sub(r"(?<=\d)e([-+])0*(\d+)", r"\\ensuremath{\\times10^{\1\2}}", text)
        text = re.sub(r"^-", r"\\ensuremath{-}", text.replace("^{+", "^{"))
    return rf"\textbf{{\boldmath {text}}}" if tone_of(cell) == "marked" else text


_MATH = {"ℓ": r"\ell", "−": "-", "≥": r"\geq", "≤": r"\leq", "ᵀ": r"{}^\top", "Ṁ": r"\dot M"}
_SYMBOLS = {
    **{symbol: rf"\ensuremath{{{math}}}" for symbol, math in _MATH.items()},
    **{symbol: rf"\ensuremath{{{symbol}}}" for symbol in "|<>"},
    # After a line break, LaTeX would read a bare bracket or star as an argument.
    "[": "{[}",
    "*": "{*}",
    '"': "''",
    "⁄": "/",
}
_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0305": "overline",
    "\u0307": "dot",
    "\u0308": "ddot",
    "\u030c": "check",
    "\u20d7": "vec",
}
_RAISED_OR_LOWERED = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
_NEEDS_A_PACKAGE = re.compile(
    "[\u0400-\u1cff\u2c00-\U0010ffffŉƕƞəɛɸʔʞΐϒ⅓-⅞↜↝⇅⇵∟∯∰∱∻∾≆≋≌≙≛≸≹⊧⊨⊫⊶⊷⊹⊾⋘⋙⋨⋰⌆⌕♩♭♮♯⨏⨖]"
)
"""Other scripts, and the symbols whose macros in pylatexenc fail with the report's packages."""
_LETTER = re.compile(f".[{''.join(_ACCENTS)}]*")
_HARMLESS = re.compile(r"[A-Za-z0-9 .,()/]*")
_OPENING_QUOTE = re.compile(r'(?<![^\s(])"')
_ENCODER = UnicodeToLatexEncoder(unknown_char_policy="keep", unknown_char_warning=False)


def escape(text: str) -> str:
    """A character that has no macro is left as it is. See `placeholders`."""
    if _HARMLESS.fullmatch(text):
        return text
    text = _OPENING_QUOTE.sub("“", unicodedata.normalize("NFC", plain(text)))
    return "".join(map(_letter, _LETTER.findall(text)))


def placeholders(source: str) -> str:
    """Preamble lines that make pdflatex print a code for any character that `escape` left.

    Otherwise each would be a fatal error. LuaLaTeX and XeLaTeX take them from the font.
    """
    codes = sorted(f"{ord(each):04X}" for each in set(source) if not each.isascii())
    lines = [rf"\DeclareUnicodeCharacter{{{code}}}{{{{[}}U+{code}]}}" for code in codes]
    return "\n".join([r"\ifPDFTeX", *lines, r"\fi"]) if lines else ""


@cache
def _letter(letter: str) -> str:
    """One character, with any combining accents that follow it, as in θ̂."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if len(letter) > 1:
        return _accented(letter)
    kind, simpler = unicodedata.decomposition(letter).partition(" ")[0], _simpler(letter)
    if kind in _RAISED_OR_LOWERED:
        return rf"\{_RAISED_OR_LOWERED[kind]}{{{escape(simpler)}}}"
    macro = letter if _NEEDS_A_PACKAGE.match(letter) else _ENCODER.unicode_to_latex(letter)
    if macro.isascii():
        return str(macro).replace(r"\mathscr", r"\mathcal")
    if kind in ("<font>", "<fraction>"):
        return escape(simpler)
    return _accented(simpler) if len(simpler) > 1 and _LETTER.fullmatch(simpler) else letter


def _simpler(letter: str) -> str:
    """The plain characters of which this one is a form, as 2 is of ² and y with a bar is of ȳ."""
    return unicodedata.normalize("NFKD", letter)


def _accented(letter: str) -> str:
    body = _letter(letter[0])
    if not (body.isascii() and body.isalnum()) and not body.startswith(r"\ensuremath"):
        body = rf"\mbox{{{body}}}"
    for accent in letter[1:]:
        body = rf"\{_ACCENTS[accent]}{{{body}}}"
    return rf"\ensuremath{{{body}}}"
