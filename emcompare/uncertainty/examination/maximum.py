"""Examine a stationary point: say what kind of point it is, and which values have errors there."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.foundation.rounding import precision_name
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Problem
from emcompare.uncertainty.examination import cost
from emcompare.uncertainty.examination.binding_bounds import BindingBounds
from emcompare.uncertainty.examination.findings import Code, Finding, IllConditioned, SaddlePoint
from emcompare.uncertainty.examination.information import default_information_method
from emcompare.uncertainty.examination.low_precision import (
    FEWEST_DIGITS,
    confirmed_digits,
    has_low_precision,
    reveal_precision,
)
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem, reduce_problem
from emcompare.uncertainty.examination.wording import abbreviated_names, listed
from emcompare.uncertainty.probes import loglik_change

_VANISHING = 1e-3
"""A value that the last step to its bound shrinks by this factor is taken to be zero there."""


@dataclass(frozen=True)
class Maximum:
    """The best point of a problem, and what is known of it."""

    theta: Vector
    kind: Kind
    findings: tuple[Finding, ...] = ()
    """What its user should be told."""
    reduced: ReducedProblem | None = None
    """The problem from which its standard errors come, or None if it has none."""
    distance: float = 0.0
    """How many standard errors it lies from the θ that was examined."""
    limits: Vector | None = None
    """For each reported value that is held at a bound, that bound, and otherwise NaN."""


def examine(model: InternalModel[Any], theta: Vector, thorough: bool) -> Maximum:
    """Say what kind of point a stationary θ is, and finish a maximum by Newton's method.

    Set `thorough` if standard errors are wanted. Otherwise only a small problem is examined.
    """
    with np.errstate(all="ignore"):
        try:
            if default_information_method(model) is None:
                return unexamined(model, theta)
            if not (thorough or cost.is_cheap_to_examine(model, len(theta))):
                return unexamined(model, theta)
            if thorough and (too_costly := cost.why_skip_errors(model, len(theta))):
                return unexamined(model, theta, too_costly)
            point = Problem(model).at(theta)
            if not model.map_is_verified:
                reveal_precision(point)
            maximum = _examine(point)
            return _confirmed(model, theta, maximum) if has_low_precision(model) else maximum
        except Exception as failure:  # A fault in a user's model must not lose the finished runs.
            failed = Finding(Code.FAILED, (describe_failure(failure),))
            return Maximum(theta, Kind.UNCHECKED, (failed,))


def unexamined(model: InternalModel[Any], theta: Vector, reason: Finding | None = None) -> Maximum:
    """A stationary point, with only what the model itself can say of it."""
    with np.errstate(all="ignore"):
        boundary = model.boundary_reached(theta)
    reasons = (reason,) if reason else ()
    if not boundary:
        return Maximum(theta, Kind.UNCHECKED, reasons)
    return Maximum(theta, Kind.BOUNDARY, (_on_boundary([boundary]), *reasons))


def _examine(given: Point) -> Maximum:
    model = given.problem.model
    try:
        information = _exact_information(given)
        bounds = BindingBounds(given, information)
        active_set = bounds.active_set()
        own = model.boundary_reached(given.theta)
        descriptions = [own] if own else bounds.descriptions
        if bounds.has_undeclared_joint_bound:
            findings = _on_boundary(descriptions), Finding(Code.UNDECLARED_JOINT_BOUND)
            return Maximum(active_set.theta, Kind.BOUNDARY, findings)
        if not len(active_set.free):
            finding = _on_boundary(descriptions or ["nothing is free"])
            return Maximum(active_set.theta, Kind.BOUNDARY, (finding,))
        still_holds = bounds.point is given and not active_set.has_joint_bound
        reduced = reduce_problem(model, active_set, information if still_holds else None)
    except SaddlePoint as along:
        return Maximum(given.theta, Kind.SADDLE, (Finding(Code.SADDLE, (str(along),)),))
    except IllConditioned:
        return unexamined(model, given.theta, Finding(Code.ILL_CONDITIONED))

    if reduced.flat and reduced.flat.diverging and not descriptions:
        names = listed([model.parameters[active_set.free[j]] for j in reduced.flat.diverging])
        descriptions = [f"ℓ levels off as {names} runs to a limit"]
    gain = 0.0 if bounds.point is given else loglik_change(given, active_set.theta - given.theta)
    maximum = _classified(model, reduced, bounds, descriptions)
    return replace(maximum, distance=reduced.distance + math.sqrt(2 * abs(gain)))


def _exact_information(point: Point) -> Matrix | None:
    """That of a built-in model, if it has one. A user's formula need not work next to a bound."""
    model = point.problem.model
    if model.map_is_verified and "observed_information" in model.capabilities:
        with suppress(*DOMAIN_ERRORS):
            return point.observed_information()
    return None


