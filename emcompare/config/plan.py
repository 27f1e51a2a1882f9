"""Check a whole config, and build everything that its runs will need."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from emcompare.algorithms.base import Algorithm, Method, unmet
from emcompare.arrays import Vector
from emcompare.bundled import bundled_configs
from emcompare.config.cases import Variant, expand, override
from emcompare.config.data_source import Source, open_source
from emcompare.config.recipes import Recipe, blaming, make_start
from emcompare.config.schema import MOST_RUNS, CaseConfig, Heading, RandomStarts, Tags
from emcompare.config.yaml_file import read_yaml
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located, unknown
from emcompare.inference.base import ErrorMethod
from emcompare.models.base import Model
from emcompare.models.guard import rehearse
from emcompare.registry import ALGORITHMS, MODELS, STANDARD_ERRORS, Registry
from emcompare.settings import as_plain, parse
from emcompare.solving.stopping import RULES, Stop

M = TypeVar("M", bound=Method)
ConfigSource = str | os.PathLike[str] | Mapping[str, Any]

_TOP_LEVEL = (*Heading.model_fields, "extends", "cases")


@dataclass(frozen=True)
class Entry(Generic[M]):
    """One item of `algorithms` or `standard_errors`."""

    recipe: Recipe
    method: M
    label: str
    band: float = 0.0


@dataclass(frozen=True)
class Instance:
    """One replicate: its data, its model, and the starts that every algorithm meets."""

    data: Dataset
    model: Model[Any]
    starts: list[Vector]


@dataclass(frozen=True)
class CasePlan:
    variant: Variant
    config: CaseConfig
    source: Source
    recipe: Recipe
    instances: list[Instance]
    algorithms: list[Entry[Algorithm]]
    standard_errors: list[Entry[ErrorMethod]]
    skipped: dict[str, str]
    """What `all` left out, and why."""


@dataclass(frozen=True)
class Plan:
    name: str
    heading: Heading
    cases: list[CasePlan]


def load_plan(config: ConfigSource) -> Plan:
    """The plan of a config file, a bundled config's name, or a mapping."""
    if isinstance(config, Mapping):
        return _plan("experiment", as_plain(config), Path())
    path = Path(config)
    if not path.exists() or path.is_dir():
        if str(config) not in bundled_configs():
            raise InputError(
                f"{config} is not a file, and is an {unknown('config', config, bundled_configs())}"
            )
        path = bundled_configs()[str(config)]
    with located(str(config)):
        if not path.stem.strip(". "):
            raise InputError("its results would have no folder name; rename the file")
        return _plan(path.stem, read_yaml(path), path.parent)


def _plan(name: str, given: Any, folder: Path) -> Plan:
    if not isinstance(given, dict):
        raise InputError("a config should be a mapping, with dataset, model and algorithms")
    for key in given:
        if str(key).partition(".")[0] not in (valid := [*CaseConfig.model_fields, *_TOP_LEVEL]):
            raise InputError(unknown("key", key, valid))
    given = override(_inherited(given.get("extends")), given)
    heading = parse(Heading, {key: given[key] for key in Heading.model_fields if key in given})
    shared = {key: value for key, value in given.items() if key not in _TOP_LEVEL}
    variants = expand(shared, given.get("cases"))
    places = [f"case {each.name!r}" if given.get("cases") else "" for each in variants]
    configs = []
    for variant, place in zip(variants, places, strict=True):
        with located(place):
            set_keys = {key: value for key, value in variant.config.items() if value is not None}
            configs.append(parse(CaseConfig, set_keys))
    if (runs := sum(map(_run_count, configs))) > MOST_RUNS:
        raise InputError(f"it asks for {runs:,} runs, and the limit is {MOST_RUNS:,}")
    cases = []
    for variant, config, place in zip(variants, configs, places, strict=True):
        with located(place):
            cases.append(_case_plan(variant, config, folder))
    return Plan(name, heading, cases)


