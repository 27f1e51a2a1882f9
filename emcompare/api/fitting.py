"""Fit a model to one's own data, with no config."""

import inspect
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.api.fit_result import Fit, Fitted
from emcompare.config.cases import Variant
from emcompare.config.data_source import Source, open_data
from emcompare.config.plan import CasePlan, plan_case
from emcompare.config.recipes import Recipe
from emcompare.config.schema import CaseConfig
from emcompare.foundation import progress as bars
from emcompare.foundation.arrays import Vector
from emcompare.foundation.kernels import available_cores, threads
from emcompare.foundation.settings import Count, Fraction, Settings, Whole, as_plain, parse
from emcompare.maxima.climbing import PATIENT, may_run_away
from emcompare.maxima.search import Search, ranked, search
from emcompare.models.base import Model
from emcompare.models.internal import InternalModel
from emcompare.registry import MODELS
from emcompare.results.fit import Parameter
from emcompare.results.schema import Best, Kind, StandardErrors
from emcompare.running.judging import describe, deviance, find_maximum
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution
from emcompare.uncertainty.assessment import errors_at, warning_about
from emcompare.uncertainty.examination.cost import why_skip_errors
from emcompare.uncertainty.examination.information import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum, examine, unexamined
from emcompare.uncertainty.examination.wording import describe_findings
from emcompare.uncertainty.intervals import intervals, scales_for

_MOST_ITERATIONS = 10_000
_LARGEST_COVARIANCE = 500
_NEAR = 0.01
"""How many standard errors from its maximum a run may end, for Newton's method to finish it."""
_NO_MAXIMUM = (Kind.SADDLE, Kind.UNCONFIRMED, Kind.UNCONVERGED)


class _Request(Settings):
    starts: Count | None
    seed: Whole
    level: Fraction
    errors: bool


