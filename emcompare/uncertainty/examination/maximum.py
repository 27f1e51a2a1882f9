"""Examine a stationary point: say what kind of point it is, and which values have errors there.

A user's functions may work in single precision. Rounding error can then pass for a flat direction,
a binding bound or a saddle point, and the usual estimate of an information's digits is too hopeful.
So only an interior maximum is accepted there, once other increments have confirmed its information.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.foundation.rounding import DOUBLE, precision_name
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Problem
from emcompare.uncertainty.examination import cost
from emcompare.uncertainty.examination.active_set import restricted_point
from emcompare.uncertainty.examination.binding_bounds import BindingBounds, SaddlePoint
from emcompare.uncertainty.examination.curvature import (
    IllConditioned,
    ObservedInformation,
    default_information_method,
)
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem, reduce_problem
from emcompare.uncertainty.precision import precision
from emcompare.uncertainty.probes import loglik_change, score_near_maximum

_VANISHING = 1e-3
"""A value that the last step to its bound shrinks by this factor is taken to be zero there."""
_SMALLEST_FAMILY = 3
"""`loading[...]` stands for a whole family of this many or more. Two are as short spelt out."""

FEWEST_DIGITS = 1
"""With fewer right digits, a variance may be wrong by over 10%, and no errors are given."""
_STRETCHES = (0.59, 0.73, 0.87)
"""The increments are multiplied by each of these. No two differ by a power of 2, so the repeats
share no evaluations, and their rounding errors are independent."""
_MARGIN = 3
"""The error is taken to be this many times the largest difference seen, since a few repeats can
agree by chance. tests/uncertainty/test_low_precision.py checks the digits against closed forms."""


@dataclass(frozen=True)
class Maximum:
    """The best point of a problem, and what is known of it."""

    theta: Vector
    kind: Kind
    notes: tuple[str, ...] = ()
    """What its user should be told, in whole sentences."""
    reduced: ReducedProblem | None = None
    """The problem from which its standard errors come, or None if it has none."""
    distance: float = 0.0
    """How many standard errors it lies from the θ that was examined."""
    limits: Vector | None = None
    """For each reported value that is held at a bound, that bound, and otherwise NaN."""


def examine(model: InternalModel[Any], theta: Vector, errors_wanted: bool) -> Maximum:
    """Say what kind of point a stationary θ is, and finish a maximum by Newton's method.

    Unless standard errors are wanted, only a small problem is examined.
    """
    with np.errstate(all="ignore"):
        try:
            if default_information_method(model) is None:
                return unexamined(model, theta)
            if not (errors_wanted or cost.is_cheap_to_examine(model, len(theta))):
                return unexamined(model, theta)
            if errors_wanted and (too_costly := cost.why_skip_errors(model, len(theta))):
                return unexamined(model, theta, too_costly)
            point = Problem(model).at(theta)
            if not model.map_is_verified:
                reveal_precision(point)
            maximum = _examine(point, errors_wanted)
            return _confirmed(model, theta, maximum) if has_low_precision(model) else maximum
        except Exception as failure:  # A fault in a user's model must not lose the finished runs.
            why = f"second derivatives failed at the maximum with {describe_failure(failure)}"
            return Maximum(theta, Kind.UNCHECKED, (no_errors(why),))


def unexamined(model: InternalModel[Any], theta: Vector, reason: str | None = None) -> Maximum:
    """A stationary point, with only what the model itself can say of it."""
    with np.errstate(all="ignore"):
        boundary = model.boundary_reached(theta)
    reasons = (reason,) if reason else ()
    if not boundary:
        return Maximum(theta, Kind.UNCHECKED, reasons)
    return Maximum(theta, Kind.BOUNDARY, (_on_boundary([boundary]), *reasons))


def _examine(given: Point, errors_wanted: bool) -> Maximum:
    model = given.problem.model
    try:
        information = _exact_information(given)
        bounds = BindingBounds(given, information)
        active_set = bounds.active_set()
        own = model.boundary_reached(given.theta)
        descriptions = [own] if own else bounds.descriptions
        if bounds.has_undeclared_joint_bound:
            why = "that bound involves several parameters, so it must be declared as a constraint"
            notes = _on_boundary(descriptions), no_errors(why)
            return Maximum(active_set.theta, Kind.BOUNDARY, notes)
        if not len(active_set.free):
            note = _on_boundary(descriptions or ["nothing is free"])
            return Maximum(active_set.theta, Kind.BOUNDARY, (note,))
        still_holds = bounds.point is given and not active_set.has_joint_bound
        reduced = reduce_problem(model, active_set, information if still_holds else None)
    except SaddlePoint as along:
        note = (
            f"The best point found is a saddle point, not a maximum: ℓ still rises along {along}. "
            "Try another start."
        )
        return Maximum(given.theta, Kind.SADDLE, (note,))
    except IllConditioned:
        why = (
            "the estimates are so highly correlated that rounding hides their information. If some "
            "columns are nearly equal, replace one by their difference"
        )
        return unexamined(model, given.theta, no_errors(why))

    if reduced.flat and reduced.flat.diverging and not descriptions:
        names = listed([model.parameters[active_set.free[j]] for j in reduced.flat.diverging])
        descriptions = [f"ℓ levels off as {names} runs to a limit"]
    gain = 0.0 if bounds.point is given else loglik_change(given, active_set.theta - given.theta)
    maximum = _classified(model, reduced, bounds, descriptions, errors_wanted)
    return replace(maximum, distance=reduced.distance + math.sqrt(2 * abs(gain)))


def _exact_information(point: Point) -> Matrix | None:
    """That of a built-in model, if it has one. A user's formula need not work next to a bound."""
    model = point.problem.model
    if model.map_is_verified and "observed_information" in model.capabilities:
        with suppress(*DOMAIN_ERRORS):
            return point.observed_information()
    return None


