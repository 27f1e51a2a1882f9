"""Judge runs after the fact: find the best point of a problem, and place each run against it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from emcompare.foundation.arrays import Vector
from emcompare.maxima.climbing import climb, settle
from emcompare.models.hooks import HasSaturatedModel
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Best, Deviance, Kind, Outcome, named
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Solution, Status, height_of
from emcompare.solving.trace import silent_loglik
from emcompare.uncertainty.examination.findings import Code, Finding
from emcompare.uncertainty.examination.maximum import Maximum, examine
from emcompare.uncertainty.examination.wording import note_for_report

_MOST_CANDIDATES = 5
_SAME_POINT = 1e-4
"""For a map with no ℓ, the relative distance within which two fixed points are one."""


def find_maximum(
    model: InternalModel[Any], solutions: Sequence[Solution], thorough: bool
) -> Maximum:
    """Polish the highest end point that leads to a proper maximum."""
    sound = [each for each in solutions if each.status is not Status.DEGENERATE]
    ranked = sorted(sound, key=partial(_preference, model))
    converged = [each for each in ranked if each.converged]
    for candidate in [*ranked[:_MOST_CANDIDATES], *converged[:_MOST_CANDIDATES]]:
        polished = climb(model, candidate.theta)
        if polished is None or not polished.converged:
            continue
        if converged:
            theta = model.canonical(polished.theta)
            if model.why_no_errors:
                return Maximum(theta, Kind.UNCHECKED)
            return examine(model, theta, thorough)
        carried_on = (Finding(Code.CARRIED_ON),)
        return Maximum(model.canonical(polished.theta), Kind.UNCONVERGED, carried_on)
    if converged:
        unconfirmed = (Finding(Code.UNCONFIRMED, (polished.message,) if polished else ()),)
        return Maximum(model.canonical(converged[0].theta), Kind.UNCONFIRMED, unconfirmed)
    nowhere = np.full_like(solutions[0].theta, math.nan)
    return Maximum(nowhere, Kind.UNCONVERGED, (Finding(Code.NO_MAXIMUM),))


def describe(model: InternalModel[Any], maximum: Maximum, errors_wanted: bool = True) -> Best:
    note = note_for_report(maximum.findings, errors_wanted)
    point = Problem(model).at(maximum.theta)
    loglik, log_prior = silent_loglik(point)
    estimate = estimate_at(model, maximum.theta) if point.feasible else {}
    return Best.model_construct(
        kind=maximum.kind, note=note, loglik=loglik, log_prior=log_prior, estimate=estimate
    )


def estimate_at(model: InternalModel[Any], theta: Vector) -> dict[str, float]:
    with np.errstate(all="ignore"):
        return named(model.reported, np.asarray(model.report(model.canonical(theta))))


def outcome(
    model: InternalModel[Any], solution: Solution, maximum: Maximum, height: float, within: float
) -> Outcome:
    """Runs are compared by ℓ, so a switch of labels makes no difference."""
    if not solution.converged:
        return Outcome.BUDGET if solution.status is Status.BUDGET else Outcome.FAILURE
    if "loglik" not in model.capabilities:
        distance = np.linalg.norm(model.canonical(solution.theta) - maximum.theta)
        same = distance <= _SAME_POINT * (1 + np.linalg.norm(maximum.theta))
        return Outcome.BEST if same else Outcome.STATIONARY
    if abs(solution.objective - height) <= within:
        return Outcome.STATIONARY if maximum.kind is Kind.SADDLE else Outcome.BEST
    further = climb(model, solution.theta)
    climbed = further is not None and further.objective > solution.objective + within
    return Outcome.SHORT if climbed else Outcome.STATIONARY


def deviance(model: InternalModel[Any], maximum: Maximum, best: Best) -> Deviance | None:
    """G² against the model's saturated counterpart. A posterior mode has no such test.

    Its degrees of freedom count only the cells and the parameters that can be estimated.
    """
    if not isinstance(model, HasSaturatedModel) or model.prior is not None or not best.estimate:
        return None
    if (larger := model.saturated()) is None:
        return None
    fit = settle(larger, larger.start())
    if fit is None or not fit.converged:
        return None
    if (empty := model.empty_cells(maximum.theta)) and maximum.reduced is None:
        return None  # Only second derivatives tell how many parameters are lost with those cells.
    cells = larger.dimension - empty
    if (other := examine(larger, fit.theta, thorough=False)).kind is Kind.SINGULAR:
        cells = min(cells, _rank(larger, other))
    if (df := cells - _rank(model, maximum)) < 1:
        return None
    g_squared = max(2 * (fit.loglik - best.loglik), 0.0)
    return Deviance(g_squared=g_squared, df=df, p_value=float(chdtrc(df, g_squared)))


def _rank(model: InternalModel[Any], maximum: Maximum) -> int:
    """The parameters that the data determine. One on its bound still counts, as in R's factanal."""
    return maximum.reduced.rank if maximum.reduced else model.dimension


def _preference(model: InternalModel[Any], solution: Solution) -> tuple[bool, float, bool]:
    spurious = solution.converged and model.why_spurious(model.canonical(solution.theta))
    return bool(spurious), -height_of(solution), not solution.converged
