"""Read YAML as users mean it: 1e-4 is a number, `no` is a word, and a key appears once."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from emcompare.errors import InputError

MOST_BYTES = 1_000_000
MOST_DEPTH = 30
MOST_VALUES = 500_000
"""The most values that a file may hold once its aliases are written out."""

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+(_[0-9]+)*",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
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
        return super().construct_mapping(node, deep)


_Loader.add_constructor(_TAG + "int", lambda loader, node: int(loader.construct_scalar(node)))


class Dumper(yaml.SafeDumper):
    """Quotes whatever our loader would not read back as text."""

    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"a config may have at most {MOST_BYTES:,} bytes; put data in a data file")
    return parse_yaml(_decode(raw))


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
        raise InputError(f"not valid YAML: {error}") from None  # The rest come of explicit tags.


def _decode(raw: bytes) -> str:
    encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"line {line}: not UTF-8 text; save the file as UTF-8") from None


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
