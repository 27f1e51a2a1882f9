"""From the bytes of a text file, in whatever encoding, to UTF-8."""

import codecs
import re

from emcompare.errors import InputError

_PEEK = 1 << 16
"""How many bytes are examined to recognise an encoding or another format."""
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    rb"\x1f\x8b|\xfd7zXZ|BZh\d1AY": "a compressed file",
    rb"%PDF-": "a PDF document",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"(?i)\s*<(!doctype|html|table|\?xml)": "a web page or XML",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "JSON",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
"""The Windows-1252 letter for each byte that the `surrogateescape` handler sets aside."""


def to_utf8(raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text as UTF-8 with no byte-order mark. A guess at its encoding goes in `notes`."""
    encoding = encoding or _evident_encoding(raw)
    if encoding:
        raw = _transcode(raw, encoding).removeprefix(codecs.BOM_UTF8)
    _require_text(raw[:_PEEK])
    if raw.isascii():
        return raw
    text = raw.decode("utf-8", "surrogateescape")
    stray = re.search(r"\w{0,20}[\udc80-\udcff][\w\udc80-\udcff]{0,20}", text)
    if not stray:
        return raw
    notes.append(
        f"Read text that is not UTF-8 as Windows-1252, as in {stray[0].translate(_WINDOWS)!r}; "
        "if that looks wrong, set `encoding`."
    )
    return text.translate(_WINDOWS).encode()


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16, each digit, delimiter and line end has a zero byte, always on the same side.
    head = raw[:_PEEK]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcode(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except UnicodeDecodeError as error:
        row = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"row {row} is not valid {encoding} text; name the right encoding with `encoding`"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"cannot read text in the encoding {encoding!r}; the usual ones are utf-8, utf-16, "
            "cp1252, cp1250, cp1251, gbk and shift_jis"
        ) from None


def _require_text(head: bytes) -> None:
    found = [kind for start, kind in _OTHER_FORMATS.items() if re.match(start, head)]
    if len(_CONTROL.findall(head)) > len(head) / 20:
        found.append("a binary file")
    if found:
        raise InputError(f"this looks like {found[0]}; save the table as CSV or .xlsx")
