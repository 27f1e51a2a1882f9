"""Judge each run of an experiment against the best maximum of its problem."""

from typing import Any

import numpy as np

from emcompare.maxima.polishing import polish
from emcompare.maxima.ranking import SAME_MAXIMUM
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind, Outcome
from emcompare.solving.solution import Solution, Status
from emcompare.uncertainty.examination.maximum import Maximum


def outcome(
    model: InternalModel[Any], solution: Solution, maximum: Maximum, height: float, within: float
) -> Outcome:
    """A converged run succeeded if its ℓ is `within` so much of `height`, that of the maximum.

    Comparing ℓ makes a switch of labels irrelevant. A map with no ℓ is compared by θ.
    """
    if not solution.converged:
        return Outcome.BUDGET if solution.status is Status.BUDGET else Outcome.FAILURE
    if "loglik" not in model.capabilities:
        distance = np.linalg.norm(model.canonical(solution.theta) - maximum.theta)
        same = distance <= SAME_MAXIMUM * (1 + np.linalg.norm(maximum.theta))
        return Outcome.BEST if same else Outcome.STATIONARY
    if abs(solution.objective - height) <= within:
        return Outcome.STATIONARY if maximum.kind is Kind.SADDLE else Outcome.BEST
    further = polish(model, solution.theta)
    still_rises = further is not None and further.objective > solution.objective + within
    return Outcome.SHORT if still_rises else Outcome.STATIONARY
