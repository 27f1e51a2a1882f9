"""Standard errors for users who have plain functions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emcompare.api.functions import Function, function_model
from emcompare.config.recipes import Recipe, make_start
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.registry import STANDARD_ERRORS
from emcompare.results.schema import Kind
from emcompare.solving.guessed_bounds import map_ties, sums_of_one
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.assessment import Assessor, warnings_about
from emcompare.uncertainty.examination.curvature import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum, examine, has_low_precision, listed
from emcompare.uncertainty.methods import ErrorMethod
from emcompare.uncertainty.probes import loglik_rounding
from emcompare.user_code.functions import FunctionModel

_NEAR = 0.1
"""How many standard errors the θ given may lie from the maximum. This is a judgement: any further,
and the errors would belong to a noticeably different estimate from the user's own."""
_WHAT_TO_GIVE = (
    "give `loglik` (for hessian), `score` (for res), or both `update` and `q_hessian` "
    "(rem, fdm, sem)"
)
_DECLARE = (
    "If some parameters are bounded or tied, say so in `constraints`: `simplex` for weights that "
    "sum to 1, `covariance`, `positive` or `probability`."
)


@dataclass(frozen=True)
class Uncertainty:
    """The result of `standard_errors`."""

    values: Any
    """The standard errors, in the form of θ. One that does not exist is NaN."""
    covariance: Matrix
    """With a row for each element of θ's arrays, taken in turn and row by row."""
    digits: float | None
    """How many digits of the variances are right, as estimated. None if that cannot be judged."""
    theta: Any
    """The maximum at which they hold: the θ given, refined by Newton's method."""
    notes: list[str]
    """Why any error is NaN, and whatever else must be known."""


def standard_errors(
    theta: Any,
    *,
    loglik: Function | bool | None = None,
    score: Function | bool | None = None,
    update: Function | None = None,
    q_hessian: Function | None = None,
    constraints: Any = None,
    feasible: Function | None = None,
    args: tuple[Any, ...] = (),
    method: str | None = None,
) -> Uncertainty:
    """Standard errors of a maximum-likelihood estimate, from your own functions.

    They come from the observed information, which is found by numerical differentiation. Give at
    least `score`, or both `update` and `q_hessian`, or `loglik`. The first of those that you give
    is used, and `loglik` also makes the tests for bounds and flat directions more reliable.

    Parameters
    ----------
    theta : number, array, or a dict, tuple or dataclass of those
        The estimate, such as the `theta` of a result of `accelerate`.
    loglik : callable or True, optional
        `loglik(θ, *args)` is the log-likelihood ℓ. True means that `update` returns the tuple
        (the new θ, ℓ at the θ that it was given).
    score : callable or True, optional
        `score(θ, *args)` is the gradient of ℓ, in the form of θ. True, together with
        `loglik=True`, means that `update` returns (the new θ, ℓ, the score).
    update : callable, optional
        `update(θ, *args)` is one iteration of EM.
    q_hessian : callable, optional
        `q_hessian(θ, *args)` is the Hessian of Q(· | θ) at θ, which is negative definite. It has a
        row for each element of θ's arrays, taken in turn and row by row.
    constraints : str, or a dict or tuple in the form of θ, optional
        Which parts of θ are "positive", a "probability", a "simplex", a "covariance" or "real".
        Declare every simplex and covariance, because their elements are not free.
    feasible : callable, optional
        `feasible(θ, *args)` says whether θ is in the domain, for bounds of any other kind.
    args : tuple, optional
        Further arguments for every function, such as the data.
    method : str, optional
        "res", "ifs_variance", "rem", "fdm", "sem" or "hessian". By default, the most precise one
        that your functions allow.

    Returns
    -------
    Uncertainty
        It has `values` (the standard errors, in the form of θ), `covariance`, `digits` (how many
        are right, as estimated), `theta` (the maximum, refined by Newton's method) and `notes`.
        A parameter that is on its bound, or that the data do not determine, gets NaN and a note,
        and the others keep their errors. If your functions work in single precision and that is
        too coarse, every error is NaN and a note says so.

    Raises
    ------
    InputError
        If θ is not a maximum, or has weights that sum to 1 and were not declared a simplex.

    Examples
    --------
    A proportion, from 30 successes in 100 trials:

    >>> import emcompare
    >>> import numpy as np
    >>> found = emcompare.standard_errors(
    ...     0.3, loglik=lambda p: 30 * np.log(p) + 70 * np.log(1 - p), constraints="probability"
    ... )
    >>> print(f"{found.values:.4f}")
    0.0458
    """
    functions = {"loglik": loglik, "score": score, "update": update, "q_hessian": q_hessian}
    model = function_model(functions | {"feasible": feasible}, theta, constraints, args)
    default = default_information_method(model)
    name = method or default or "hessian"
    chosen = Recipe(name, {}).method(STANDARD_ERRORS, ErrorMethod)
    if chosen.lacking(model.capabilities) or not chosen.approximates_v:
        raise InputError(_WHAT_TO_GIVE)
    with located("theta"):
        given = make_start(model, theta)

    maximum = examine(model, given, errors_wanted=True)
    _require_maximum(model, given, maximum)
    other = None if name == default else (name, chosen)
    record = Assessor(model, maximum, given, lambda _: model, keep_covariance=True).for_fit(other)
    if record.covariance is not None:
        covariance, digits = np.array(record.covariance), record.pre_estimate
    elif has_low_precision(model):
        covariance, digits = np.full((len(given), len(given)), np.nan), None
    elif maximum.reduced is None:
        raise InputError(" ".join([*maximum.notes, _DECLARE]))
    else:
        raise InputError(f"{name} gives no standard errors: {record.note}")
    form = model.form
    return Uncertainty(
        form.spread(np.sqrt(covariance.diagonal())),
        covariance[np.ix_(form.elements, form.elements)],
        digits,
        form.value(maximum.theta),
        [*maximum.notes, *warnings_about(record)],
    )