def fit(
    data: Any,
    model: str | type[Model[Any]],
    *,
    columns: list[str] | None = None,
    frequency: str | None = None,
    read: Mapping[str, Any] | None = None,
    start: Any = None,
    starts: int | None = None,
    algorithm: str | Mapping[str, Any] | None = None,
    errors: str | Mapping[str, Any] | bool | None = None,
    level: float = 0.95,
    seed: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Estimates, standard errors and intervals, by the best algorithm that the model supports.

    `data` is a DataFrame, an array, a file, or a bundled name, and `read` holds options for reading
    a file. Further keywords are the model's options. Where local maxima are usual, or the first
    start leads to none, the highest is searched for; `starts` asks for just so many runs instead.
    `errors=False` skips second derivatives, and with them the test for a saddle point. On a
    terminal, a fit that lasts over a second shows its progress, unless `progress` is False.
    """
    given = {"starts": starts, "seed": seed, "level": level, "errors": errors is not False}
    request = parse(_Request, as_plain(given))
    dataset, source = open_data(data, {"columns": columns, "frequency": frequency, **(read or {})})
    if progress is not None and _has_option(model, "progress"):
        options, progress = options | {"progress": progress}, None
    if isinstance(errors, str) and _errors_are_data(model):
        options, errors = options | {"errors": errors}, None
    options, start = as_plain(options), as_plain(start)
    recipe, method = Recipe.of(model, options, Path(), start), errors is not True and errors
    shown = progress is None or progress
    with threads(available_cores()), bars.progress("fit", "update", shown=shown) as advance:
        with bars.ticking(advance, "preparing"):
            built = recipe.model(source.samples[0])
        config: dict[str, Any] = {
            "dataset": dataset,
            "model": {"name": model, **options},
            "start": start,
            "algorithms": [algorithm or best_algorithm(built.capabilities)[0]],
            "standard_errors": [method] if method else [],
        }
        if (count := (request.starts or 1) - 1) > 0:
            config["starts"] = {"random": count, "seed": request.seed, "also_start": True}
        plan = _plan(config, source, recipe, built)
        found, maximum = _maximise(plan, request, advance)
        if algorithm is None and may_run_away(built, found.solutions[0]):
            patient = {"algorithms": ["em"], "stop": {"rule": PATIENT.rule}}
            second = _plan(config | patient, source, recipe, built)
            if (attempt := _maximise(second, request, advance))[1].kind not in _NO_MAXIMUM:
                config, plan, (found, maximum) = config | patient, second, attempt
        with bars.ticking(advance, "standard errors"):
            record = _errors(plan, maximum) if request.errors else None
            result = _summarise(plan, found, maximum, record, request.level)
    if found.starts > 1 and request.starts is None and maximum.kind not in _NO_MAXIMUM:
        config["start"] = found.solutions[0].theta.tolist()
    config["standard_errors"] = [method or result.error_method] if result.error_method else []
    result.config = {key: value for key, value in config.items() if value}
    result._fitted = Fitted(built, maximum.theta, data.index if hasattr(data, "iloc") else None)
    return result


def _has_option(model: Any, name: str) -> bool:
    found = Recipe.of(model, {}, Path()).load(MODELS)
    return callable(found) and name in inspect.signature(found).parameters


def _errors_are_data(model: Any) -> bool:
    """A model that never has standard errors is free to use that word for an option."""
    found = Recipe.of(model, {}, Path()).load(MODELS)
    return bool(getattr(found, "why_no_errors", None)) and _has_option(model, "errors")


def _plan(
    config: dict[str, Any], source: Source, recipe: Recipe, model: InternalModel[Any]
) -> CasePlan:
    stop = {"max_iterations": _MOST_ITERATIONS, **config.get("stop", {})}
    given = parse(CaseConfig, config | {"stop": stop})
    return plan_case(Variant("default", {}, config), given, source, recipe, [model], Path())


def _maximise(plan: CasePlan, request: _Request, advance: bars.Advance) -> tuple[Search, Maximum]:
    model, starts = plan.instances[0].model, plan.instances[0].starts
    algorithm, stop = plan.algorithms[0].method, plan.config.stop

    def solve(theta: Vector, max_passes: int | None = None) -> Solution:
        own = stop.model_copy(update={"max_passes": max_passes}) if max_passes else stop
        return drive(model, algorithm, theta, own, seed=request.seed, on_step=advance)

    def confirmed(found: Search) -> tuple[Search, Maximum]:
        with bars.ticking(advance, "second derivatives"):
            return found, _confirm(model, found.solutions, request.errors)

    may_search = request.starts is None and "random_start" in model.capabilities
    if not (may_search and model.multimodal):
        found, maximum = confirmed(ranked(model, [solve(each) for each in starts]))
        if not (may_search and maximum.kind in _NO_MAXIMUM):
            return found, maximum
    return confirmed(search(model, solve, starts[0], np.random.default_rng(request.seed)))


def _confirm(model: InternalModel[Any], runs: list[Solution], errors: bool) -> Maximum:
    """Newton's method finishes the best run. Only if it cannot is the run itself carried on."""
    if not runs[0].converged:
        return find_maximum(model, runs, thorough=False)
    theta = model.canonical(runs[0].theta)
    if not errors or model.why_no_errors or default_information_method(model) is None:
        return unexamined(model, theta)
    if too_costly := why_skip_errors(model, len(theta)):
        return unexamined(model, theta, too_costly)
    maximum = examine(model, theta, thorough=True)
    finished = maximum.reduced is not None and maximum.distance < _NEAR
    return maximum if finished else find_maximum(model, runs[:1], thorough=True)


def _errors(plan: CasePlan, maximum: Maximum) -> StandardErrors:
    first, entries = plan.instances[0], plan.standard_errors
    chosen = (entries[0].recipe.name, entries[0].method) if entries else None
    keep = len(maximum.theta) <= _LARGEST_COVARIANCE
    return errors_at(first.model, maximum, chosen, first.starts[0], plan.recipe.model, keep)


def _summarise(
    plan: CasePlan, found: Search, maximum: Maximum, errors: StandardErrors | None, level: float
) -> Fit:
    model, data, run = plan.instances[0].model, plan.instances[0].data, found.solutions[0]
    best = describe(model, maximum)
    has_errors = errors is not None and any(map(math.isfinite, errors.values.values()))
    return Fit.model_construct(
        model=plan.recipe.name,
        dataset=plan.source.description,
        converged=run.converged and best.kind not in _NO_MAXIMUM,
        parameters=_parameters(model, maximum, best, errors, level),
        covariance=errors.covariance if errors else None,
        level=level,
        loglik=best.loglik,
        aic=2 * model.dimension - 2 * best.loglik,
        bic=math.log(model.observations) * model.dimension - 2 * best.loglik,
        dimension=model.dimension,
        rows=len(data),
        observations=float(model.observations),
        deviance=deviance(model, maximum, best),
        algorithm=plan.algorithms[0].recipe.name,
        iterations=run.iterations,
        starts=found.starts,
        starts_at_best=found.starts_at_best,
        error_method=errors.method if errors and has_errors else None,
        warnings=[*data.notes, *model.notes, *_warnings(model, found, maximum, best, errors)],
        config={},
    )


def _parameters(
    model: InternalModel[Any],
    maximum: Maximum,
    best: Best,
    errors: StandardErrors | None,
    level: float,
) -> dict[str, Parameter]:
    if not best.estimate:
        return {}
    values = list(best.estimate.values())
    if maximum.limits is not None:
        values = np.where(np.isnan(maximum.limits), values, maximum.limits).tolist()
    spreads = lower = upper = [math.nan] * len(values)
    scales = ["linear"] * len(values)
    if errors and errors.values:
        spreads, scales = list(errors.values.values()), scales_for(model.reported_constraints)
        lower, upper = intervals(np.array(values), np.array(spreads), scales, level).tolist()
    rows = map(Parameter, values, spreads, lower, upper, scales)
    return dict(zip(best.estimate, rows, strict=True))


def _warnings(
    model: InternalModel[Any],
    found: Search,
    maximum: Maximum,
    best: Best,
    errors: StandardErrors | None,
) -> Iterator[str]:
    runs = found.solutions
    if not runs[0].converged:
        yield from dict.fromkeys(f"A run ended as {run.status}: {run.message}." for run in runs)
        if best.estimate:
            yield "No run converged. These estimates come from carrying one on by another method."
    else:
        yield from describe_findings(maximum.findings, errors_wanted=errors is not None)
    if errors and (warning := warning_about(errors)):
        yield warning
    yield from found.warnings
    if model.prior is not None:
        yield "There is a prior: this is the posterior mode, and AIC and BIC use ℓ there."
