"""Merge changes into a config, and expand `cases:` into one plain config for each case.

`override` is the one mechanism by which a case, a grid or `extends` changes a config.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from emcompare.config.schema import is_name
from emcompare.errors import InputError, located, unknown
from emcompare.foundation.settings import Name, Settings, parse

MOST_COMBINATIONS = 10_000
SOURCES = ("name", "path", "simulate", "values")
"""The keys of `dataset`, of which exactly one says where the data come from."""

KeyPath = tuple[Any, ...]
_TABLE = ("dataset", "values")
_ALWAYS_NAMED = (("model",), ("dataset",), ("dataset", "simulate"))
"""Without a name, these mappings hold only options, which wait for a case to name their owner."""


class Variant(NamedTuple):
    """One case of a config, with all its keys."""

    name: str
    varied: dict[str, Any]
    """What a grid set."""
    config: dict[str, Any]
    inherited: tuple[str, ...] = ()
    """The keys of `dataset` that were written for other data, and that these data inherit."""


class _Grid(Settings):
    grid: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]


class _Title(Settings):
    name: Annotated[Name, Field(min_length=1, max_length=200)]


class _Change(NamedTuple):
    """One value that is not itself a mapping of further values, and where it goes."""

    path: KeyPath
    value: Any
    depth: int
    """How much of the path was written as a dotted key. The rest was written as nested mappings."""


def override(base: Mapping[str, Any], changes: Mapping[Any, Any]) -> dict[str, Any]:
    """`base` with each change made. A key may be a dotted path, such as `model.components`.

    Whatever the changes replace is first dropped from `base`, and only then are the new values set.
    So no change undoes another, and their order does not matter. If two set the same value, the one
    with the longer dotted key wins.
    """
    singles = _single_changes(changes)
    kept = dict(base)
    for change in singles:
        for path in _replaced_by(change, base):
            kept = _without(kept, path)
    result = kept
    for path, value, depth in singles:
        # In a mapping that is new, a null has nothing to remove, and is the value of its key.
        if value is None and (depth == len(path) or _mapping_at(kept, path[:-1])):
            result = _without(result, path)
        elif path in _ALWAYS_NAMED and is_name(value) and _awaits_name(_mapping_at(kept, path)):
            result = _with(result, (*path, "name"), value)
        else:
            result = _with(result, path, value)
    return result


def changed(variant: Variant, changes: Mapping[Any, Any]) -> Variant:
    """The variant with these changes, and with a record of what any new data inherit."""
    config = override(variant.config, changes)
    old, new = (_mapping_at(each, ("dataset",)) for each in (variant.config, config))
    candidates = new if _source(old) not in (None, _source(new)) else variant.inherited
    written = {*_mapping_at(override({}, changes), ("dataset",)), *SOURCES}
    inherited = tuple(key for key in candidates if key in new and key not in written)
    return variant._replace(config=config, inherited=inherited)


def expand(base: Variant, cases: object) -> list[Variant]:
    """The cases of a list of changes, or of `{grid: {key: [values]}}`."""
    if cases is None:
        return [base]
    with located("cases"):
        if isinstance(cases, dict):
            variants = [_from_grid(base, varied) for varied in combinations(cases, "cases")]
        elif isinstance(cases, list) and cases and all(isinstance(each, dict) for each in cases):
            _require_few(len(cases), "cases")
            variants = [_from_list(base, number, case) for number, case in enumerate(cases, 1)]
        else:
            raise InputError("should be a list of mappings, or `grid:` with a list for each key")
        seen: set[str] = set()
        for variant in variants:
            if variant.name in seen:
                raise InputError(f"two cases are both named {variant.name!r}")
            seen.add(variant.name)
    return variants


def combinations(given: Mapping[str, Any], noun: str) -> list[dict[str, Any]]:
    """Every combination of the values in `{grid: {key: [values]}}`."""
    grid = parse(_Grid, given).grid
    _require_few(math.prod(map(len, grid.values())), noun)
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def chosen(variants: list[Variant], names: Sequence[str], partly: bool = False) -> list[Variant]:
    """The cases with these names, or if `partly`, with any of these texts within their names."""

    def matches(text: str, name: str) -> bool:
        return text.casefold() in name.casefold() if partly else text == name

    for text in names:
        if not any(matches(text, each.name) for each in variants):
            raise InputError(unknown("case", text, [each.name for each in variants]))
    return [each for each in variants if any(matches(text, each.name) for text in names)]


def _from_grid(base: Variant, varied: dict[str, Any]) -> Variant:
    name = ", ".join(f"{key.rpartition('.')[2]} = {value}" for key, value in varied.items())
    variant = changed(base, varied)._replace(name=name, varied=varied)
    for change in _single_changes(varied):
        if not _holds(variant.config, change):
            key = ".".join(map(str, change.path))
            raise InputError(f"two keys of the grid disagree about {key}, in the case {name!r}")
    return variant


def _from_list(base: Variant, number: int, case: dict[str, Any]) -> Variant:
    name = parse(_Title, {"name": case.get("name", f"case {number}")}).name
    return changed(base, {key: case[key] for key in case if key != "name"})._replace(name=name)


def _require_few(count: int, noun: str) -> None:
    if count > MOST_COMBINATIONS:
        raise InputError(f"there are {count:,} {noun}, and the limit is {MOST_COMBINATIONS:,}")


def _single_changes(changes: Mapping[Any, Any]) -> list[_Change]:
    """The changes one value at a time, with those of shorter keys first."""
    paths = {tuple(str(key).split(".")): value for key, value in changes.items()}
    return [
        _Change(*leaf, len(path))
        for path in sorted(paths, key=lambda path: (len(path), path))
        for leaf in leaves(paths[path], path)
    ]


def leaves(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each value within nested mappings, with the keys that lead to it."""
    if isinstance(value, dict) and value:
        for key, each in value.items():
            yield from leaves(each, (*path, key))
    else:
        yield path, value


