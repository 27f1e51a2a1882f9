"""Check a whole config, and build everything that its runs will need."""

import inspect
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emcompare.config.cases import Variant, chosen, expand
from emcompare.config.data_source import NO_SOURCE, Source, open_source
from emcompare.config.files import TOP_LEVEL, find_config, with_inherited
from emcompare.config.recipes import (
    Entry,
    Pairing,
    Recipe,
    entries_of,
    first_start,
    from_origin,
    make_starts,
    random_starts,
    told_apart,
)
from emcompare.config.schema import MOST_RUNS, CaseConfig, Heading, RandomStarts, Scope
from emcompare.config.yaml_file import read_yaml
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located, unknown
from emcompare.foundation.arrays import Vector
from emcompare.foundation.named_files import bundled_arenas, bundled_configs
from emcompare.foundation.settings import as_plain, parse
from emcompare.models.internal import InternalModel
from emcompare.registry import ALGORITHMS, MODELS, STANDARD_ERRORS
from emcompare.results.results import Experiment, read_experiment, read_stored
from emcompare.solving.stepper import Algorithm, unmet
from emcompare.solving.stopping import RULES, Stop
from emcompare.uncertainty.methods import ErrorMethod


@dataclass(frozen=True)
class Instance:
    """One replicate: its data, its model, and the starts that every algorithm meets."""

    data: Dataset
    model: InternalModel[Any]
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
class Baseline:
    """Saved results whose runs need not be made again."""

    name: str
    results: Experiment


@dataclass(frozen=True)
class Plan:
    name: str
    heading: Heading
    cases: list[CasePlan]
    baseline: Baseline | None = None
    notes: tuple[str, ...] = ()
    """What its report must say of the whole experiment."""


ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Plan


def load_plan(config: ConfigSource) -> Plan:
    """The plan of a config file, a bundled config's name, or a mapping."""
    if isinstance(config, Plan):
        return config
    if isinstance(config, Mapping):
        return _plan("experiment", as_plain(config), Path())
    path = find_config(config)
    with located(str(config)):
        if not path.stem.strip(". "):
            raise InputError("its results would have no folder name; rename the file")
        return _plan(path.stem, read_yaml(path), path.parent)


def challenge_plan(choice: dict[str, Any], arena: str, texts: Sequence[str]) -> Plan:
    """The plan of an arena with one more item in `algorithms`, on the cases that it applies to.

    If there are `texts`, only those cases are built whose names hold one of them.
    """
    entrants = entries_of(choice, Path(), ALGORITHMS, Algorithm)
    if arena not in bundled_configs() and not os.path.isfile(os.path.expanduser(arena)):
        raise InputError(unknown("arena", arena, bundled_arenas()))
    keys = {"extends": arena} | ({"baseline": arena} if arena in bundled_arenas() else {})
    if "baseline" not in with_inherited(keys, Path()).config:
        raise InputError(
            f"{arena} has no stored runs. Choose one of {', '.join(bundled_arenas())}, or a config "
            "of your own that has a `baseline`"
        )
    plan = _plan("challenge", keys, Path(), texts)
    rivals = {entry.label for case in plan.cases for entry in case.algorithms}
    entrants, cases, left_out = told_apart(entrants, rivals), [], {}
    for case in plan.cases:
        pairing = Pairing(case.recipe.name, case.instances[0].model.capabilities, Path())
        if able := [each for each in entrants if not pairing.objection(each)]:
            cases.append(replace(case, algorithms=case.algorithms + able))
        else:
            left_out[case.variant.name] = pairing.objection(entrants[0])
    name = entrants[0].recipe.name.rpartition(":")[2]
    if not cases:
        raise InputError(f"{name} can run on none of these cases: it {left_out.popitem()[1]}")
    notes = [f"The case {case!r} was left out: {name} {why}." for case, why in left_out.items()]
    title = f"{entrants[0].label if len(entrants) == 1 else name} against {Path(arena).stem}"
    return Plan(f"challenge-{name}", Heading(title=title), cases, plan.baseline, tuple(notes))


def function_plan(
    model: InternalModel[Any], recipe: Recipe, starts: Sequence[Any], config: CaseConfig
) -> Plan:
    """The plan of `compare`, whose one model and its starts are already at hand."""
    name, variant = config.model["name"], Variant("default", {}, {})
    case = _case_of_models(variant, config, NO_SOURCE, recipe, [model], Path(), starts)
    return Plan(name, Heading(title=f"Accelerators on {name}"), [case])


