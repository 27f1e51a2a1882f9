"""Fit one model with one set of options: build it, find its maximum, and summarise the result."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.config.plan import require_rule
from emcompare.config.recipes import Entry, Pairing, Recipe, first_start, random_starts
from emcompare.config.schema import Choices, Start
from emcompare.errors import InputError, located
from emcompare.fitting.request import Request
from emcompare.foundation.arrays import Vector
from emcompare.foundation.progress import Advance, ticking
from emcompare.foundation.settings import Settings, parse
from emcompare.maxima.best import BestMaximum, Solver
from emcompare.maxima.confirmation import MAX_ITERATIONS, PLAIN_EM_STOP
from emcompare.maxima.description import describe, deviance
from emcompare.maxima.doubts import runs_set_aside
from emcompare.models.internal import InternalModel
from emcompare.models.shared.mixtures import HasLabels
from emcompare.models.shared.origin import start_origin
from emcompare.registry import ALGORITHMS, STANDARD_ERRORS
from emcompare.results.fit import FitRecord, Parameter
from emcompare.results.schema import Fitted, Kind, StandardErrors
from emcompare.solving.stepper import Algorithm
from emcompare.solving.stopping import Stop
from emcompare.uncertainty.assessment import Assessor, intervals, scales_for, warnings_about
from emcompare.uncertainty.methods import ErrorMethod

_LARGEST_COVARIANCE = 500
"""The most parameters whose covariance matrix is kept. At this size it is about 5 MB of JSON."""
_STOP = Stop(max_iterations=MAX_ITERATIONS)


class _Methods(Settings):
    """The arguments of `fit` that take the same forms as these keys of a config."""

    algorithms: Choices
    start: Start | None
    standard_errors: Choices


@dataclass(frozen=True)
class Setup:
    """A model, with the starts and the methods that it is to be fitted by."""

    recipe: Recipe
    model: InternalModel[Any]
    starts: list[Vector]
    algorithm: Entry[Algorithm]
    errors: Entry[ErrorMethod] | None
    """None unless the user named a method."""


@dataclass(frozen=True)
class Estimation:
    """A model that has been maximised."""

    request: Request
    setup: Setup
    best: BestMaximum

    @property
    def algorithm(self) -> str:
        """The name of the algorithm that made the runs."""
        return "em" if self.best.by_plain_em else self.setup.algorithm.recipe.name

    def standard_errors(self) -> StandardErrors | None:
        """The errors, or None if the user wanted none."""
        if self.request.errors is False:
            return None
        setup, maximum = self.setup, self.best.maximum
        chosen = (setup.errors.recipe.name, setup.errors.method) if setup.errors else None
        keep = len(maximum.theta) <= _LARGEST_COVARIANCE
        assessor = Assessor(setup.model, maximum, setup.starts[0], setup.recipe.model, keep)
        return assessor.for_fit(chosen)

    def config(self, error_method: str | None) -> dict[str, Any]:
        """The config that repeats this fit. After a search, it starts at the maximum found."""
        request, best = self.request, self.best
        config: dict[str, Any] = {
            "dataset": request.dataset,
            "model": {"name": request.model, **request.options},
            "start": request.start,
            "algorithms": [request.algorithm or self.algorithm],
            "standard_errors": [request.error_method or error_method] if error_method else [],
        }
        if drawn := request.random_starts:
            config["starts"] = {"random": drawn, "seed": request.seed, "also_start": True}
        if best.by_plain_em:
            config["stop"] = {"rule": PLAIN_EM_STOP.rule}
        if best.searched and best.found and best.ranking.starts > 1:
            config["start"] = (best.ranking.best.solution.theta + start_origin(best.model)).tolist()
        return {key: value for key, value in config.items() if value}


def estimate(request: Request, errors: bool | None, advance: Advance) -> Estimation:
    """Build the model and find its maximum."""
    with ticking(advance, "preparing"):
        setup = _set_up(request)
    solver = Solver(
        setup.model,
        setup.algorithm.method,
        _STOP,
        setup.starts,
        request.seed,
        advance,
        may_search=request.starts is None,
        may_use_plain_em=request.algorithm is None,
    )
    best = solver.maximise(errors)
    return Estimation(request, setup, best)


def _set_up(request: Request) -> Setup:
    """Build the model, its starts and its methods, and refuse any that cannot be used."""
    recipe = Recipe.of(request.model, request.options, Path(), request.start)
    model = recipe.model(request.data)
    given = {
        "algorithms": [request.algorithm or best_algorithm(model.capabilities)[0]],
        "start": request.start,
        "standard_errors": [request.error_method] if request.error_method else [],
    }
    methods = parse(_Methods, given)
    starts = [first_start(model, methods.start)]
    if request.random_starts:
        starts += random_starts(model, request.random_starts, request.seed, replicate=0)
    recipe.try_out(model, starts[0])
    entries = Pairing(recipe.name, model.capabilities, Path()).entries
    algorithms = entries("algorithms", methods.algorithms, ALGORITHMS, Algorithm)
    errors = entries("standard_errors", methods.standard_errors, STANDARD_ERRORS, ErrorMethod)
    if not algorithms:
        raise InputError(f"algorithms: none can run on the {recipe.name} model")
    with located("stop.rule"):
        require_rule(_STOP, model.capabilities)
    return Setup(recipe, model, starts, algorithms[0], errors[0] if errors else None)


# Collect the numbers and the warnings of a fit.


def summarise(estimation: Estimation) -> FitRecord:
    """Compute the standard errors, and collect everything that a fit reports."""
    request, best, level = estimation.request, estimation.best, estimation.request.level
    model, data, errors = best.model, request.data, estimation.standard_errors()
    point = describe(model, best.maximum)
    has_errors = errors is not None and any(map(math.isfinite, errors.values.values()))
    error_method = errors.method if errors and has_errors else None
    aic, bic = information_criteria(model, point.loglik)
    groups = model.independent_groups()
    test = deviance(model, best.maximum, point)
    warnings = [*data.notes, *model.notes, *_warnings(best, errors), test.note if test else ""]
    return FitRecord.model_construct(
        model=estimation.setup.recipe.name,
        dataset=request.source.description,
        converged=best.found,
        parameters=_parameters(best, point.estimate, errors, level),
        fitted_table=_fitted_table(best) if point.estimate else None,
        covariance=errors.covariance if errors else None,
        level=level,
        loglik=point.loglik,
        aic=aic,
        bic=bic,
        dimension=model.dimension,
        rows=len(data),
        observations=float(model.observations),
        groups=groups.number if groups else None,
        group_noun=groups.noun if groups else None,
        deviance=test,
        algorithm=estimation.algorithm,
        iterations=best.ranking.best.solution.iterations,
        starts=best.ranking.starts,
        starts_at_best=len(best.ranking.at_best),
        error_method=error_method,
        candidates=[],
        warnings=list(dict.fromkeys(filter(None, warnings))),
        config=estimation.config(error_method),
    )


def information_criteria(model: InternalModel[Any], loglik: float) -> tuple[float, float]:
    """AIC and BIC. Lower is better."""
    free = model.dimension
    return 2 * free - 2 * loglik, math.log(model.observations) * free - 2 * loglik


def _parameters(
    best: BestMaximum, estimate: dict[str, float], errors: StandardErrors | None, level: float
) -> dict[str, Parameter]:
    if not estimate:
        return {}
    values = list(estimate.values())
    if (limits := best.maximum.limits) is not None:  # A value on its bound is shown as that bound.
        values = np.where(np.isnan(limits), values, limits).tolist()
    spreads = lower = upper = [math.nan] * len(values)
    scales = scales_for(best.model.reported_constraints)
    if errors and errors.values:
        spreads = list(errors.values.values())
        lower, upper = intervals(np.array(values), np.array(spreads), scales, level).tolist()
    return dict(zip(estimate, map(Parameter, values, spreads, lower, upper, scales), strict=True))


def _fitted_table(best: BestMaximum) -> Fitted | None:
    """A nonparametric estimate is a long list of weights, which its own table shows better."""
    model = best.model
    table = model.fitted_table(best.maximum.theta) if model.why_no_errors else None
    return Fitted(header=table.header, rows=table.rows) if table else None


def _warnings(best: BestMaximum, errors: StandardErrors | None) -> Iterator[str]:
    if best.ranking.at_best:
        yield from best.maximum.notes
        yield from warnings_about(errors) if errors else ()
    yield from best.doubts
    yield from runs_set_aside(best.ranking)
    if not best.ranking.at_best and np.isfinite(best.maximum.theta).all():
        yield "No run converged. These estimates come from carrying one on by another method."
    in_doubt = best.found and best.maximum.kind is not Kind.INTERIOR
    if in_doubt and isinstance(best.model, HasLabels):
        yield from filter(None, [best.model.coinciding_components(best.maximum.theta)])
    if best.model.prior is not None:
        yield "There is a prior: this is the posterior mode, and AIC and BIC use ℓ there."
