"""Build the methods that a config lists, and refuse any that its model cannot support."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from emcompare.config.cases import combinations
from emcompare.config.recipes import Recipe
from emcompare.config.schema import Tags
from emcompare.errors import InputError, located, unknown
from emcompare.foundation.settings import parse
from emcompare.registry import Registry
from emcompare.solving.stepper import Method

M = TypeVar("M", bound=Method)


@dataclass(frozen=True)
class Entry(Generic[M]):
    """One item of `algorithms` or `standard_errors`."""

    recipe: Recipe
    method: M
    label: str
    band: float = 0.0
    varied: dict[str, Any] = field(default_factory=dict)
    """The options that the item's `grid` set."""


@dataclass(frozen=True)
class Pairing:
    """Matches the methods that a config lists with what its model can do."""

    model: str
    capabilities: frozenset[str]
    folder: Path
    skipped: dict[str, str] = field(default_factory=dict)
    """What `all` left out, and why."""

    def entries(
        self, key: str, given: list[dict[str, Any]], registry: Registry, base: type[M]
    ) -> list[Entry[M]]:
        found: list[Entry[M]] = []
        for index, choice in enumerate(given):
            with located(f"{key}[{index}]"):
                everything = choice["name"] == "all"
                for name in registry.names if everything else [choice["name"]]:
                    for entry in entries_of(choice | {"name": name}, self.folder, registry, base):
                        if not (reason := self.objection(entry)):
                            found.append(entry)
                        elif everything:
                            self.skipped[name] = reason
                        else:
                            raise InputError(f"{entry.recipe.name} {reason}")
        return told_apart(found)

    def objection(self, entry: Entry[M]) -> str | None:
        if lacking := entry.method.lacking(self.capabilities):
            return f"needs {' and '.join(lacking)}, which the {self.model} model lacks"
        return None


def entries_of(
    choice: dict[str, Any], folder: Path, registry: Registry, base: type[M]
) -> list[Entry[M]]:
    """The method that one item names, or with a `grid`, one for each combination of options."""
    tags = parse(Tags, {key: choice[key] for key in Tags.model_fields if key in choice})
    fixed = {key: value for key, value in choice.items() if key not in Tags.model_fields}
    own = getattr(Recipe.of(tags.name, {}, folder).load(registry), "model_fields", fixed)
    sweep: list[dict[str, Any]] = [{}]
    if "grid" in fixed and "grid" not in own:  # A user's method may have an option of that name.
        sweep = combinations({"grid": fixed.pop("grid")}, "combinations of options")
    entries = []
    for varied in sweep:
        options = fixed | varied
        if strays := [key for key in options if key not in own]:
            tagging = [] if strays[0] in varied else ["label", "band", "grid"]
            raise InputError(unknown("key", strays[0], [*own, *tagging]))
        recipe = Recipe.of(tags.name, options, folder)
        method = recipe.method(registry, base)
        title = tags.label or method.title or type(method).__name__
        shown = varied if tags.label else options
        words = ", ".join(f"{key} {str(value).lower()}" for key, value in shown.items())
        label = f"{title} ({words})" if words else title
        entries.append(Entry(recipe, method, label, tags.band, varied))
    return entries


def told_apart(entries: list[Entry[M]], in_use: Iterable[str] = ()) -> list[Entry[M]]:
    """Number any repeated label, since results are looked up by label."""
    taken = Counter(set(in_use))
    distinct = []
    for entry in entries:
        label = entry.label
        while taken[label]:
            taken[entry.label] += 1
            label = f"{entry.label} #{taken[entry.label]}"
        taken[label] += 1
        distinct.append(replace(entry, label=label))
    return distinct
