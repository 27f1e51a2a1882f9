"""Try an algorithm on a few quick problems, and look for the usual mistakes in writing one."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from emcompare.checking.base import CheckResult, Untestable, result_of
from emcompare.config.plan import CasePlan, Plan, load_plan
from emcompare.config.recipes import Entry, entries_of, told_apart
from emcompare.config.schema import Heading
from emcompare.config.yaml_file import read_yaml
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.foundation.named_files import bundled_configs
from emcompare.registry import ALGORITHMS
from emcompare.results.schema import Case, Outcome
from emcompare.running.runner import execute
from emcompare.running.workers import Workers
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution, Status
from emcompare.solving.stepper import Algorithm, Step
from emcompare.solving.stopping import Stop
from emcompare.solving.trace import Recorder
from emcompare.user_code.form import Form
from emcompare.user_code.functions import FunctionModel

_PROBLEMS = 4
"""The first four examples are a normal, a t, and two mixtures, on one of which EM is very slow."""
_PASSES = 10_000
"""Plain EM needs under half of this on each example."""
_NOISY_LEVEL = 0.5
"""The Δℓ that a stochastic algorithm must reach. It is that of one standard error."""
_SHORT_RUN = Stop(max_iterations=10, max_passes=_PASSES)


def check_algorithm(choice: dict[str, Any]) -> list[CheckResult]:
    """The results for one item of `algorithms`, on the first examples that it applies to."""
    entry, *others = entries_of(choice, Path(), ALGORITHMS, Algorithm)
    if others:
        raise InputError("grid: check one setting of the options at a time")
    cases = list(islice(_examples(entry), _PROBLEMS))
    if not cases:
        lacking = " and ".join(entry.method.lacking(frozenset()))
        raise InputError(f"{entry.recipe.name} needs {lacking}, and no built-in model has all that")
    found = execute(Plan("check", Heading(), cases), Workers()).cases
    return [
        *map(_reaches_maximum, found),
        result_of("the same seed gives the same run", _is_repeatable(cases[0])),
        result_of("it changes no point's θ in place", _leaves_points_alone(cases[0])),
        result_of("it uses only what `needs` lists", _needs_no_more(entry.method)),
    ]


def _examples(entry: Entry[Algorithm]) -> Iterator[CasePlan]:
    """Each bundled example that the algorithm applies to, with plain EM before it as a rival."""
    config: dict[str, Any] = {"extends": "examples", "algorithms": ["em"], "standard_errors": None}
    config |= {"stop.max_passes": _PASSES}
    config |= {"cost_level": _NOISY_LEVEL} if entry.method.stochastic else {}
    for example in read_yaml(bundled_configs()["examples"])["cases"]:
        (case,) = load_plan(config | {"only": [example["name"]]}).cases
        if not entry.method.lacking(case.instances[0].model.capabilities):
            yield replace(case, algorithms=told_apart([*case.algorithms, entry]))


def _reaches_maximum(case: Case) -> CheckResult:
    subject = f"it reaches the maximum of the {case.model} model by its own steps"
    plain, run = case.runs
    cost = case.own_cost(run)
    if cost is not None and run.status != Status.ERROR:
        return CheckResult(subject, True, f"in {cost:g} passes, where EM needs {plain.cost}")
    if run.fallbacks and run.status != Status.ERROR:
        return CheckResult(subject, False, _left_domain(run.fallbacks))
    if run.outcome is Outcome.STATIONARY:
        return CheckResult(subject, None, "it converged to another stationary point")
    ending = ": ".join(filter(None, [run.status, run.message]))
    return CheckResult(subject, False, f"it ended {run.delta_loglik:.2g} below it in ℓ ({ending})")


def _left_domain(times: int) -> str:
    return (
        f"it left the domain {'once' if times == 1 else f'{times} times'}, and plain EM had to "
        "take over. Test `proposal.feasible` or `proposal.loglik` before you yield a proposal"
    )


def _short_run(case: CasePlan, recorder: Recorder | None = None) -> Solution:
    first = case.instances[0]
    run = drive(first.model, case.algorithms[-1].method, first.starts[0], _SHORT_RUN, recorder)
    if run.status is Status.ERROR:
        raise Untestable("mend the error above first")
    return run


def _is_repeatable(case: CasePlan) -> Iterator[str]:
    if not np.allclose(_short_run(case).theta, _short_run(case).theta, rtol=1e-9, atol=0):
        yield (
            "two runs differed. Keep state in local variables of `steps`, and draw random numbers "
            "from `point.problem.rng`"
        )


class _Copier(Recorder):
    """Keeps each iterate's θ beside a copy that was made when it was yielded."""

    def __init__(self) -> None:
        super().__init__()
        self.pairs: list[tuple[Vector, Vector]] = []

    def record(self, iteration: int, step: Step, started: float) -> None:
        self.pairs.append((step.point.theta, step.point.theta.copy()))


def _leaves_points_alone(case: CasePlan) -> Iterator[str]:
    _short_run(case, copier := _Copier())
    for iteration, (theta, copy) in enumerate(copier.pairs):
        if not np.array_equal(theta, copy):
            yield f"the θ of iterate {iteration} was changed afterwards. Use `point.moved(step)`"


def _needs_no_more(algorithm: Algorithm) -> Iterator[str]:
    """It is run on a linear map, which is given an ℓ and a score only if `needs` asks for them."""
    rates = np.array([0.5, 0.9])
    optional = {"loglik": lambda x: -(1 - rates) @ x**2 / 2, "score": lambda x: (rates - 1) * x}
    for given in ([], ["loglik"], ["score"], ["loglik", "score"]):
        functions = {"update": lambda x: rates * x} | {name: optional[name] for name in given}
        model = FunctionModel(functions, Form([1.0, -1.0], None))
        if not algorithm.lacking(model.capabilities):
            run = drive(model, algorithm, np.array([1.0, -1.0]), _SHORT_RUN)
            if run.status is Status.ERROR:
                having = " and ".join(f"`{name}`" for name in ("m_step", *given))
                yield f"on a model that has only {having}: {run.message}"
            return
    raise Untestable("it needs more than a map, ℓ and the score")
