"""Carry a run on from where it ended, until it is as near the maximum as rounding allows."""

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
