"""One call each for users who have plain functions: accelerate a map, or get standard errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emcompare.api.functions import function_model
from emcompare.config.recipes import Recipe, make_start
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.inference.assessment import assess
from emcompare.inference.base import ErrorMethod
from emcompare.inference.maximum import examine
from emcompare.registry import STANDARD_ERRORS
from emcompare.results.schema import Kind, StandardErrors

Function = Callable[[Vector], Any]

_NEAR = 0.1
"""How many standard errors the θ given may lie from the maximum."""


@dataclass(frozen=True)
class Uncertainty:
    values: Vector
    """The standard errors."""
    covariance: Matrix
    digits: float | None
    """How many digits are right, as estimated from asymmetry. None for a single parameter."""
    theta: Vector
    """The maximum at which they hold: the θ given, polished by Newton's method."""


def standard_errors(
    theta: ArrayLike,
    *,
    score: Function | None = None,
    update: Function | None = None,
    q_hessian: Function | None = None,
    feasible: Function | None = None,
    method: str | None = None,
) -> Uncertainty:
    """Standard errors at the maximum θ, from the `score`, or from EM's `update` and `q_hessian`.

    `q_hessian(θ)` is the Hessian of Q(· | θ) at θ, which is negative definite. The method is `res`
    for a score and `rem` for a map. Where θ is no interior maximum, InputError says what it is.
    """
    functions = {"score": score, "update": update, "q_hessian": q_hessian, "feasible": feasible}
    model = function_model(functions, theta, None, ())
    name = method or ("res" if score else "rem")
    chosen = Recipe(name, {}).method(STANDARD_ERRORS, ErrorMethod)
    if chosen.lacking(model.capabilities) or not chosen.approximates_v:
        raise InputError("give `score` (for res), or both `update` and `q_hessian` (rem, fdm, sem)")
    with located("theta"):
        given = make_start(model, theta)
    maximum = examine(model, given, thorough=True)
    if maximum.kind is not Kind.INTERIOR:
        raise InputError(maximum.note)
    record = StandardErrors(method=name, label=name)
    assess(record, chosen, model, maximum, given, lambda data: model, keep_covariance=True)
    if record.covariance is None:
        raise InputError(f"{name} gives no standard errors: {record.note}")
    errors = np.array(list(record.values.values()))
    if maximum.distance > _NEAR or (np.abs(maximum.theta - given) > _NEAR * errors).any():
        raise InputError("θ is not at the maximum; run the algorithm to a tighter tolerance first")
    return Uncertainty(errors, np.array(record.covariance), record.pre_estimate, maximum.theta)