def _require_maximum(model: FunctionModel, theta: Vector, maximum: Maximum) -> None:
    """Refuse a θ that has an undeclared simplex, or that is far from the maximum."""
    # No algorithm can be expected to come nearer than the rounding error of ℓ lets it see.
    point = Problem(model).at(theta)
    unseen = math.sqrt(2 * loglik_rounding(point))
    is_far = maximum.distance > _NEAR + unseen
    examined = maximum.kind is not Kind.UNCHECKED
    is_maximum = (maximum.reduced is not None and not is_far) if examined else None
    if group := _undeclared_simplex(point, maximum, is_maximum):
        raise InputError(
            f"{listed([model.parameters[j] for j in group])} sum to 1, and do not seem to be free. "
            "If they are weights, declare them a `simplex` in `constraints`, as the last axis of "
            "an array of their own. If the sum is chance, declare each a `probability`."
        )
    if is_far:
        raise InputError(
            f"θ is not at the maximum; run the algorithm to a tighter tolerance first. {_DECLARE}"
        )


def _undeclared_simplex(point: Point, maximum: Maximum, is_maximum: bool | None) -> list[int]:
    """The places in θ of weights that sum to 1 but were not declared a simplex, if there are any.

    Free estimates can sum to 1 by chance, as 0.3 and 0.7 do. So a sum of 1 counts only with further
    evidence that the elements are tied. `maximum` is the examination of θ with every undeclared
    element free, and `is_maximum` says whether θ proved to be one (None if that is not known).
    """
    for group in sums_of_one(point):
        # Once the weights are freed, ℓ usually rises with their sum, or else does not depend on it.
        undetermined = maximum.reduced is not None and maximum.reduced.without_errors[group].all()
        if is_maximum is False or undetermined:
            return group
        if "m_step" in point.problem.capabilities and map_ties(point, group):
            return group
    return []
