"""Collect the numbers and the warnings of a fit."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from emcompare.fitting.estimation import Estimation
from emcompare.maxima.best import BestMaximum
from emcompare.maxima.description import describe, deviance
from emcompare.maxima.doubts import runs_set_aside
from emcompare.models.internal import InternalModel
from emcompare.models.shared.mixtures import HasLabels
from emcompare.results.fit import FitRecord, Parameter
from emcompare.results.schema import Fitted, Kind, StandardErrors
from emcompare.uncertainty.assessment import intervals, scales_for, warnings_about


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
    in_doubt = best.ranking.at_best and best.maximum.kind is not Kind.INTERIOR
    if in_doubt and isinstance(best.model, HasLabels):
        yield from filter(None, [best.model.coinciding_components(best.maximum.theta)])
    if best.model.prior is not None:
        yield "There is a prior: this is the posterior mode, and AIC and BIC use ℓ there."
