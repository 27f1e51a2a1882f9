"""Read YAML as users mean it: 1e-4 is a number, `no` is a word, and a key appears once."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from emcompare.datasets.cells import Numeral, is_number
from emcompare.errors import InputError

MOST_BYTES = 1_000_000
MOST_DEPTH = 30
MOST_VALUES = 500_000
"""The most values that a file may hold once its aliases are written out."""

_TAG = "tag:yaml.org,2002:"
_NUMERAL = "!numeral"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+(_[0-9]+)*",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_FENCE = re.compile(r"\s*(```|~~~)")
_INVISIBLE = str.maketrans(
    dict.fromkeys("\xa0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))), " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
"""Characters in pasted text that look like a space or like nothing, and what they look like."""
_PROSE = ("title", "description", "label", "stand_in")
_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Parser):  # type: ignore[misc]
    """PyYAML follows YAML 1.1. This resolves plain scalars as YAML 1.2 does."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [(_TAG + name, re.compile(f"(?:{pattern})$")) for name, pattern in _SCALARS.items()]
    }

    def construct_mapping(self, node: yaml.Node, deep: bool = False) -> Any:
        seen: set[Hashable] = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: repeated key {key.value!r}")
                seen.add(key.value)
        mapping = super().construct_mapping(node, deep)
        for key, table in node.value:
            if key.value == "values" and isinstance(table, yaml.MappingNode):
                for _, column in table.value:
                    _mark_numerals(column)
        return mapping


def _mark_numerals(column: yaml.Node) -> None:
    """Let the numbers of a dataset's `values` keep their text: 1.1 and 1.10 may be two labels."""
    for cell in column.value if isinstance(column, yaml.SequenceNode) else ():
        if cell.tag in (_TAG + "int", _TAG + "float") and is_number(cell.value):
            cell.tag = _NUMERAL


_Loader.add_constructor(_TAG + "int", lambda loader, node: int(loader.construct_scalar(node)))
_Loader.add_constructor(_NUMERAL, lambda loader, node: Numeral(loader.construct_scalar(node)))


class Dumper(yaml.SafeDumper):
    """Quotes whatever our loader would not read back as text."""

    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers


def read_yaml(path: Path) -> Any:
    """The contents of a YAML file. Every fault in it is an InputError."""
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"a config may have at most {MOST_BYTES:,} bytes; put data in a data file")
    text = _decode(raw)
    try:
        value = parse_yaml(text)
    except InputError:
        _refuse_fence(text)
        _refuse_invisible(text)
        raise
    _refuse_invisible(text)
    return value


def parse_yaml(text: str) -> Any:
    try:
        _check_limits(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabs = any("\t" in each for each in text.splitlines()[line : line + 1])
        hint = "; indent with spaces, not tabs" if tabs else ""
        raise InputError(f"line {line + 1}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"not valid YAML: {error}") from None  # Explicit tags cause these.


def _decode(raw: bytes) -> str:
    encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"line {line}: not UTF-8 text; save the file as UTF-8") from None


def _refuse_fence(text: str) -> None:
    for number, line in enumerate(text.splitlines(), 1):
        if fence := _FENCE.match(line):
            raise InputError(
                f"line {number}: {fence[1]} is a Markdown code fence, which is not YAML; "
                "keep only the lines between the fences"
            ) from None


def _refuse_invisible(text: str) -> None:
    """Name the first invisible character that changes what the file appears to say."""
    places = [place for place, each in enumerate(text) if ord(each) in _INVISIBLE]
    if not places or (apparent := _meaning(text.translate(_INVISIBLE))) is None:
        return

    def misleads_up_to(place: int) -> bool:
        return _meaning(text[: place + 1] + text[place + 1 :].translate(_INVISIBLE)) != apparent

    if misleads_up_to(places[-1]):
        place = places[bisect_left(places, True, key=misleads_up_to)]
        line, column = text.count("\n", 0, place) + 1, place - text.rfind("\n", 0, place)
        character = text[place]
        remedy = "type a plain space there" if character.isspace() else "delete it"
        raise InputError(
            f"line {line}, column {column}: an invisible {unicodedata.name(character).lower()} "
            f"(U+{ord(character):04X}), which YAML reads as a letter; {remedy}"
        ) from None


def _meaning(text: str) -> str | None:
    """What the text says, apart from its prose and any invisible characters within a value."""

    def cleaned(value: Any) -> Any:
        if isinstance(value, dict):
            return {cleaned(k): cleaned(v) for k, v in value.items() if k not in _PROSE}
        if isinstance(value, list):
            return [cleaned(each) for each in value]
        return value.translate(_INVISIBLE) if isinstance(value, str) else value

    try:
        return repr(cleaned(parse_yaml(text)))
    except InputError:
        return None


def _check_limits(text: str) -> None:
    """Count depth and values from the parser's events, before anything is built."""
    total, anchors = 0, dict[str | None, tuple[int, int]]()
    opened: list[list[Any]] = []  # Each open collection's anchor, first value, and height.
    for event in yaml.parse(text, _Parser):
        height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            anchors.pop(event.anchor, None)
            opened.append([event.anchor, total, 1])
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, first, height = opened.pop()
            anchors[anchor] = total - first, height
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = 1, 0
            total += 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"the alias *{event.anchor} refers to nothing complete above it")
            size, height = anchors[event.anchor]
            total += size
        if opened:
            opened[-1][2] = max(opened[-1][2], height + 1)
        if len(opened) + height > MOST_DEPTH:
            raise InputError(f"a config may be nested at most {MOST_DEPTH} deep")
        if total > MOST_VALUES:
            raise InputError(f"with aliases expanded, a config may hold {MOST_VALUES:,} values")