def _classified(
    model: InternalModel[Any], reduced: ReducedProblem, bounds: BindingBounds, boundary: list[str]
) -> Maximum:
    """Give each value with no standard error its cause: the `boundary`, or a flat direction."""
    undetermined, findings, limits = reduced.withheld, [], None
    if boundary:
        held = reduced.delta.constant() & ~undetermined
        reduced = replace(reduced, withheld=held | undetermined)
        limits = _limits(model, reduced.active_set.theta, bounds.remainder, held)
        if boundary != bounds.descriptions:
            # It lies at infinity, or only the model knows of it. Either way it shows as flat
            # directions, and so it accounts for them.
            held, undetermined = reduced.withheld, np.zeros_like(held)
        details = boundary, abbreviated_names(model.reported, held), not reduced.withheld.all()
        findings.append(Finding(Code.ON_BOUNDARY, details))
    if undetermined.any():
        names = abbreviated_names(model.reported, undetermined)
        findings.append(Finding(Code.UNDETERMINED, (names, _why_flat(model, reduced))))
    kind = Kind.BOUNDARY if boundary else Kind.SINGULAR if reduced.flat else Kind.INTERIOR
    return Maximum(reduced.active_set.theta, kind, tuple(findings), reduced, limits=limits)


def _why_flat(model: InternalModel[Any], reduced: ReducedProblem) -> str | None:
    """The model's own explanation of its flat directions, if it has one."""
    reason = model.why_flat()
    # A model that leaves its known flat directions out of its dimension shows how many they are.
    if reason and reduced.rank < model.dimension < model.structure.dimension:
        return f"{reason}, and ℓ is flat in other directions too"
    return reason


def _confirmed(model: InternalModel[Any], theta: Vector, maximum: Maximum) -> Maximum:
    """The maximum, if low precision can bear out what was found. Otherwise θ, unexamined."""
    if maximum.kind is Kind.INTERIOR and maximum.reduced:
        digits = confirmed_digits(model, maximum.reduced)
        if digits >= FEWEST_DIGITS:
            return replace(maximum, reduced=replace(maximum.reduced, confirmed_digits=digits))
    return unexamined(model, theta, Finding(Code.LOW_PRECISION, (precision_name(model.precision),)))


def _on_boundary(descriptions: list[str]) -> Finding:
    """The finding for a boundary at which no value has a standard error."""
    return Finding(Code.ON_BOUNDARY, (descriptions, [], False))


def _limits(
    model: InternalModel[Any], theta: Vector, remainder: Vector, held: Mask
) -> Vector | None:
    """The `held` values on the bounds themselves, which are the step `remainder` from θ."""
    if held.any():
        with suppress(Exception):  # A user's `report` need not work on the bound itself.
            near, limits = (np.asarray(model.report(each)) for each in (theta, theta + remainder))
            vanishing = np.abs(limits) < _VANISHING * np.abs(near)
            return np.where(held, np.where(vanishing, 0.0, limits), np.nan)
    return None
