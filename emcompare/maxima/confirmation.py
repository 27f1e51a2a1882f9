"""Turn the end of the best run into a maximum of known kind: interior, on a boundary, or none.

If need be, the run is first *polished*: carried on until it is as near as rounding allows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.algorithms.em import Em
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.maxima.ranking import FinishedRun, RankedRuns
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution, Status
from emcompare.solving.stopping import Stop
from emcompare.uncertainty.examination.cost import why_skip_errors
from emcompare.uncertainty.examination.curvature import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum, examine, unexamined

_NEWTON_REACH = 0.01
"""A Newton step finishes a run that ended within this many standard errors of the maximum. The
error that the step leaves is of the order of the square of this."""
_MOST_POLISHED = 5
"""How many runs to try carrying on before giving up. A judgement: each may cost a whole run."""

MAX_ITERATIONS = 10_000
"""The limit on a run whose length the user did not choose. It is a judgement: a higher one lets
plain EM finish slower problems, and makes a hopeless run take longer to fail."""
PLAIN_EM_STOP = Stop(rule="loglik", max_iterations=MAX_ITERATIONS)
"""The rule for a maximum at infinity, where ℓ converges although θ never does."""

_FINEST_GAIN = 1e-22
"""A point that is 1e-22 below the maximum of ℓ is about 1e-11 standard errors away from it."""
_FINEST_STEP = 4
"""In units of the last place of ‖θ‖. A step of a few such units is rounding error."""
_POLISHING_ITERATIONS = 60
"""A judgement. Rounding may keep the finest tolerance out of reach, and this ends the attempt."""
_LOGLIK_ROUNDING = 1e-12
"""A fall in ℓ by this share of its size is put down to rounding. It allows for a long sum."""


def confirm_for_experiment(
    model: InternalModel[Any], runs: Sequence[Solution], errors_wanted: bool
) -> Maximum:
    """The point from which each run's Δℓ is measured, which is found to full precision."""
    return _polish_and_examine(model, RankedRuns.of(model, runs).finished, errors_wanted)


def confirm(model: InternalModel[Any], ranking: RankedRuns, errors: bool | None) -> Maximum:
    """The maximum to which the best run of a fit leads.

    As in `fit`, `errors` says whether standard errors are wanted, and None means that they are
    unless they cost too much. Without them, the best run's end is taken as it is.
    """
    if (theta := ranking.best.canonical) is None:
        return _polish_and_examine(model, ranking.finished, errors_wanted=False)
    if errors is False or model.why_no_errors or default_information_method(model) is None:
        return unexamined(model, theta)
    fit_passes = None if errors else ranking.passes
    if too_costly := why_skip_errors(model, len(theta), fit_passes):
        return unexamined(model, theta, too_costly)
    # The examination ends with a Newton step, which usually makes polishing needless.
    maximum = examine(model, theta, errors_wanted=True)
    if maximum.reduced is not None and maximum.distance < _NEWTON_REACH:
        return maximum
    return _polish_and_examine(model, [ranking.best], errors_wanted=True)


def _polish_and_examine(
    model: InternalModel[Any], runs: Sequence[FinishedRun], errors_wanted: bool
) -> Maximum:
    """Carry on the highest run that leads to a maximum, and examine where it ends."""
    ordered = sorted((run for run in runs if not run.degenerate), key=_promise)
    converged = [run for run in ordered if run.solution.converged]
    polished = None
    for run in [*ordered[:_MOST_POLISHED], *converged[:_MOST_POLISHED]]:
        polished = polish(model, run.solution.theta)
        if polished is None or not polished.converged:
            continue
        theta = model.canonical(polished.theta)
        if not converged:
            return Maximum(theta, Kind.UNCONVERGED, ("No run converged.",))
        if model.why_no_errors:
            return unexamined(model, theta)
        return examine(model, theta, errors_wanted)
    if converged:
        why = f" ({polished.message})" if polished else ""
        note = f"The best run met its stopping rule, but no maximum was confirmed there{why}."
        theta = model.canonical(converged[0].solution.theta)
        return Maximum(theta, Kind.UNCONFIRMED, (note,))
    nowhere = np.full_like(runs[0].solution.theta, math.nan)
    return Maximum(nowhere, Kind.UNCONVERGED, ("No run converged, and no maximum was found.",))


def _promise(run: FinishedRun) -> tuple[bool, float, bool]:
    """The order in which to carry runs on. One that is higher but unfinished may yet be best."""
    return bool(run.why_spurious), -run.height, not run.solution.converged


def plain_em_may_succeed(model: InternalModel[Any], failed: Solution) -> bool:
    """Whether to try plain EM on a user's map, after an accelerator has failed on it.

    The map may send a parameter to infinity, where an accelerator overflows or never stops.
    """
    applies = not model.map_is_verified and {"loglik", "m_step"} <= model.capabilities
    return applies and failed.status in (Status.LEFT_DOMAIN, Status.STALLED, Status.BUDGET)


def run_default_algorithm(model: InternalModel[Any], theta: Vector) -> Solution | None:
    """Run from θ under the default stopping rule. None means that no algorithm applies."""
    try:
        algorithm = best_algorithm(model.capabilities)[1]
    except InputError:
        return None
    return drive(model, algorithm, theta, Stop(max_iterations=MAX_ITERATIONS))


def polish(model: InternalModel[Any], theta: Vector) -> Solution | None:
    """Run from θ to convergence, and then on as far as rounding allows."""
    rough = run_default_algorithm(model, theta)
    if rough and plain_em_may_succeed(model, rough):
        plain = drive(model, Em(), theta, PLAIN_EM_STOP)
        return plain if plain.converged else rough
    if rough is None or not rough.converged:
        return rough
    rule = Stop().resolve(model.capabilities)[0]
    finest_step = _FINEST_STEP * np.spacing(np.linalg.norm(rough.theta))
    tolerance = _FINEST_GAIN if rule == "gain" else finest_step
    stop = Stop(tolerance=tolerance, max_iterations=_POLISHING_ITERATIONS)
    fine = drive(model, best_algorithm(model.capabilities)[1], rough.theta, stop)
    failed = fine.status not in (Status.CONVERGED, Status.BUDGET, Status.STALLED)
    if failed or fine.objective < rough.objective - _LOGLIK_ROUNDING * abs(rough.objective):
        return rough
    return replace(fine, status=Status.CONVERGED)
