"""Find the runs of a config among saved results, so that they need not be made again.

A run's identity has two parts. Its start's part is a digest of the data, the model, the start, the
seed, the stopping rule and the levels at which runs are judged. Its algorithm's part is a digest of
the algorithm and its settings. Both are the same on every machine, because they digest what the
config specifies and not the numbers that were drawn. A user's own code counts, and ours does not.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from emcompare.config.plan import Baseline, CasePlan
from emcompare.config.recipes import COMPANIONS, Entry, Recipe
from emcompare.config.schema import CaseConfig, DatasetSpec, RandomStarts
from emcompare.foundation.arrays import Matrix
from emcompare.foundation.settings import as_json
from emcompare.registry import ALGORITHMS, MODELS, SIMULATORS, Registry
from emcompare.results.schema import Best, Case, Contender, Run, Start, Summary, TraceKey
from emcompare.running.jobs import Slot, code_digest
from emcompare.solving.problem import Problem
from emcompare.solving.stepper import Algorithm
from emcompare.solving.trace import uncounted_loglik

_DIGEST_LENGTH = 12
"""Hexadecimal digits. Among 10,000 starts, two would share a digest with probability 2e-7."""


class Stored(NamedTuple):
    """A run of a baseline, with what it was saved beside."""

    run: Run
    case: Case
    contender: Contender
    trace: Matrix | None

    @property
    def best(self) -> Best:
        """The maximum against which it was judged."""
        return self.case.maxima[self.run.replicate]


class StoredRuns:
    """The runs of a baseline, looked up by their identity."""

    def __init__(self, baseline: Baseline | None) -> None:
        self._runs: dict[tuple[str, str], tuple[Start, Stored]] = {}
        if baseline is None:
            return
        for case in baseline.results.cases:
            starts = {(each.replicate, each.start): each for each in case.starts}
            contenders = {each.label: each for each in case.algorithms}
            for run in case.runs:
                start, contender = starts.get((run.replicate, run.start)), contenders[run.label]
                if start and contender.identity:
                    trace = baseline.results.traces.get(TraceKey.of(case, run))
                    stored = Stored(run, case, contender, trace)
                    self._runs[start.identity, contender.identity] = start, stored

    def of(self, plan: CasePlan, starts: Sequence[Start]) -> dict[Slot, Stored]:
        """The stored runs that this case asks for.

        ℓ at the start must agree too. That shows if the same seed now draws other numbers.
        """
        found = {}
        for index, identity in enumerate(map(algorithm_identity, plan.algorithms)):
            for start in starts:
                match = self._runs.get((start.identity, identity or ""))
                if match and match[0].same_as(start):
                    found[Slot(index, start.replicate, start.start)] = match[1]
        return found


def identified_starts(plan: CasePlan) -> list[Start]:
    """The starts of a case. There are none if its model is an object that no text describes."""
    config = plan.config
    try:
        # A companion such as `loglik` counts by its code, and not by the path to it.
        options = {
            key: Recipe(value, {}).name if key in COMPANIONS and isinstance(value, str) else value
            for key, value in plan.recipe.options.items()
        }
        model = _code(plan.recipe, MODELS), sorted(options.items())
        levels = config.success_within, config.cost_level, config.coarse_cost_level
        shared = _digest(_data(plan.source.spec), model, as_json(config.stop), config.seed, levels)
    except _Indescribable:
        return []
    starts = []
    for replicate, instance in enumerate(plan.instances):
        for index, theta in enumerate(instance.starts):
            try:
                identity = _digest(shared, replicate, index, _start(config, index))
            except _Indescribable:
                continue
            loglik = uncounted_loglik(Problem(instance.model).at(theta))[0]
            starts.append(Start(replicate=replicate, start=index, identity=identity, loglik=loglik))
    return starts


def algorithm_identity(entry: Entry[Algorithm]) -> str | None:
    """Every setting counts, and not only those given, so that a new default is noticed."""
    try:
        settings = entry.method.model_dump()
        return _digest(_code(entry.recipe, ALGORITHMS), sorted(settings.items()))
    except _Indescribable:
        return None


def challengers(baseline: Baseline, cases: Sequence[Case]) -> list[str]:
    """The labels of the algorithms that the baseline does not have."""
    rivals = {each.label for case in baseline.results.cases for each in case.algorithms}
    labels = dict.fromkeys(each.label for case in cases for each in case.algorithms)
    return [label for label in labels if label not in rivals]


def notes_on_reuse(
    baseline: Baseline, summary: Summary, unmatched: Sequence[str], reused: int
) -> list[str]:
    """What a report says of a baseline. `unmatched` has the label of each run that it lacked."""
    old, name = baseline.results.summary, baseline.name
    runs = sum(len(case.runs) for case in summary.cases)
    if not any(case.starts for case in old.cases):
        return [
            f"The baseline {name} does not identify its runs, so all were made again. It was saved "
            "by an older emcompare, or its model was given as a Python object."
        ]
    notes = []
    if reused:
        notes.append(f"Reused from the baseline {name}: {reused:,} of the {runs:,} runs.")
        if old.versions.get("emcompare") not in (None, summary.versions["emcompare"]):
            notes.append("Another release of emcompare made them, and its algorithms may differ.")
    if missing := sum(label not in summary.challengers for label in unmatched):
        notes.append(
            f"{_runs_were(missing)} made again, because the baseline {name} has none with the same "
            "data, model, start, stopping rule, algorithm and settings."
        )
    if unusable := runs - len(unmatched) - reused:
        notes.append(
            f"{_runs_were(unusable)} made again, because the best maximum had to be found afresh."
        )
    return notes


def _runs_were(count: int) -> str:
    return "1 run was" if count == 1 else f"{count:,} runs were"


class _Indescribable(Exception):
    """A class, a function or another Python object may depend on anything, so has no identity."""


def _refuse(value: object) -> Any:
    raise _Indescribable


def _digest(*parts: Any) -> str:
    text = json.dumps(parts, default=_refuse)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def _code(recipe: Recipe, registry: Registry) -> tuple[str, str]:
    if not isinstance(recipe.source, str):
        raise _Indescribable
    return recipe.name, code_digest(recipe, registry)


def _data(spec: DatasetSpec | None) -> Any:
    """A file counts by its contents, whatever its name and its line endings."""
    if spec is None:
        return None
    apart = {"path", "values", "simulate", "description", "stand_in"}
    keys = sorted(as_json(spec, exclude_defaults=True, exclude=apart).items())
    if spec.path is not None:
        contents = Path(spec.path).read_bytes().replace(b"\r\n", b"\n")
        return keys, hashlib.sha256(contents).hexdigest()
    if spec.simulate is not None:
        options = {key: value for key, value in spec.simulate.items() if key != "name"}
        return keys, _code(Recipe(spec.simulate["name"], {}), SIMULATORS), sorted(options.items())
    columns = (spec.values or {}).items()
    return keys, [(name, [getattr(x, "text", x) for x in cells]) for name, cells in columns]


def _start(config: CaseConfig, index: int) -> Any:
    """What the config says of the start with this index."""
    if isinstance(config.starts, RandomStarts) and index >= config.starts.also_start:
        seed = config.seed if config.starts.seed is None else config.starts.seed
        return "random", seed, index - config.starts.also_start
    given = config.starts[index] if isinstance(config.starts, list) else config.start
    return sorted(given.items()) if isinstance(given, dict) else given
