"""Words for the symbols that an output cannot encode, as in a pipe on Windows."""

import re
import unicodedata

_WORDS = {
    "Δℓ": "delta loglik",
    "λmax": "lambda max",
    "ℓ": "loglik",
    "′": "'",
    "Ṁ": "DM",
    "∞": "infinity",
    "∇": "grad ",
    "√": "sqrt ",
    "∂": "d",
    "§": "section ",
    "½": "1/2",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "†": "*",
    "‡": "**",
    "→": "->",
    "←": "<-",
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁱⁿᵀ"
_SYMBOL = re.compile(rf"Δℓ|λmax|[{_RAISED}]+|[^\x00-\x7f]")


def spelt(text: str, stream: object) -> str:
    """The text as the stream can write it. What the stream can encode stays as it is."""
    encoding = getattr(stream, "encoding", None) or "utf-8"

    def writable(symbol: re.Match[str]) -> str:
        try:
            symbol[0].encode(encoding)
        except UnicodeEncodeError:
            return _in_ascii(symbol[0])
        return symbol[0]

    return _SYMBOL.sub(writable, text)


def _in_ascii(symbol: str) -> str:
    """A letter of another script has no word, and is escaped, so that names stay distinct."""
    if symbol in _WORDS:
        return _WORDS[symbol]
    if (parts := unicodedata.normalize("NFKD", symbol)) != symbol:
        return "^" * (symbol[0] in _RAISED) + "".join(map(_in_ascii, parts))
    if unicodedata.combining(symbol):
        return ""
    if greek := re.match(r"GREEK (SMALL|CAPITAL) LETTER .*?(\w+)$", unicodedata.name(symbol, "")):
        word = greek[2].lower().replace("lamda", "lambda")
        return word.capitalize() if greek[1] == "CAPITAL" else word
    return symbol.encode("ascii", "backslashreplace").decode()
