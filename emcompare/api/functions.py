"""One call each for users who have plain functions: accelerate a map, or get standard errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emcompare.config.plan import require_rule
from emcompare.config.recipes import Recipe, make_start
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import parse
from emcompare.inference.assessment import assess
from emcompare.inference.base import ErrorMethod
from emcompare.inference.maximum import examine
from emcompare.models.function import FunctionModel
from emcompare.registry import ALGORITHMS, STANDARD_ERRORS
from emcompare.results.schema import Kind, StandardErrors
from emcompare.solving.driver import Solution, drive
from emcompare.solving.stepper import Algorithm
from emcompare.solving.stopping import Stop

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


def accelerate(
    update: Function,
    start: ArrayLike,
    *,
    loglik: Function | None = None,
    feasible: Function | None = None,
    method: str | type[Algorithm] = "squarem",
    options: Mapping[str, Any] | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
) -> Solution:
    """Find a fixed point of `update`, stopping when |update(θ) − θ| < tolerance.

    θ is a flat vector. `loglik` is any function that the map raises: with it, proposals are
    safeguarded by its value, and more methods apply. `feasible` keeps proposals inside a domain.
    A run that does not converge is returned too, so look at `converged` or `status`.
    """
    model = FunctionModel({"m_step": update, "loglik": loglik, "feasible": feasible})
    algorithm = Recipe(method, options or {}).method(ALGORITHMS, Algorithm)
    if lacking := algorithm.lacking(model.capabilities):
        raise InputError(f"{method} needs {' and '.join(lacking)}")
    stop = parse(
        Stop, {"rule": "residual", "tolerance": tolerance, "max_iterations": max_iterations}
    )
    require_rule(stop, model.capabilities)
    with located("start"):
        theta = make_start(model, start)
    return drive(model, algorithm, theta, stop)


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
    information = None if q_hessian is None else lambda at: -np.asarray(q_hessian(at))
    functions = {"score": score, "m_step": update, "q_information": information}
    model = FunctionModel(functions | {"feasible": feasible})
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
