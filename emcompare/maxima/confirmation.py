"""Turn the end of the best run into a maximum of known kind: interior, on a boundary, or none."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from emcompare.maxima.polishing import polish
from emcompare.maxima.ranking import FinishedRun, RankedRuns
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.uncertainty.examination.cost import why_skip_errors
from emcompare.uncertainty.examination.findings import Code, Finding
from emcompare.uncertainty.examination.information import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum, examine, unexamined

_NEWTON_REACH = 0.01
"""A Newton step finishes a run that ended within this many standard errors of the maximum. The
error that the step leaves is of the order of the square of this."""
_MOST_POLISHED = 5
"""How many runs to try carrying on before giving up. A judgement: each may cost a whole run."""


class Purpose(Enum):
    """What the maximum is wanted for, which decides how much work is spent on it."""

    ESTIMATES = auto()
    """A fit without standard errors. The best run's end is taken as it is."""
    DEFAULT_ERRORS = auto()
    """A fit that has standard errors unless they would cost far more than its runs."""
    REQUESTED_ERRORS = auto()
    """A fit whose user asked for standard errors."""
    EXPERIMENT = auto()
    """The point from which each run's Δℓ is measured, so it is found to full precision. Second
    derivatives are taken only if they are cheap."""
    EXPERIMENT_WITH_ERRORS = auto()
    """The same point, where standard errors are to be computed too."""


def confirm(model: InternalModel[Any], ranking: RankedRuns, purpose: Purpose) -> Maximum:
    """The maximum to which the best of these runs leads."""
    if purpose in (Purpose.EXPERIMENT, Purpose.EXPERIMENT_WITH_ERRORS):
        thorough = purpose is Purpose.EXPERIMENT_WITH_ERRORS
        return _polish_and_examine(model, ranking.finished, thorough)
    if (theta := ranking.best.canonical) is None:
        return _polish_and_examine(model, ranking.finished, thorough=False)
    no_errors = model.why_no_errors or default_information_method(model) is None
    if purpose is Purpose.ESTIMATES or no_errors:
        return unexamined(model, theta)
    fit_passes = round(ranking.passes) if purpose is Purpose.DEFAULT_ERRORS else None
    if too_costly := why_skip_errors(model, len(theta), fit_passes):
        return unexamined(model, theta, too_costly)
    # The examination ends with a Newton step, which usually makes polishing needless.
    maximum = examine(model, theta, thorough=True)
    if maximum.reduced is not None and maximum.distance < _NEWTON_REACH:
        return maximum
    return _polish_and_examine(model, [ranking.best], thorough=True)


def _polish_and_examine(
    model: InternalModel[Any], runs: Sequence[FinishedRun], thorough: bool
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
            return Maximum(theta, Kind.UNCONVERGED, (Finding(Code.CARRIED_ON),))
        return unexamined(model, theta) if model.why_no_errors else examine(model, theta, thorough)
    if converged:
        unconfirmed = Finding(Code.UNCONFIRMED, (polished.message,) if polished else ())
        theta = model.canonical(converged[0].solution.theta)
        return Maximum(theta, Kind.UNCONFIRMED, (unconfirmed,))
    nowhere = np.full_like(runs[0].solution.theta, math.nan)
    return Maximum(nowhere, Kind.UNCONVERGED, (Finding(Code.NO_MAXIMUM),))


def _promise(run: FinishedRun) -> tuple[bool, float, bool]:
    """The order in which to carry runs on. One that is higher but unfinished may yet be best."""
    return bool(run.why_spurious), -run.height, not run.solution.converged