def _inherited(name: object) -> dict[str, Any]:
    if name is None:
        return {}
    if not isinstance(name, str) or name not in bundled_configs():
        raise InputError(f"extends: {unknown('bundled config', name, bundled_configs())}")
    inherited = read_yaml(bundled_configs()[name])
    return {key: value for key, value in inherited.items() if key not in Heading.model_fields}


def _run_count(config: CaseConfig) -> int:
    starts = config.starts
    each = starts.random if isinstance(starts, RandomStarts) else len(starts or [None])
    everything = len(ALGORITHMS.built_in)
    algorithms = sum(everything if entry["name"] == "all" else 1 for entry in config.algorithms)
    return each * algorithms * config.replicates


def _case_plan(variant: Variant, config: CaseConfig, folder: Path) -> CasePlan:
    options = dict(config.model)
    name = options.pop("name")
    if config.prior is not None:
        if "prior" in options:
            raise InputError("prior: it is given both here and under `model`")
        options["prior"] = config.prior
    with located("dataset"):
        source = open_source(config.dataset, folder, config.seed, config.replicates)
    return plan_case(variant, config, source, Recipe.of(name, options, folder), folder)


def plan_case(
    variant: Variant, config: CaseConfig, source: Source, recipe: Recipe, folder: Path
) -> CasePlan:
    """The plan of one case whose data are already at hand."""
    instances = []
    for replicate, data in enumerate(source.samples):
        with located(f"replicate {replicate}" if replicate else ""):
            with located("model"):
                model = recipe.model(data)
            instances.append(Instance(data, model, _starts(config, model, replicate)))
    if not recipe.built_in(MODELS):
        with located("model"), blaming(recipe.name), np.errstate(all="ignore"):
            rehearse(instances[0].model, instances[0].starts[0])
    pairing = _Pairing(recipe.name, instances[0].model.capabilities, folder, {})
    algorithms = pairing.entries("algorithms", config.algorithms, ALGORITHMS, Algorithm)
    errors = pairing.entries(
        "standard_errors", config.standard_errors, STANDARD_ERRORS, ErrorMethod
    )
    if not algorithms:
        raise InputError(f"algorithms: none can run on the {recipe.name} model")
    with located("stop.rule"):
        require_rule(config.stop, pairing.capabilities)
    return CasePlan(variant, config, source, recipe, instances, algorithms, errors, pairing.skipped)


def require_rule(stop: Stop, capabilities: frozenset[str]) -> None:
    rule = stop.resolve(capabilities)[0]
    if lacking := unmet(RULES[rule].needs, capabilities):
        raise InputError(f"the {rule} rule needs {' and '.join(lacking)}, which the model lacks")


def _starts(config: CaseConfig, model: Model[Any], replicate: int) -> list[Vector]:
    starts = []
    if config.starts is None or getattr(config.starts, "also_start", False):
        with located("start"):
            starts.append(make_start(model, config.start))
    elif config.start is not None:
        raise InputError("give `start` or `starts`, not both")
    given: Sequence[Any]
    if isinstance(config.starts, RandomStarts):
        if "random_start" not in model.capabilities:
            raise InputError("starts: the model has no `random_start`, so list the starts")
        seed = config.seed if config.starts.seed is None else config.starts.seed
        # The third word keeps these streams apart from the one that simulated the data.
        seeds = ([seed, replicate, 1 + index] for index in range(config.starts.random))
        with blaming("random_start"):
            given = [model.random_start(np.random.default_rng(each)) for each in seeds]
    else:
        given = config.starts or []
    for index, each in enumerate(given):
        with located(f"starts[{index}]"):
            starts.append(make_start(model, each))
    return starts


@dataclass(frozen=True)
class _Pairing:
    """Matches the methods that a config lists with what its model can do."""

    model: str
    capabilities: frozenset[str]
    folder: Path
    skipped: dict[str, str]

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
        for key in options.keys() - own.keys():
            raise InputError(unknown("key", key, [*own, "label", "band"]))
        method = recipe.method(registry, base)
        shown = ", ".join(f"{key} {str(value).lower()}" for key, value in options.items())
        title = method.title or type(method).__name__
        return Entry(
            recipe, method, tags.label or (f"{title} ({shown})" if shown else title), tags.band
        )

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
