"""From a face of the domain to a regular maximum: polished, with its flat directions fixed."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.uncertainty.examination.active_set import ActiveSet
from emcompare.uncertainty.examination.delta import DeltaMethod
from emcompare.uncertainty.examination.flatness import (
    WEAK,
    FlatDirections,
    Spectrum,
    vague_coordinates,
)
from emcompare.uncertainty.examination.information import ObservedInformation, gradient
from emcompare.uncertainty.probes import loglik_change, rounding

_STATIONARY = 1e-4
"""Any further from rest, in standard errors, a curved ridge may pass for a peak or a saddle."""
_MOST_APPROACHES = 4
_SAME_ERROR = 0.01


@dataclass(frozen=True)
class ReducedProblem:
    """A maximum on its face, with its flat directions fixed."""

    active_set: ActiveSet
    curvature: ObservedInformation
    """In the coordinates of the face."""
    delta: DeltaMethod
    flat: FlatDirections | None
    withheld: Mask
    """The reported values that have no standard error."""
    distance: float
    """How many standard errors the maximum lay from the θ given."""
    rank: int
    """How many parameters the data determine. One on its bound counts, as in R's factanal."""


class _Survey(NamedTuple):
    active_set: ActiveSet
    point: Point
    curvature: ObservedInformation
    spectrum: Spectrum | None
    """None if no direction is suspected of being flat."""
    distance: float


def reduce_problem(
    model: InternalModel[Any], active_set: ActiveSet, negligible: float
) -> ReducedProblem:
    """The information is taken again if polishing moves θ by more than `negligible` errors."""
    first = _reduce(model, active_set)
    if first.distance <= negligible:
        return first
    second = _reduce(model, replace(active_set, theta=first.active_set.theta))
    return replace(second, distance=first.distance)


def _reduce(model: InternalModel[Any], active_set: ActiveSet) -> ReducedProblem:
    active_set, point, curvature, spectrum, approached = _survey(model, active_set)
    delta = whole = DeltaMethod.at(model, active_set, point)
    flat = spectrum.flat(point) if spectrum else None
    elsewhere = (
        active_set.embed(point.theta + flat.null_space_step)
        if flat and flat.null_space_step.any()
        else None
    )
    if flat:
        kept, active_set = (
            np.delete(np.arange(len(active_set.free)), flat.fixed),
            active_set.without(flat.fixed),
        )
        point, curvature, delta = (
            active_set.point(model),
            curvature.within(kept),
            delta.within(kept),
        )
    curvature = curvature.refined(point)
    withheld = ~np.isfinite(delta.values)
    if flat:
        errors = delta.errors(curvature.covariance)
        withheld |= whole.depends_on(flat.directions, errors)
        if elsewhere is not None and not withheld.all():
            others = _errors(model, replace(active_set, theta=elsewhere))
            withheld |= np.abs(others - errors) > _SAME_ERROR * errors
    theta, moved = _newton(point, curvature.covariance)
    active_set = replace(active_set, theta=active_set.embed(theta))
    rank = model.dimension
    if flat:
        rank = min(rank, len(ActiveSet.of(model, active_set.theta).free) - len(flat.fixed))
    return ReducedProblem(active_set, curvature, delta, flat, withheld, approached + moved, rank)


def _survey(model: InternalModel[Any], active_set: ActiveSet) -> _Survey:
    """The curvature, once θ is at rest in the directions that are firmly determined."""
    distance = 0.0
    for _ in range(_MOST_APPROACHES):
        point = active_set.point(model)
        curvature = ObservedInformation.at(point)
        vague = vague_coordinates(point, curvature)
        if not len(vague) and curvature.inflation < 1 / WEAK:
            return _Survey(active_set, point, curvature, None, distance)
        spectrum = Spectrum(curvature, vague)
        survey = _Survey(active_set, point, curvature, spectrum, distance)
        theta, moved = _newton(point, spectrum.firm_covariance())
        if moved < _STATIONARY or theta is point.theta:
            break
        active_set, distance = replace(active_set, theta=active_set.embed(theta)), distance + moved
    return survey


def _errors(model: InternalModel[Any], active_set: ActiveSet) -> Vector:
    """The errors elsewhere on a ridge. One that differs there belongs to no point in particular.

    So it is for the means of two equal components, whose weights can be shared in any way.
    """
    point = active_set.point(model)
    curvature = ObservedInformation.at(point).refined(point)
    return DeltaMethod.at(model, active_set, point).errors(curvature.covariance)


def _newton(point: Point, covariance: Matrix) -> tuple[Vector, float]:
    """Newton's steps for as long as they shrink (Jamshidian and Jennrich 2000, §5.1).

    It gives where they end, and the length of the first in standard errors.
    """
    if not len(covariance):
        return point.theta, 0.0
    score = gradient(point)
    first = decrement = abs(float(score @ (step := covariance @ score)))
    has_loglik = "loglik" in point.problem.capabilities
    for _ in range(6):
        trial = point.moved(step)
        if decrement < 1e-26 or not trial.feasible:
            break
        if has_loglik and loglik_change(point, step) < -1e4 * rounding(point):
            break
        score = gradient(trial)
        if not (smaller := abs(float(score @ (step := covariance @ score)))) < decrement:
            break
        point, decrement = trial, smaller
    return point.theta, first**0.5
