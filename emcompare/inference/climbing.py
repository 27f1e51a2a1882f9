"""Carry a run on to the maximum, as precisely as rounding allows."""

from dataclasses import replace
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.models.base import Model
from emcompare.solving.driver import Solution, Status, drive
from emcompare.solving.stopping import Stop


def climb(model: Model[Any], theta: Vector) -> Solution | None:
    """Carry on from θ until the default rule is met, and then as far as rounding allows."""
    try:
        algorithm = best_algorithm(model.capabilities)[1]
    except InputError:
        return None
    rough = drive(model, algorithm, theta, Stop(max_iterations=10_000))
    if not rough.converged:
        return rough
    rule = Stop().resolve(model.capabilities)[0]
    tolerance = 1e-22 if rule == "gain" else 4 * np.spacing(np.linalg.norm(rough.theta))
    fine = drive(model, algorithm, rough.theta, Stop(tolerance=tolerance, max_iterations=60))
    failed = fine.status not in (Status.CONVERGED, Status.BUDGET, Status.STALLED)
    if failed or fine.objective < rough.objective - 1e-12 * abs(rough.objective):
        return rough
    return replace(fine, status=Status.CONVERGED)
