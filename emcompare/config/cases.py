"""Expand `cases:` into one plain config for each case."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from emcompare.errors import InputError, located
from emcompare.foundation.settings import Name, Settings, parse

MOST_CASES = 10_000
_SOURCES = frozenset({"name", "path", "simulate"})


class Variant(NamedTuple):
    name: str
    varied: dict[str, Any]
    config: dict[str, Any]


class _Grid(Settings):
    grid: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]


class _Title(Settings):
    name: Annotated[Name, Field(min_length=1, max_length=200)]


def expand(base: Mapping[str, Any], cases: object) -> list[Variant]:
    """The cases of a list of overrides, or of `{grid: {key: [values]}}`."""
    if cases is None:
        return [Variant("default", {}, dict(base))]
    with located("cases"):
        if isinstance(cases, dict):
            variants = _from_grid(base, parse(_Grid, cases).grid)
        elif isinstance(cases, list) and cases and all(isinstance(each, dict) for each in cases):
            variants = _from_list(base, cases)
        else:
            raise InputError("should be a list of mappings, or `grid:` with a list for each key")
        seen: set[str] = set()
        for variant in variants:
            if variant.name in seen:
                raise InputError(f"two cases are both named {variant.name!r}")
            seen.add(variant.name)
    return variants


def override(base: Mapping[str, Any], changes: Mapping[Any, Any]) -> dict[str, Any]:
    """`base` with each change made. A key may be a path, such as `model.components`."""
    result = dict(base)
    for key, value in changes.items():
        head, *inner = str(key).split(".")
        for part in reversed(inner):
            value = {part: value}
        result[head] = _merged(result.get(head), value)
    return result


def _merged(old: Any, new: Any) -> Any:
    """Mappings merge key by key, unless the new one names a different thing, which replaces."""
    if not isinstance(new, dict):
        return new
    old = {"name": old} if isinstance(old, str) else old
    if not isinstance(old, dict):
        return new
    renamed = "name" in new and new["name"] != old.get("name")
    if renamed or not _SOURCES.intersection(new) <= old.keys():
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def _from_grid(base: Mapping[str, Any], grid: dict[str, list[Any]]) -> list[Variant]:
    _require_few(math.prod(map(len, grid.values())))
    variants = []
    for values in itertools.product(*grid.values()):
        varied = dict(zip(grid, values, strict=True))
        name = ", ".join(f"{key.rpartition('.')[2]} = {value}" for key, value in varied.items())
        variants.append(Variant(name, varied, override(base, varied)))
    return variants


def _from_list(base: Mapping[str, Any], cases: list[dict[str, Any]]) -> list[Variant]:
    _require_few(len(cases))
    variants = []
    for number, case in enumerate(cases, 1):
        name = parse(_Title, {"name": case.get("name", f"case {number}")}).name
        changes = {key: value for key, value in case.items() if key != "name"}
        variants.append(Variant(name, {}, override(base, changes)))
    return variants


def _require_few(count: int) -> None:
    if count > MOST_CASES:
        raise InputError(f"there are {count:,} cases, and the limit is {MOST_CASES:,}")
