"""Turn the end of the best run into a maximum of known kind: interior, on a boundary, or none."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from emcompare.maxima.polishing import polish
from emcompare.maxima.ranking import FinishedRun, RankedRuns
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.solution import Solution
from emcompare.uncertainty.examination.cost import why_skip_errors
from emcompare.uncertainty.examination.information import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum, examine, unexamined

_NEWTON_REACH = 0.01
"""A Newton step finishes a run that ended within this many standard errors of the maximum. The
error that the step leaves is of the order of the square of this."""
_MOST_POLISHED = 5
"""How many runs to try carrying on before giving up. A judgement: each may cost a whole run."""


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
        return (
            unexamined(model, theta)
            if model.why_no_errors
            else examine(model, theta, errors_wanted)
        )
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