def _plan(name: str, given: Any, folder: Path, texts: Sequence[str] = ()) -> Plan:
    whole = with_inherited(given, folder)
    given = whole.config
    heading = parse(Heading, {key: given[key] for key in Heading.model_fields if key in given})
    scope = parse(Scope, {key: given[key] for key in Scope.model_fields if key in given})
    shared = {key: value for key, value in given.items() if key not in TOP_LEVEL}
    variants = expand(whole._replace(config=shared), given.get("cases"))
    with located("only"):
        variants = chosen(variants, scope.only) if scope.only else variants
    variants = chosen(variants, texts, partly=True) if texts else variants
    places = [f"case {each.name!r}" if given.get("cases") else "" for each in variants]
    configs = []
    for variant, place in zip(variants, places, strict=True):
        with located(place):
            configs.append(parse(CaseConfig, variant.config))
    if (runs := sum(map(_run_count, configs))) > MOST_RUNS:
        raise InputError(f"it asks for {runs:,} runs, and the limit is {MOST_RUNS:,}")
    with located("baseline"):
        baseline = _baseline(scope.baseline, folder) if scope.baseline is not None else None
    cases = []
    for variant, config, place in zip(variants, configs, places, strict=True):
        with located(place):
            cases.append(_case_plan(variant, config, folder))
    return Plan(name, heading, cases, baseline)


def _baseline(name: str, folder: Path) -> Baseline:
    if name in bundled_arenas():
        return Baseline(name, read_stored(bundled_arenas()[name]))
    if not os.path.isdir(path := folder / os.path.expanduser(name)):
        raise InputError(
            f"there is no folder {path}. Name the results of one experiment, such as "
            f"results/study, or one of {', '.join(bundled_arenas())}"
        )
    return Baseline(path.resolve().name, read_experiment(path))


def _run_count(config: CaseConfig) -> int:
    def entrants(entry: dict[str, Any]) -> int:
        grid = entry["grid"].values() if isinstance(entry.get("grid"), dict) else ()
        sweep = math.prod(len(values) for values in grid if isinstance(values, list))
        return sweep * (len(ALGORITHMS.built_in) if entry["name"] == "all" else 1)

    starts = config.starts
    each = starts.random if isinstance(starts, RandomStarts) else len(starts or [None])
    return each * sum(map(entrants, config.algorithms)) * config.replicates


def _case_plan(variant: Variant, config: CaseConfig, folder: Path) -> CasePlan:
    options = dict(config.model)
    name = options.pop("name")
    if config.prior is not None:
        if "prior" in options:
            raise InputError("prior: it is given both here and under `model`")
        options["prior"] = config.prior
    example = config.starts[0] if isinstance(config.starts, list) else config.start
    recipe, models = Recipe.of(name, options, folder, example), []
    if config.dataset is not None:
        with located("dataset"):
            source = open_source(config.dataset, folder, config.seed, config.replicates)
    elif inspect.isfunction(found := recipe.load(MODELS)) and found.__code__.co_argcount == 1:
        source = NO_SOURCE
    else:
        raise InputError("dataset is required")
    for replicate, data in enumerate(source.samples):
        with _in_replicate(replicate), located("model"):
            models.append(recipe.model(data))
    return _case_of_models(variant, config, source, recipe, models, folder)


def _case_of_models(
    variant: Variant,
    config: CaseConfig,
    source: Source,
    recipe: Recipe,
    models: Sequence[InternalModel[Any]],
    folder: Path,
    starts: Sequence[Any] = (),
) -> CasePlan:
    """The plan of one case whose data and models, and perhaps its starts, are already at hand."""
    instances = []
    for replicate, (data, model) in enumerate(zip(source.samples, models, strict=True)):
        with _in_replicate(replicate):
            thetas = make_starts(model, starts) or _starts(config, model, replicate)
            instances.append(Instance(data, model, thetas))
    recipe.try_out(instances[0].model, instances[0].starts[0])
    pairing = Pairing(recipe.name, instances[0].model.capabilities, folder)
    algorithms = pairing.entries("algorithms", config.algorithms, ALGORITHMS, Algorithm)
    errors = pairing.entries(
        "standard_errors", config.standard_errors, STANDARD_ERRORS, ErrorMethod
    )
    if not algorithms:
        raise InputError(f"algorithms: none can run on the {recipe.name} model")
    with located("stop.rule"):
        require_rule(config.stop, pairing.capabilities)
    return CasePlan(variant, config, source, recipe, instances, algorithms, errors, pairing.skipped)


def _in_replicate(replicate: int) -> AbstractContextManager[None]:
    return located(f"replicate {replicate}" if replicate else "")


def require_rule(stop: Stop, capabilities: frozenset[str]) -> None:
    rule = stop.resolve(capabilities)[0]
    if lacking := unmet(RULES[rule].needs, capabilities):
        raise InputError(f"the {rule} rule needs {' and '.join(lacking)}, which the model lacks")


def _starts(config: CaseConfig, model: InternalModel[Any], replicate: int) -> list[Vector]:
    starts = []
    if config.starts is None or getattr(config.starts, "also_start", False):
        starts.append(first_start(model, config.start))
    elif config.start is not None:
        raise InputError("give `start` or `starts`, not both")
    if isinstance(config.starts, RandomStarts):
        seed = config.seed if config.starts.seed is None else config.starts.seed
        return starts + random_starts(model, config.starts.random, seed, replicate)
    return starts + make_starts(model, [from_origin(model, each) for each in config.starts or []])