def _classified(
    model: InternalModel[Any],
    reduced: ReducedProblem,
    bounds: BindingBounds,
    boundary: list[str],
    errors_wanted: bool,
) -> Maximum:
    """Give each value with no standard error its cause: the `boundary`, or a flat direction."""
    undetermined, notes, limits = reduced.without_errors, [], None
    if boundary:
        held = reduced.delta.constant() & ~undetermined
        reduced = replace(reduced, without_errors=held | undetermined)
        limits = _limits(model, reduced.active_set.theta, bounds.remainder, held)
        if boundary != bounds.descriptions:
            # It lies at infinity, or only the model knows of it. Either way it shows as flat
            # directions, and so it accounts for them.
            held, undetermined = reduced.without_errors, np.zeros_like(held)
        note = _on_boundary(boundary)
        if errors_wanted and held.any():
            note += f" So there is no standard error for {list_reported(model, held)}."
        if errors_wanted and not reduced.without_errors.all():
            note += f" The {'other ' if held.any() else ''}errors take that as known."
        notes.append(note)
    if undetermined.any():
        names, reason = list_reported(model, undetermined), _why_flat(model, reduced)
        because = f", because {reason}" if reason else ""
        if errors_wanted:
            singular = ", which the data do not determine: the information is singular"
            notes.append(f"There is no standard error for {names}{because or singular}.")
        else:
            notes.append(f"The data do not determine {names}{because}.")
    kind = Kind.BOUNDARY if boundary else Kind.SINGULAR if reduced.flat else Kind.INTERIOR
    return Maximum(reduced.active_set.theta, kind, tuple(notes), reduced, limits=limits)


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
    why = (
        f"the functions work in {precision_name(model.precision)} precision, and its rounding "
        "error is too large to confirm an interior maximum and measure its curvature. Compute them "
        "in double precision (float64)"
    )
    return unexamined(model, theta, no_errors(why))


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


def no_errors(reason: str) -> str:
    return f"There are no standard errors: {reason}."


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and a count of the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def list_reported(model: InternalModel[Any], chosen: Mask) -> str:
    """The chosen values by name, with `loading[...]` in place of all the members of a family."""
    families = [name.partition("[")[0] for name in model.reported]
    places = np.flatnonzero(chosen).tolist()
    sizes, counts = Counter(families), Counter(families[j] for j in places)
    whole = {each for each, count in counts.items() if count == sizes[each] >= _SMALLEST_FAMILY}
    names = (f"{families[j]}[...]" if families[j] in whole else model.reported[j] for j in places)
    return listed(list(dict.fromkeys(names)))


def _on_boundary(descriptions: list[str]) -> str:
    return f"The maximum is on the boundary: {listed(descriptions)}."


def reveal_precision(point: Point) -> None:
    """Call the functions that the examination will use, so that their precision is known.

    They are first called away from the maximum, where the score has not cancelled to a few bits.
    """
    has = point.problem.capabilities
    for each in (point.moved(-point.theta / 13), point):  # A thirteenth makes no round numbers.
        with suppress(*DOMAIN_ERRORS):
            if "loglik" in has:
                _ = each.loglik
            if "score" in has or {"m_step", "q_information"} <= has:
                score_near_maximum(each)


def has_low_precision(model: InternalModel[Any]) -> bool:
    """Whether any function that has been called so far returned less than double precision."""
    return model.precision > DOUBLE


def confirmed_digits(model: InternalModel[Any], reduced: ReducedProblem) -> float:
    """The PRE of the covariance, judged by how well repeats with other increments agree with it."""
    point, information = restricted_point(model, reduced.active_set), reduced.information
    repeats = (ObservedInformation.at(point, stretch).matrix for stretch in _STRETCHES)
    agreement = min(precision(each, information.matrix) or 0.0 for each in repeats)
    # Repeats can share an error, which is at least that of rounding θ or the information itself.
    theta_in_errors = np.abs(point.theta) * np.sqrt(information.matrix.diagonal())
    best_possible = -math.log10(
        model.precision * theta_in_errors.max(initial=information.inflation)
    )
    return min(agreement, best_possible) - math.log10(_MARGIN)
