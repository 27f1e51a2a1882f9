"""The numbers that are reported at a maximum: ℓ, and the estimate by name."""

from typing import Any

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Best, Kind, named
from emcompare.solving.problem import Problem
from emcompare.solving.trace import silent_loglik
from emcompare.uncertainty.examination.maximum import Maximum


def describe(model: InternalModel[Any], maximum: Maximum) -> Best:
    """The saved record of a maximum. Its estimate is empty if no point was found."""
    point = Problem(model).at(maximum.theta)
    loglik, log_prior = silent_loglik(point)
    estimate = estimate_at(model, maximum.theta) if point.feasible else {}
    notes = list(maximum.notes)
    if maximum.kind is Kind.UNCONFIRMED:
        notes.append("Δℓ is measured from that run's end.")
    elif maximum.kind is Kind.UNCONVERGED:
        carried_on = "Δℓ is measured from a maximum found by carrying one of them on."
        notes.append(carried_on if estimate else "So there is no Δℓ.")
    return Best.model_construct(
        kind=maximum.kind,
        note=" ".join(notes),
        loglik=loglik,
        log_prior=log_prior,
        estimate=estimate,
        infinite={},  # Naming it spares pydantic a slow search for its default.
    )


def estimate_at(model: InternalModel[Any], theta: Vector) -> dict[str, float]:
    """The reported values at θ, in the model's standard labelling."""
    with np.errstate(all="ignore"):
        return named(model.reported, np.asarray(model.report(model.canonical(theta))))
