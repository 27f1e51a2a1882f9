"""Standard errors for users who have plain functions."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from emcompare.api.functions import Function, function_model
from emcompare.config.recipes import Recipe, make_start
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.registry import STANDARD_ERRORS
from emcompare.results.schema import Kind
from emcompare.solving.problem import Problem
from emcompare.uncertainty.assessment import errors_at
from emcompare.uncertainty.examination.information import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum, examine
from emcompare.uncertainty.examination.wording import describe_findings, listed
from emcompare.uncertainty.methods.base import ErrorMethod
from emcompare.user_code.functions import FunctionModel

_NEAR = 0.1
"""How many standard errors the θ given may lie from the maximum."""
_WHAT_TO_GIVE = (
    "give `loglik` (for hessian), `score` (for res), or both `update` and `q_hessian` "
    "(rem, fdm, sem)"
)
_DECLARE = (
    "If some parameters are bounded or tied, say so in `constraints`: `simplex` for weights that "
    "sum to 1, `covariance`, `positive` or `probability`."
)
_MOST_COMBINED = 14


@dataclass(frozen=True)
class Uncertainty:
    values: Any
    """The standard errors, in the form of θ. One that does not exist is NaN."""
    covariance: Matrix
    """With a row for each element of θ's arrays, taken in turn and row by row."""
    digits: float | None
    """How many digits are right, as estimated. None if there is nothing to judge by."""
    theta: Any
    """The maximum at which they hold: the θ given, polished by Newton's method."""
    notes: list[str]
    """Why any error is NaN, and whatever else must be known."""


def standard_errors(
    theta: Any,
    *,
    loglik: Function | None = None,
    score: Function | None = None,
    update: Function | None = None,
    q_hessian: Function | None = None,
    constraints: Any = None,
    feasible: Function | None = None,
    args: tuple[Any, ...] = (),
    method: str | None = None,
) -> Uncertainty:
    """Standard errors at the maximum θ, from `score`, from `update` and `q_hessian`, or `loglik`.

    The arguments are those of `accelerate`. `q_hessian(θ)` is the Hessian of Q(· | θ) at θ, which
    is negative definite. A parameter that is on its bound, or that the data do not determine, gets
    NaN and a note. Where θ is no maximum, InputError says what it is.
    """
    functions = {"loglik": loglik, "score": score, "update": update, "q_hessian": q_hessian}
    model = function_model(functions | {"feasible": feasible}, theta, constraints, args)
    name = method or default_information_method(model) or "hessian"
    chosen = Recipe(name, {}).method(STANDARD_ERRORS, ErrorMethod)
    if chosen.lacking(model.capabilities) or not chosen.approximates_v:
        raise InputError(_WHAT_TO_GIVE)
    with located("theta"):
        given = make_start(model, theta)
    maximum = examine(model, given, thorough=True)
    _refuse_undeclared_simplex(model, given, maximum)
    if maximum.distance > _NEAR:
        advice = "run the algorithm to a tighter tolerance first"
        raise InputError(f"θ is not at the maximum; {advice}. {_DECLARE}")
    notes = describe_findings(maximum.findings, errors_wanted=True)
    if maximum.reduced is None:
        raise InputError(" ".join([*notes, _DECLARE]))
    other = None if name == default_information_method(model) else (name, chosen)
    record = errors_at(model, maximum, other, given, lambda _: model, keep_covariance=True)
    if record.covariance is None:
        raise InputError(f"{name} gives no standard errors: {record.note}")
    notes += [record.note] if record.note else []
    form, covariance = model.form, np.array(record.covariance)
    return Uncertainty(
        form.spread(np.sqrt(covariance.diagonal())),
        covariance[np.ix_(form.elements, form.elements)],
        record.pre_estimate,
        form.value(maximum.theta),
        notes,
    )


def _refuse_undeclared_simplex(model: FunctionModel, theta: Vector, maximum: Maximum) -> None:
    """A sum of 1 may be chance, so it must be borne out by the map, or by a fault at θ."""
    undeclared = (theta >= 0) & (theta <= 1)
    for _, place in model.structure.constrained:
        undeclared[place] = False
    for group in _sums_of_one(theta, np.flatnonzero(undeclared).tolist()):
        reduced = maximum.reduced
        faulty = reduced is None or maximum.distance > _NEAR or reduced.withheld[group].all()
        if (faulty and maximum.kind is not Kind.UNCHECKED) or _map_keeps_sum(model, theta, group):
            names = listed([model.parameters[j] for j in group])
            raise InputError(
                f"{names} sum to 1, so they are not free: declare them a `simplex` in "
                "`constraints`, as the last axis of an array of their own"
            )


def _sums_of_one(theta: Vector, places: list[int]) -> list[list[int]]:
    """Groups of these places that sum to 1: any among a few, or else evenly spaced ones."""
    groups: list[list[int]] = []
    if len(places) <= _MOST_COMBINED:
        sizes = range(2, len(places) + 1)
        groups = [list(each) for size in sizes for each in itertools.combinations(places, size)]
    else:
        for first, stride in itertools.product(range(len(places)), range(1, len(places) // 2 + 1)):
            run = places[first::stride]
            groups.append(run[: 1 + int(theta[run].cumsum().searchsorted(1 - 1e-9))])
    return [each for each in groups if len(each) > 1 and abs(theta[each].sum() - 1) < 1e-9]


def _map_keeps_sum(model: FunctionModel, theta: Vector, group: list[int]) -> bool:
    if "m_step" not in model.capabilities:
        return False
    shrinking = np.zeros_like(theta)
    shrinking[group] = np.linspace(1e-3, 2e-3, len(group))
    point = Problem(model).at(theta * (1 - shrinking))
    try:
        return bool(abs(point.update[group].sum() - 1) < 1e-9)
    except ArithmeticError:
        return True  # The sum is enforced.
