"""What kind of point a maximum is, and the regular problem that remains on its face."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Mask, Vector
from emcompare.models.hooks import ExplainsFlatness, own_boundary
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.examination.binding_bounds import BindingBounds, SaddlePoint
from emcompare.uncertainty.examination.cost import is_cheap_to_examine, why_skip_errors
from emcompare.uncertainty.examination.findings import Code, Finding
from emcompare.uncertainty.examination.information import (
    IllConditioned,
    default_information_method,
)
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem, reduce_problem
from emcompare.uncertainty.examination.wording import abbreviated_names, listed
from emcompare.uncertainty.probes import loglik_change

_LITTLE_WORK = 1e6
"""Below this, the information is cheap enough to take again for the sake of its fifth digit."""


@dataclass(frozen=True)
class Maximum:
    theta: Vector
    kind: Kind
    findings: tuple[Finding, ...] = ()
    reduced: ReducedProblem | None = None
    distance: float = 0.0
    """How many standard errors the maximum lies from the θ examined."""
    limits: Vector | None = None
    """For each reported value that is held at a bound, that bound, and otherwise NaN."""


def examine(model: InternalModel[Any], theta: Vector, thorough: bool) -> Maximum:
    """Say what kind of point a stationary θ is, and finish a maximum by Newton's method.

    Unless `thorough`, this is skipped where second derivatives would cost more than the runs.
    """
    with np.errstate(all="ignore"):
        try:
            if default_information_method(model) is None:
                return unexamined(model, theta)
            if not (thorough or is_cheap_to_examine(model, len(theta))):
                return unexamined(model, theta)
            if thorough and (too_costly := why_skip_errors(model, len(theta))):
                return unexamined(model, theta, too_costly)
            return _classify(Problem(model).at(theta), own_boundary(model, theta))
        except SaddlePoint as along:
            return Maximum(theta, Kind.SADDLE, (Finding(Code.SADDLE, (str(along),)),))
        except IllConditioned:
            return unexamined(model, theta, Finding(Code.ILL_CONDITIONED))
        except Exception as failure:  # The runs are sound, and must not be lost to this.
            failed = Finding(Code.FAILED, (describe_failure(failure),))
            return Maximum(theta, Kind.UNCHECKED, (failed,))


def unexamined(model: InternalModel[Any], theta: Vector, reason: Finding | None = None) -> Maximum:
    """A stationary point, with only what the model itself can say of it."""
    with np.errstate(all="ignore"):
        edge = own_boundary(model, theta)
    reasons = (reason,) if reason else ()
    if not edge:
        return Maximum(theta, Kind.UNCHECKED, reasons)
    return Maximum(theta, Kind.BOUNDARY, (_on_boundary([edge]), *reasons))


def _on_boundary(bounds: list[str]) -> Finding:
    return Finding(Code.ON_BOUNDARY, (bounds, [], False))


def _classify(given: Point, own_account: str | None) -> Maximum:
    """`own_account` is what the model says of a boundary that no constraint shows."""
    model, active = given.problem.model, BindingBounds.at(given)
    active_set, edges = active.active_set(), [own_account] if own_account else active.findings
    if active.entangled:
        joint = Finding(Code.UNDECLARED_JOINT_BOUND)
        return Maximum(active_set.theta, Kind.BOUNDARY, (_on_boundary(edges), joint))
    if not len(active_set.free):
        return Maximum(
            active_set.theta, Kind.BOUNDARY, (_on_boundary(edges or ["nothing is free"]),)
        )
    slid = 0.0 if active.point is given else loglik_change(given, active_set.theta - given.theta)
    cheap = model.rows_swept * len(active_set.free) ** 2 < _LITTLE_WORK
    reduced = reduce_problem(model, active_set, negligible=1e-7 if cheap else 1e-4)
    if reduced.flat and reduced.flat.runaways and not edges:
        runaways = listed([model.parameters[active_set.free[j]] for j in reduced.flat.runaways])
        edges = [f"ℓ levels off as {runaways} runs to a limit"]

    held = np.zeros_like(reduced.withheld)
    if edges:
        held = reduced.delta.constant(reduced.curvature.covariance) & ~reduced.withheld
    withheld = held | reduced.withheld
    # A boundary at infinity shows only as flat directions, and so accounts for them.
    bound = held if edges == active.findings else withheld
    findings = []
    if edges:
        fixed = abbreviated_names(model.reported, bound)
        findings.append(Finding(Code.ON_BOUNDARY, (edges, fixed, not withheld.all())))
    if (undetermined := withheld & ~bound).any():
        reason = model.flatness() if isinstance(model, ExplainsFlatness) else None
        names = abbreviated_names(model.reported, undetermined)
        findings.append(Finding(Code.UNDETERMINED, (names, reason)))
    return Maximum(
        reduced.active_set.theta,
        Kind.BOUNDARY if edges else Kind.SINGULAR if reduced.flat else Kind.INTERIOR,
        tuple(findings),
        replace(reduced, withheld=withheld),
        reduced.distance + (2 * abs(slid)) ** 0.5,
        _limits(model, reduced, active.remainder, held) if held.any() else None,
    )


def _limits(
    model: InternalModel[Any], reduced: ReducedProblem, remainder: Vector, held: Mask
) -> Vector | None:
    with suppress(Exception):  # A user's `report` need not work on the bound itself.
        limits = np.asarray(model.report(reduced.active_set.theta + remainder))
        vanishing = np.abs(limits) < 1e-3 * np.abs(reduced.delta.values)
        return np.where(held, np.where(vanishing, 0.0, limits), np.nan)
    return None
