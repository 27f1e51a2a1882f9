"""Turn any text into LaTeX that prints it, and that never acts on it."""

import re
import unicodedata
from functools import cache

from pylatexenc.latexencode import UnicodeToLatexEncoder

from emcompare.reports.document import plain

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
_OPENING_QUOTE = re.compile(r'(?<![^\s(])"')
_ENCODER = UnicodeToLatexEncoder(unknown_char_policy="keep", unknown_char_warning=False)


def escape(text: str) -> str:
    """A character that has no macro is left as it is. See `placeholders`."""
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
