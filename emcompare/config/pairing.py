"""Build the methods that a config lists, and refuse any that its model cannot support."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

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
                if choice["name"] != "all":
                    found.append(self._entry(choice, registry, base))
                    if reason := self._objection(found[-1]):
                        raise InputError(f"{found[-1].recipe.name} {reason}")
                    continue
                for name in registry.names:
                    entry = self._entry(choice | {"name": name}, registry, base)
                    if reason := self._objection(entry):
                        self.skipped[name] = reason
                    else:
                        found.append(entry)
        return _told_apart(found)

    def _entry(self, choice: dict[str, Any], registry: Registry, base: type[M]) -> Entry[M]:
        tags = parse(Tags, {key: choice[key] for key in Tags.model_fields if key in choice})
        options = {key: value for key, value in choice.items() if key not in Tags.model_fields}
        recipe = Recipe.of(tags.name, options, self.folder)
        own = getattr(recipe.load(registry), "model_fields", options)
        if strays := [key for key in options if key not in own]:
            raise InputError(unknown("key", strays[0], [*own, "label", "band"]))
        method = recipe.method(registry, base)
        shown = ", ".join(f"{key} {str(value).lower()}" for key, value in options.items())
        title = method.title or type(method).__name__
        label = tags.label or (f"{title} ({shown})" if shown else title)
        return Entry(recipe, method, label, tags.band)

    def _objection(self, entry: Entry[M]) -> str | None:
        if lacking := entry.method.lacking(self.capabilities):
            return f"needs {' and '.join(lacking)}, which the {self.model} model lacks"
        return None


def _told_apart(entries: list[Entry[M]]) -> list[Entry[M]]:
    """Number any repeated label, since results are looked up by label."""
    taken: Counter[str] = Counter()
    distinct = []
    for entry in entries:
        label = entry.label
        while taken[label]:
            taken[entry.label] += 1
            label = f"{entry.label} #{taken[entry.label]}"
        taken[label] += 1
        distinct.append(replace(entry, label=label))
    return distinct