def _replaced_by(change: _Change, base: Mapping[str, Any]) -> Iterator[KeyPath]:
    """The mappings of `base` that describe something else than what this change names."""
    path, value, depth = change
    if value is None:
        return
    if path[0] == "dataset" and len(path) > 1 and path[1] in SOURCES:
        dataset = _mapping_at(base, path[:1])
        if any(dataset.get(key) is not None for key in SOURCES if key != path[1]):
            yield path[:1]
    if path[:2] == _TABLE:
        if depth <= len(_TABLE):  # A whole table. The key `dataset.values.n` sets only one column.
            yield _TABLE
    elif path[-1] == "name" and len(path) > 1:
        name = _mapping_at(base, path[:-1]).get("name")
        if name != value and (name is not None or path[:-1] not in _ALWAYS_NAMED):
            yield path[:-1]


def _holds(config: Mapping[str, Any], change: _Change) -> bool:
    """Whether the config says what this change says."""
    parent = _mapping_at(config, change.path[:-1])
    found = parent.get(_own_key(parent, change.path[-1]))
    if isinstance(found, dict):
        return change.value == {} or change.value == found.get("name", {})
    return found is change.value


def _source(dataset: Mapping[str, Any]) -> object:
    """What tells these data from others: a name, a file, a simulator, or a table's columns."""
    simulator = _mapping_at(dataset, ("simulate",)).get("name")
    columns = list(_mapping_at(dataset, ("values",))) or None
    return dataset.get("name") or dataset.get("path") or simulator or columns


def _awaits_name(mapping: Mapping[Any, Any]) -> bool:
    return bool(mapping) and mapping.keys().isdisjoint(SOURCES)


def _as_mapping(value: Any) -> dict[Any, Any]:
    """A copy of a mapping. A bare name (from Python, also a class) stands for `{name: ...}`."""
    if is_name(value):
        return {"name": value}
    return dict(value) if isinstance(value, Mapping) else {}


def _own_key(mapping: Mapping[Any, Any], key: Any) -> Any:
    """The key as this mapping spells it, since the 1 of `model.factors.1` is text."""
    other = int(key) if isinstance(key, str) and key.isdecimal() else str(key)
    return other if other in mapping and key not in mapping else key


def _mapping_at(config: Any, path: KeyPath) -> dict[Any, Any]:
    mapping = _as_mapping(config)
    return _mapping_at(mapping.get(_own_key(mapping, path[0])), path[1:]) if path else mapping


def _with(old: Any, path: KeyPath, value: Any) -> Any:
    if not path:
        return _as_mapping(old) if isinstance(value, dict) else value
    mapping = _as_mapping(old)
    key = _own_key(mapping, path[0])
    return mapping | {key: _with(mapping.get(key), path[1:], value)}


def _without(old: Any, path: KeyPath) -> Any:
    mapping = _as_mapping(old)
    if (key := _own_key(mapping, path[0])) not in mapping:
        return old
    if len(path) > 1:
        return mapping | {key: _without(mapping[key], path[1:])}
    del mapping[key]
    return mapping
