"""Fit a model to one's own data, with no config."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.api.fit_result import Fit, Fitted
from emcompare.config.cases import Variant
from emcompare.config.data_source import open_data
from emcompare.config.plan import CasePlan, plan_case
from emcompare.config.recipes import Recipe
from emcompare.config.schema import CaseConfig
from emcompare.foundation import progress as bars
from emcompare.foundation.arrays import Vector
from emcompare.foundation.kernels import available_cores, threads
from emcompare.foundation.settings import Count, Fraction, Settings, Whole, as_plain, parse
from emcompare.inference.assessment import NO_REFERENCE, errors_at
from emcompare.inference.intervals import intervals, scales_for
from emcompare.inference.maximum import Maximum
from emcompare.inference.search import Search, ranked, search
from emcompare.models.base import Model
from emcompare.results.fit import Parameter
from emcompare.results.schema import Best, Kind, StandardErrors
from emcompare.running.judging import describe, deviance, find_maximum
from emcompare.solving.driver import Solution, drive

_MOST_ITERATIONS = 10_000
_LARGEST_COVARIANCE = 500
_NO_MAXIMUM = (Kind.SADDLE, Kind.UNCONFIRMED, Kind.UNCONVERGED)


class _Request(Settings):
    starts: Count | None
    seed: Whole
    level: Fraction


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
    errors: str | Mapping[str, Any] | None = None,
    level: float = 0.95,
    seed: int = 1,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Estimates, standard errors and intervals, by the best algorithm that the model supports.

    `data` is a DataFrame, an array, a file, or a bundled name, and `read` holds options for reading
    a file. Further keywords are the model's options. Where local maxima are usual, or the first
    start leads to none, the highest is searched for; `starts` asks for just so many runs instead.
    On a terminal, a fit that lasts over a second shows its `progress`.
    """
    request = parse(_Request, as_plain({"starts": starts, "seed": seed, "level": level}))
    dataset, source = open_data(data, {"columns": columns, "frequency": frequency, **(read or {})})
    options, start = as_plain(options), as_plain(start)
    recipe = Recipe.of(model, options, Path(), start)
    with threads(available_cores()), bars.progress("fit", "update", shown=progress) as advance:
        built = recipe.model(source.samples[0])
        config: dict[str, Any] = {
            "dataset": dataset,
            "model": {"name": model, **options},
            "start": start,
            "algorithms": [algorithm or best_algorithm(built.capabilities)[0]],
            "standard_errors": [errors] if errors else [],
        }
        if (request.starts or 1) > 1:
            count = (request.starts or 1) - 1
            config["starts"] = {"random": count, "seed": request.seed, "also_start": True}
        given = parse(CaseConfig, config | {"stop": {"max_iterations": _MOST_ITERATIONS}})
        plan = plan_case(Variant("default", {}, config), given, source, recipe, [built], Path())
        found, maximum = _maximise(plan, request, advance)
        entry = plan.standard_errors[0] if errors else None
        named = (entry.recipe.name, entry.method) if entry else None
        keep = len(maximum.theta) <= _LARGEST_COVARIANCE
        record = errors_at(built, maximum, named, plan.instances[0].starts[0], recipe.model, keep)
        if found.starts > 1 and request.starts is None and maximum.kind not in _NO_MAXIMUM:
            config["start"] = found.solutions[0].theta.tolist()
        config["standard_errors"] = [errors or record.method] if record.values else []
        result = _summarise(plan, found, maximum, record, request.level)
    result.config = {key: value for key, value in config.items() if value}
    result._fitted = Fitted(built, maximum.theta, data.index if hasattr(data, "iloc") else None)
    return result


def _maximise(plan: CasePlan, request: _Request, advance: bars.Advance) -> tuple[Search, Maximum]:
    model, starts = plan.instances[0].model, plan.instances[0].starts
    algorithm, stop = plan.algorithms[0].method, plan.config.stop

    def solve(theta: Vector, max_passes: int | None = None) -> Solution:
        own = stop.model_copy(update={"max_passes": max_passes}) if max_passes else stop
        return drive(model, algorithm, theta, own, seed=request.seed, on_step=advance)

    def confirmed(found: Search) -> tuple[Search, Maximum]:
        best = found.solutions[0]
        advance(0, "confirming the maximum, and taking second derivatives")
        return found, find_maximum(model, [best] if best.converged else found.solutions, True)

    may_search = request.starts is None and "random_start" in model.capabilities
    if not (may_search and model.multimodal):
        found, maximum = confirmed(ranked(model, [solve(each) for each in starts]))
        if not (may_search and maximum.kind in _NO_MAXIMUM):
            return found, maximum
    return confirmed(search(model, solve, starts[0], np.random.default_rng(request.seed)))


def _summarise(
    plan: CasePlan, found: Search, maximum: Maximum, errors: StandardErrors, level: float
) -> Fit:
    model, data, run = plan.instances[0].model, plan.instances[0].data, found.solutions[0]
    best = describe(model, maximum)
    return Fit.model_construct(
        model=plan.recipe.name,
        dataset=plan.source.description,
        converged=run.converged and best.kind not in _NO_MAXIMUM,
        parameters=_parameters(model, best, errors, level),
        covariance=errors.covariance,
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
        error_method=errors.method if errors.values else None,
        warnings=[*data.notes, *model.notes, *_warnings(model, found, best, errors)],
        config={},
    )


def _parameters(
    model: Model[Any], best: Best, errors: StandardErrors, level: float
) -> dict[str, Parameter]:
    if not best.estimate:
        return {}
    values, scales = list(best.estimate.values()), scales_for(model.reported_constraints)
    spreads = lower = upper = [math.nan] * len(values)
    if errors.values:
        spreads = list(errors.values.values())
        lower, upper = intervals(np.array(values), np.array(spreads), scales, level).tolist()
    rows = map(Parameter, values, spreads, lower, upper, scales)
    return dict(zip(best.estimate, rows, strict=True))


def _warnings(model: Model[Any], found: Search, best: Best, errors: StandardErrors) -> list[str]:
    runs, warnings = found.solutions, [best.note] if best.note else []
    if not runs[0].converged:
        warnings += dict.fromkeys(f"A run ended as {run.status}: {run.message}." for run in runs)
    if not errors.values and "no standard errors" not in best.note:
        warnings.append(f"There are no standard errors: {errors.note}.")
    elif errors.values and errors.note not in ("", NO_REFERENCE):
        warnings.append(f"{errors.label}: {errors.note}.")
    warnings += found.warnings
    if model.prior is not None:
        warnings.append(
            "There is a prior: this is the posterior mode, and AIC and BIC use ℓ there."
        )
    return warnings
