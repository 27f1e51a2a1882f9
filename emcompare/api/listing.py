"""What is available, and what works with what."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from emcompare.config.data_source import bundled_datasets
from emcompare.config.yaml_file import read_yaml
from emcompare.errors import InputError, unknown
from emcompare.foundation.bundled import bundled_configs
from emcompare.foundation.settings import Settings, choices, keyword_options
from emcompare.foundation.user_files import user_file
from emcompare.models.base import CAPABILITIES, Model, defined_capabilities
from emcompare.registry import ALGORITHMS, MODELS, SIMULATORS, STANDARD_ERRORS
from emcompare.reports.document import Cell, Table
from emcompare.reports.text import terminal_table, wrapped
from emcompare.solving.stepper import Method

_METHODS = {"algorithms": ALGORITHMS, "errors": STANDARD_ERRORS}
SECTIONS = ("configs", "datasets", "simulators", "models", *_METHODS, "capabilities")


@dataclass(frozen=True)
class Catalogue:
    """Names, each with a line of description."""

    configs: dict[str, str]
    datasets: dict[str, str]
    simulators: dict[str, str]
    models: dict[str, str]
    algorithms: dict[str, str]
    errors: dict[str, str]
    works_with: dict[str, list[str]]
    """For each model, the algorithms and standard-error methods that it supports."""


def catalogue() -> Catalogue:
    """Everything that a config can name, including what installed packages register."""
    registries = {"simulators": SIMULATORS, "models": MODELS, **_METHODS}
    return Catalogue(
        configs={name: read_yaml(path)["title"] for name, path in bundled_configs().items()},
        datasets={name: entry["description"] for name, entry in bundled_datasets().items()},
        works_with={name: _supported(_capabilities(MODELS.load(name))) for name in MODELS.names},
        **{
            section: {name: _headline(registry.load(name)) for name in registry.names}
            for section, registry in registries.items()
        },
    )


def listing(topic: str | None) -> str:
    """The text of `emcompare list`: all sections, one section, or the options of one name."""
    if topic is not None and topic not in SECTIONS:
        return _details(topic)
    found = catalogue()
    tables = {
        section: Table(
            section, "", [section.capitalize(), ""], list(getattr(found, section).items())
        )
        for section in SECTIONS[:-1]
    }
    tables["capabilities"] = _unlocked()
    if topic is not None:
        return terminal_table(tables[topic], most_rows=1000)
    shown = [*tables.values(), _matrix(found)]
    hint = "For the options of one of these, or of your own file.py:Name: emcompare list NAME"
    return "\n\n".join([*(terminal_table(table, most_rows=1000) for table in shown), hint])


def _methods() -> dict[str, Method]:
    """Every method that can be built with no options."""
    found = {name: each.load(name) for each in _METHODS.values() for name in each.names}
    return {
        name: method()
        for name, method in found.items()
        if not any(field.is_required() for field in method.model_fields.values())
    }


def _capabilities(model: Any) -> frozenset[str]:
    return frozenset({"m_step"}) if inspect.isfunction(model) else defined_capabilities(model)


def _supported(capabilities: Iterable[str]) -> list[str]:
    has = frozenset(capabilities)
    return [name for name, method in _methods().items() if not method.lacking(has)]


def _headline(thing: Any) -> str:
    return (inspect.cleandoc(thing.__doc__ or "").splitlines() or [""])[0]


def _matrix(found: Catalogue) -> Table:
    rows: list[list[Cell]] = [
        [name, *("x" if name in found.works_with[model] else "." for model in found.models)]
        for name in (*found.algorithms, *found.errors)
    ]
    key = ", ".join(f"{place} {model}" for place, model in enumerate(found.models, 1))
    header = ["What works with what", *map(str, range(1, len(found.models) + 1))]
    return Table("pairings", "", header, rows, f"Models: {key}.")


def _unlocked() -> Table:
    rows: list[list[Cell]] = []
    for count, name in enumerate(order := sorted(CAPABILITIES, key=lambda each: each != "m_step")):
        before, after = _supported(order[:count]), _supported(order[: count + 1])
        new = ", ".join(each for each in after if each not in before)
        rows.append([name, new or f"({CAPABILITIES[name]}, for some options)"])
    return Table("capabilities", "", ["A model with", "and those above, also runs"], rows)


def _details(name: str) -> str:
    registries = [MODELS, *_METHODS.values(), SIMULATORS]
    owners = registries[:1] if user_file(name) else [r for r in registries if name in r.names]
    if not owners:
        valid = [*SECTIONS, *(each for registry in registries for each in registry.names)]
        raise InputError(unknown("name", name, dict.fromkeys(valid)))
    parts = []
    for registry in owners:
        thing = registry.load(name)
        is_method = inspect.isclass(thing) and issubclass(thing, Method)
        kind = "algorithm" if is_method and registry is MODELS else registry.kind
        parts.append(f"{name} ({kind})\n{inspect.cleandoc(thing.__doc__ or '')}".strip())
        if is_method:
            parts += _options("Options", thing)
        elif registry is SIMULATORS:
            parts += _options("Options", keyword_options(thing))
        else:
            parts += _model_details(thing)
    return "\n\n".join(parts)


def _model_details(model: Any) -> list[str]:
    parts, has = [], _capabilities(model)
    if inspect.isclass(model) and issubclass(model, Model):
        parts += _options("Options", keyword_options(model.__init__))
        parts += _options("Keys of `start`", keyword_options(model.start))
    supported = _supported(has)
    lines = [f"Runs: {', '.join(supported) or 'nothing yet'}."]
    for capability in (each for each in CAPABILITIES if each not in has):
        if more := [each for each in _supported(has | {capability}) if each not in supported]:
            lines.append(f"With `{capability}`, also: {', '.join(more)}.")
    return [*parts, "\n".join(map(wrapped, lines))]


def _options(title: str, settings: type[Settings]) -> list[str]:
    lines = []
    for name, field in settings.model_fields.items():
        default = " (required)" if field.is_required() else f": {_spelt(field.default)}"
        words = " | ".join(choices(field.annotation))
        lines.append(f"  {name}{default}" + (f"   [{words}]" if words else ""))
        lines += [f"      {line}" for line in wrapped(field.description or "").splitlines()]
    return [f"{title}:\n" + "\n".join(lines)] if lines else []


def _spelt(value: object) -> str:
    return "null" if value is None else str(value).lower()
