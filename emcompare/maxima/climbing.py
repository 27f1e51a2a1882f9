"""Carry a run on to the maximum, as precisely as rounding allows."""

from dataclasses import replace
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.algorithms.em import Em
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution, Status
from emcompare.solving.stopping import Stop

PATIENT = Stop(rule="loglik", max_iterations=10_000)
"""For plain EM where a parameter runs to infinity, so that ℓ comes to rest and θ never does."""


def may_run_away(model: InternalModel[Any], failed: Solution) -> bool:
    """Whether a user's map, which an accelerator could not bring to rest, is worth plain EM."""
    able = not model.map_is_verified and {"loglik", "m_step"} <= model.capabilities
    return able and failed.status in (Status.LEFT_DOMAIN, Status.STALLED, Status.BUDGET)


def settle(model: InternalModel[Any], theta: Vector) -> Solution | None:
    """Carry on from θ until the default rule is met."""
    try:
        algorithm = best_algorithm(model.capabilities)[1]
    except InputError:
        return None
    return drive(model, algorithm, theta, Stop(max_iterations=10_000))


def climb(model: InternalModel[Any], theta: Vector) -> Solution | None:
    """Settle, and then go on as far as rounding allows."""
    rough = settle(model, theta)
    if rough and may_run_away(model, rough):
        plain = drive(model, Em(), theta, PATIENT)
        return plain if plain.converged else rough
    if rough is None or not rough.converged:
        return rough
    algorithm = best_algorithm(model.capabilities)[1]
    rule = Stop().resolve(model.capabilities)[0]
    tolerance = 1e-22 if rule == "gain" else 4 * np.spacing(np.linalg.norm(rough.theta))
    fine = drive(model, algorithm, rough.theta, Stop(tolerance=tolerance, max_iterations=60))
    failed = fine.status not in (Status.CONVERGED, Status.BUDGET, Status.STALLED)
    if failed or fine.objective < rough.objective - 1e-12 * abs(rough.objective):
        return rough
    return replace(fine, status=Status.CONVERGED)
