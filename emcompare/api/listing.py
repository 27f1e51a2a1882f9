"""The catalogue of models, methods, data and configs, and the text of `emcompare list`."""

import inspect
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from emcompare.config.data_source import bundled_datasets
from emcompare.config.yaml_file import read_yaml
from emcompare.errors import InputError, unknown
from emcompare.foundation.named_files import bundled_configs, user_file
from emcompare.foundation.settings import Settings, choices, keyword_options
from emcompare.models.base import CAPABILITIES, Model, defined_capabilities
from emcompare.registry import ALGORITHMS, MODELS, SIMULATORS, STANDARD_ERRORS
from emcompare.reports.text import wrapped
from emcompare.solving.stepper import Method

_METHODS = {"algorithms": ALGORITHMS, "errors": STANDARD_ERRORS}
_TITLES = {
    "configs": "Configs",
    "datasets": "Datasets",
    "simulators": "Simulators",
    "models": "Models",
    "algorithms": "Algorithms",
    "errors": "Standard-error methods",
}
_CAPABILITIES_TITLE = "What a model of your own can run, as you define each further method"
SECTIONS = (*_TITLES, "capabilities", "pairings")


@dataclass(frozen=True)
class Catalogue:
    """The names that a config can use. Each maps to a one-line description."""

    configs: dict[str, str]
    datasets: dict[str, str]
    simulators: dict[str, str]
    models: dict[str, str]
    algorithms: dict[str, str]
    errors: dict[str, str]
    works_with: dict[str, list[str]]
    """For each model, the algorithms and standard-error methods that it supports."""


def catalogue() -> Catalogue:
    """List everything that a config can name, including what installed packages register.

    Returns
    -------
    Catalogue
        Its attributes `models`, `algorithms`, `errors` (the standard-error methods), `datasets`,
        `simulators` and `configs` map each name to a one-line description. `works_with` maps
        each model to the algorithms and standard-error methods that it supports.

    Examples
    --------
    >>> import emcompare
    >>> found = emcompare.catalogue()
    >>> found.configs["poisson"]
    'Two Poisson components on the London deaths'
    >>> "pxem" in found.works_with["t"], "pxem" in found.works_with["dirichlet"]
    (True, False)
    """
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
    """The text of `emcompare list`: every section, one section, or the options of one name."""
    if topic is not None and topic not in SECTIONS:
        return _details(topic)
    found = catalogue()
    texts = {key: _two_columns(title, getattr(found, key)) for key, title in _TITLES.items()}
    texts["capabilities"] = _two_columns(_CAPABILITIES_TITLE, _methods_by_capability())
    texts["pairings"] = "\n\n".join(_pairings(found, section) for section in _METHODS)
    hint = "To see the options of any name above, or of your own file.py:Name: emcompare list NAME"
    return texts[topic] if topic else "\n\n".join([*texts.values(), wrapped(hint)])


def _two_columns(title: str, entries: dict[str, str]) -> str:
    width = max(map(len, entries)) + 4
    rows = (
        wrapped(text, f"  {name}".ljust(width)) or f"  {name}" for name, text in entries.items()
    )
    return "\n".join([wrapped(title), *rows])


def _pairings(found: Catalogue, section: str) -> str:
    """Methods that work with the same models are listed together, the most general first."""
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in filter(_methods().__contains__, getattr(found, section)):
        models = tuple(model for model in found.models if name in found.works_with[model])
        groups[models].append(name)
    lines = [f"Which {_TITLES[section].lower()} work with which models"]
    for models in sorted(groups, key=len, reverse=True):
        others = [model for model in found.models if model not in models]
        if not others:
            which = "with every model"
        elif len(others) < len(models):
            which = f"with every model except {', '.join(others)}"
        else:
            which = f"only with {', '.join(models)}" if models else "with none of these models"
        lines += [wrapped(", ".join(groups[models]), "  "), wrapped(which, " " * 6)]
    return "\n".join(lines)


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


def _methods_by_capability() -> dict[str, str]:
    """For each optional method of a model, what it adds to those before it."""
    order, added = sorted(CAPABILITIES, key=lambda each: each != "m_step"), {}
    for count, name in enumerate(order):
        before, after = _supported(order[:count]), _supported(order[: count + 1])
        new = ", ".join(each for each in after if each not in before)
        added[name] = new or f"some options that need {CAPABILITIES[name]}"
    return added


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
    lines = [f"It works with: {', '.join(supported) or 'nothing yet'}."]
    for capability in (each for each in CAPABILITIES if each not in has):
        if more := [each for each in _supported(has | {capability}) if each not in supported]:
            lines.append(f"Defining `{capability}` would add: {', '.join(more)}.")
    return [*parts, "\n".join(map(wrapped, lines))]


def _options(title: str, settings: type[Settings]) -> list[str]:
    lines = []
    for name, field in settings.model_fields.items():
        default = " (required)" if field.is_required() else f": {_in_yaml(field.default)}"
        words = " | ".join(choices(field.annotation))
        lines.append(f"  {name}{default}" + (f"   [{words}]" if words else ""))
        lines += wrapped(field.description or "", " " * 6).splitlines()
    return [f"{title}:\n" + "\n".join(lines)] if lines else []


def _in_yaml(value: object) -> str:
    return "null" if value is None else str(value).lower()
