"""The numbers that are reported at a maximum: ℓ, and the estimate by name."""

from typing import Any

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Best, named
from emcompare.solving.problem import Problem
from emcompare.solving.trace import silent_loglik
from emcompare.uncertainty.examination.maximum import Maximum
from emcompare.uncertainty.examination.wording import note_for_report


def describe(model: InternalModel[Any], maximum: Maximum, errors_wanted: bool = True) -> Best:
    """The saved record of a maximum. Its estimate is empty if no point was found."""
    note = note_for_report(maximum.findings, errors_wanted)
    point = Problem(model).at(maximum.theta)
    loglik, log_prior = silent_loglik(point)
    estimate = estimate_at(model, maximum.theta) if point.feasible else {}
    return Best.model_construct(
        kind=maximum.kind,
        note=note,
        loglik=loglik,
        log_prior=log_prior,
        estimate=estimate,
        infinite={},  # Naming it spares pydantic a slow search for its default.
    )


def estimate_at(model: InternalModel[Any], theta: Vector) -> dict[str, float]:
    """The reported values at θ, in the model's standard labelling."""
    with np.errstate(all="ignore"):
        return named(model.reported, np.asarray(model.report(model.canonical(theta))))
