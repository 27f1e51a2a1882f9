"""From the bytes of a file to numbered rows of text cells, before their meaning is known."""

import codecs
import csv
import io
import re
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, pairwise
from typing import NamedTuple, TypeAlias

from emcompare.datasets.cells import MISSING, is_number, is_value, is_word, tidy
from emcompare.datasets.files.options import ReadOptions
from emcompare.errors import InputError

Row: TypeAlias = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

SAMPLE = 200
"""How many rows are examined to find the delimiter and the header."""
COMMENT = re.compile(r"\s*(#+\s+\S|#\s*$|##+[^#\s,;]|```)")


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, with two hints on how to read them."""

    rows: Iterator[Row]
    usual_decimal: str | None = "."
    """The decimal mark that goes with this kind of file, if one does."""
    quotes_first_field: bool = False
    """Whether rows begin with a quotation mark, as R's row names do."""


def filled(rows: Iterable[Row]) -> list[Row]:
    """The rows that hold something, tidied."""
    return [(number, row) for number, cells in rows if any(row := list(map(tidy, cells)))]


def is_comment(cells: Sequence[str]) -> bool:
    return COMMENT.match(cells[0]) is not None


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of fields; in a tie, the one lower in the file."""
    widths = [len(cells) for _, cells in rows]
    return Counter(reversed(widths)).most_common(1)[0][0] if widths else 0


def quote(cells: Sequence[str]) -> str:
    """A row as it appears in a message."""
    shown = reprlib.Repr()
    shown.maxstring = 60
    return shown.repr(", ".join(filter(None, cells)))


# From the bytes of a text file, in whatever encoding, to UTF-8.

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


# Split text into a grid, finding out what separates its fields.

Splitter: TypeAlias = Callable[[Iterable[str]], Iterator[Row]]

_DELIMITERS = ("\t", ";", ",", "|")
_UNSPLIT = "\x1f"
"""The delimiter of a file with one column: a character that text does not hold."""
_END = "\uffff"
"""A line put after the last. It ends up inside a field only if a quotation is never closed."""
_DECLARATION = re.compile(r'"?sep=(.)"?[;,\s]*', re.IGNORECASE)
_TOKEN = re.compile(r'"((?:[^"\\]|""|\\.)*)"(?!\S)|([^ \t\n]+)')


class _Fit(NamedTuple):
    """How well a way of splitting suits a file. The greater is the better."""

    header: int
    """2 if the row above the data is as wide as they are, 1 if it is one field short, else 0."""
    regular: float
    """The share of the rows below it that have the usual number of fields."""
    numeric: float
    """The share of their cells that are numbers or dates."""


def split_text(utf8: bytes, options: ReadOptions) -> Grid:
    # Python's csv module on Windows can double the carriage return, which would add empty rows.
    utf8 = utf8.replace(b"\r\r\n", b"\r\n")
    stream = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8")
    head = list(islice(stream, SAMPLE + min(options.header_row or 0, len(utf8))))
    delimiter = options.delimiter
    if head and (declared := _DECLARATION.fullmatch(head[0])):
        delimiter, head[0] = delimiter or declared[1], "\n"
    table = head[max((options.header_row or 0) - 1, 0) : options.last_row]
    sample = [line for line in table if line.strip()]
    sample = [line for line in sample if not COMMENT.match(line)] or sample
    delimiter = delimiter or _detect(sample, options)
    split = _spaced(sample) if delimiter == " " else partial(_split_at, delimiter)
    return Grid(
        split(chain(head, stream)),
        usual_decimal={",": ".", ";": ","}.get(delimiter),
        quotes_first_field=bool(sample) and sample[-1].startswith('"'),
    )


def _detect(lines: list[str], options: ReadOptions) -> str:
    if _is_one_numeric_column(lines, options):
        return _UNSPLIT
    text = "".join(lines)
    present = [each for each in _DELIMITERS if each in text] or _DELIMITERS[:1]
    fits = {each: _fit(partial(_split_at, each), lines) for each in present}
    best = max(fits, key=fits.__getitem__)
    if fits[best].header == 2 and fits[best].regular == 1:
        return best
    spaced = _fit(_spaced(lines), lines)
    # Words have spaces between them too, so spaces win only if they fit strictly better.
    if spaced.header > fits[best].header and (spaced.numeric or spaced.regular == 1):
        return " "
    if fits[best].regular:
        return best
    return " " if spaced.numeric >= 0.5 else _UNSPLIT


def _is_one_numeric_column(lines: list[str], options: ReadOptions) -> bool:
    """Whether lines such as 1,5 or 31 Jan 2024 are single values, going by the name above them."""
    texts = [(line, text) for line in lines if (text := _unquoted(line)).lower() not in MISSING]
    lines, whole = [line for line, _ in texts], [_is_one_value(*each) for each in texts]
    if 2 * sum(whole) < len(lines) - 1 or not any(whole):
        return False
    if options.decimal == ",":
        return True
    first = whole.index(True)
    if first == 0:
        return not any("," in line for line in lines)
    return not set(_DELIMITERS) & set(re.sub(r'"[^"]*"', "", lines[first - 1]))


def _is_one_value(line: str, text: str) -> bool:
    """A date or a number; but not 1 234, which may as well be two numbers."""
    if "\t" in line or (" " in line and is_number(text) and re.search(r"\d +\d", line)):
        return False
    return is_value(text)


def _unquoted(line: str) -> str:
    return tidy(line.rstrip()).removeprefix('"').removesuffix('"')


def _fit(split: Splitter, lines: list[str]) -> _Fit:
    rows: list[Row] = []
    with suppress(InputError):  # The sample may end inside a quotation.
        rows.extend(split(lines))
    rows = filled(rows)
    wide = [row for row in rows if len(row[1]) > 1]
    width = usual_width(wide)
    table = [cells for _, cells in rows]
    full = [index for index, cells in enumerate(table) if len(cells) == width]
    if not full or (len(wide) == 1 and len(table) > 2):
        return _Fit(0, 0, 0)
    numeric = (index for index in full if _looks_like_data(table[index]))
    start = next(numeric, full[0] + 1)
    header, body = table[max(start - 1, 0)], table[start:] or table
    cells = list(chain.from_iterable(body))
    return _Fit(
        header={width: 2, width - 1: 1}.get(len(header), 0),
        regular=sum(len(each) == width for each in body) / len(body),
        numeric=sum(map(is_value, cells)) / len(cells),
    )


def _looks_like_data(cells: list[str]) -> bool:
    return any(map(is_value, cells)) or not any(map(is_word, cells))


def _split_at(delimiter: str, lines: Iterable[str]) -> Iterator[Row]:
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    number = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if reader.line_num == number:
                    return
                break
            yield number, cells
            number = reader.line_num + 1
    raise InputError(
        f"row {number} opens a quotation mark that is never closed, or has a field of more than "
        f"{csv.field_size_limit():,} characters"
    )


def _spaced(lines: list[str]) -> Splitter:
    """Split at every run of spaces; or by position, if cells are blank or hold spaces."""
    ways: list[Splitter] = [_split_at_spaces, partial(_split_by_position, _gutters(lines))]
    return max(ways, key=lambda split: _fit(split, lines)[:2])


def _split_at_spaces(lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        yield number, [quoted or bare for quoted, bare in _TOKEN.findall(line)]


def _gutters(lines: list[str]) -> list[int]:
    """The middle of each stretch of two or more positions that aligned lines leave blank."""
    aligned = [line for line in lines if "  " in line]
    occupied = {place for line in aligned for place, mark in enumerate(line) if not mark.isspace()}
    return [(left + right) // 2 for left, right in pairwise(sorted(occupied)) if right - left > 2]


def _split_by_position(gutters: list[int], lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if any(line[place : place + 1].strip() for place in gutters):
            yield number, re.split(r" {2,}", line.strip())
        else:
            yield number, [line[a:b].strip() for a, b in pairwise([0, *gutters, len(line)])]
