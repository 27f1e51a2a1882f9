"""Fit a model to one's own data, with no config."""

import math
from collections.abc import Mapping
from pathlib import Path
from statistics import NormalDist
from typing import Any

from emcompare.algorithms.choice import best_algorithm
from emcompare.config.cases import Variant
from emcompare.config.data_source import Source, open_data
from emcompare.config.plan import Plan, plan_case
from emcompare.config.recipes import Recipe
from emcompare.config.schema import CaseConfig, Heading
from emcompare.foundation.settings import Count, Fraction, Settings, Whole, as_plain, parse
from emcompare.inference.assessment import NO_REFERENCE
from emcompare.models.base import Model
from emcompare.registry import STANDARD_ERRORS
from emcompare.reports.fit import fit_text
from emcompare.results.fit import FitRecord, Parameter
from emcompare.results.schema import Case, Kind, Outcome
from emcompare.running.runner import execute
from emcompare.running.workers import Workers

_STARTS = 10
_ERROR_METHODS = ("louis", "res", "rem")
_MOST_ITERATIONS = 10_000


class Fit(FitRecord):
    """A fitted model. Printing it gives the table that `emcompare fit` shows."""

    def __str__(self) -> str:
        return fit_text(self)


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
    **options: Any,
) -> Fit:
    """Estimates, standard errors and intervals, by the best algorithm that the model supports.

    `data` is a DataFrame, an array, a file, or a bundled name, and `read` holds options for reading
    a file. Further keywords are the model's options. A mixture is fitted from ten starts, and so
    is any model whose first start leads to no maximum; `starts` sets the number.
    """
    request = parse(_Request, as_plain({"starts": starts, "seed": seed, "level": level}))
    dataset, source = open_data(data, {"columns": columns, "frequency": frequency, **(read or {})})
    options = as_plain(options)
    recipe = Recipe.of(model, options, Path(), start)
    built = recipe.model(source.samples[0])
    has = built.capabilities
    usable = (name for name in _ERROR_METHODS if not STANDARD_ERRORS.load(name)().lacking(has))
    config: dict[str, Any] = {
        "dataset": dataset,
        "model": {"name": model, **options},
        "start": as_plain(start),
        "stop": {"max_iterations": _MOST_ITERATIONS},
        "algorithms": [algorithm or best_algorithm(has)[0]],
        "standard_errors": [each for each in [errors or next(usable, None)] if each],
    }
    many = {"random": (request.starts or _STARTS) - 1, "seed": request.seed, "also_start": True}
    can_vary = "random_start" in has
    if many["random"] and (request.starts or (built.multimodal and can_vary)):
        config["starts"] = many
    case = _solve(config, source, recipe, built)
    lost = case.best.kind in (Kind.SADDLE, Kind.UNCONVERGED)
    if lost and can_vary and not case.repeated and request.starts is None:
        config["starts"] = many
        case = _solve(config, source, recipe, built)
    equivalent = {key: value for key, value in config.items() if value and key != "stop"}
    return _summarise(case, len(source.samples[0]), level, equivalent)


def _solve(config: dict[str, Any], source: Source, recipe: Recipe, model: Model[Any]) -> Case:
    case = plan_case(
        Variant("default", {}, config), parse(CaseConfig, config), source, recipe, [model], Path()
    )
    return execute(Plan("fit", Heading(), [case]), Workers()).cases[0]


def _summarise(case: Case, rows: int, level: float, config: dict[str, Any]) -> Fit:
    best, errors = case.best, case.standard_errors[0] if case.standard_errors else None
    reach = NormalDist().inv_cdf((1 + level) / 2)
    parameters = {}
    for name, value in best.estimate.items():
        error = errors.values.get(name, math.nan) if errors else math.nan
        interval = {"lower": value - reach * error, "upper": value + reach * error}
        parameters[name] = Parameter(estimate=value, standard_error=error, **interval)
    warnings = [*case.notes, *filter(None, [best.note])]
    warnings += dict.fromkeys(
        f"A run ended as {run.status}: {run.message}."
        for run in case.runs
        if run.status != "converged" and not any(each.succeeded for each in case.runs)
    )
    if errors is None:
        warnings.append("There are no standard errors: they need the model's score.")
    elif not errors.values:
        warnings.append(f"There are no standard errors: {errors.note}.")
    elif errors.note not in ("", NO_REFERENCE):
        warnings.append(f"{errors.label}: {errors.note}.")
    if others := sum(run.outcome is Outcome.STATIONARY for run in case.runs if case.repeated):
        warnings.append(f"{others} of {len(case.runs)} starts led to lower stationary points.")
    if collapsed := sum(run.status == "degenerate" for run in case.runs if best.estimate):
        warnings.append(f"{collapsed} of {len(case.runs)} starts degenerated, and were set aside.")
    if case.has_prior:
        warnings.append(
            "There is a prior: this is the posterior mode, and AIC and BIC use ℓ there."
        )
    run = next((each for each in case.runs if each.succeeded), case.runs[0])
    return Fit(
        model=case.model,
        dataset=case.dataset,
        converged=run.succeeded and best.kind is not Kind.UNCONFIRMED,
        parameters=parameters,
        covariance=errors.covariance if errors else None,
        level=level,
        loglik=best.loglik,
        aic=2 * case.dimension - 2 * best.loglik,
        bic=math.log(case.observations) * case.dimension - 2 * best.loglik,
        dimension=case.dimension,
        rows=rows,
        observations=case.observations,
        deviance=case.deviance,
        algorithm=run.algorithm,
        iterations=run.iterations,
        starts=len(case.runs),
        starts_at_best=sum(each.succeeded for each in case.runs),
        error_method=errors.method if errors and errors.values else None,
        warnings=warnings,
        config=config,
    )
