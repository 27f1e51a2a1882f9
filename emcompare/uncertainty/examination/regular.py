"""From a face of the domain to a regular maximum: polished, with its flat directions fixed."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.uncertainty.examination.curvature import Curvature, gradient
from emcompare.uncertainty.examination.delta import DeltaMethod
from emcompare.uncertainty.examination.face import Face
from emcompare.uncertainty.examination.flatness import WEAK, Flats, Spectrum, vague_coordinates
from emcompare.uncertainty.probes import rise, rounding

_STATIONARY = 1e-4
"""Any further from rest, in standard errors, a curved ridge may pass for a peak or a saddle."""
_MOST_APPROACHES = 4
_SAME_ERROR = 0.01


@dataclass(frozen=True)
class Regular:
    """A maximum on its face, with its flat directions fixed."""

    face: Face
    curvature: Curvature
    """In the coordinates of the face."""
    delta: DeltaMethod
    flats: Flats | None
    withheld: Mask
    """The reported values that have no standard error."""
    distance: float
    """How many standard errors the maximum lay from the θ given."""


class _Survey(NamedTuple):
    face: Face
    point: Point
    curvature: Curvature
    spectrum: Spectrum | None
    """None if no direction is suspected of being flat."""
    distance: float


def regularise(model: InternalModel[Any], face: Face, negligible: float) -> Regular:
    """The information is taken again if polishing moves θ by more than `negligible` errors."""
    first = _regular(model, face)
    if first.distance <= negligible:
        return first
    second = _regular(model, replace(face, theta=first.face.theta))
    return replace(second, distance=first.distance)


def _regular(model: InternalModel[Any], face: Face) -> Regular:
    face, point, curvature, spectrum, approached = _survey(model, face)
    delta = whole = DeltaMethod.at(model, face, point)
    flats = spectrum.flats(point) if spectrum else None
    elsewhere = face.embed(point.theta + flats.stroll) if flats and flats.stroll.any() else None
    if flats:
        kept, face = np.delete(np.arange(len(face.free)), flats.fixed), face.without(flats.fixed)
        point, curvature, delta = face.point(model), curvature.within(kept), delta.within(kept)
    curvature = curvature.refined(point)
    withheld = ~np.isfinite(delta.values)
    if flats:
        errors = delta.errors(curvature.covariance)
        withheld |= whole.depends_on(flats.directions, errors)
        if elsewhere is not None and not withheld.all():
            others = _errors(model, replace(face, theta=elsewhere))
            withheld |= np.abs(others - errors) > _SAME_ERROR * errors
    theta, moved = _newton(point, curvature.covariance)
    face = replace(face, theta=face.embed(theta))
    return Regular(face, curvature, delta, flats, withheld, approached + moved)


def _survey(model: InternalModel[Any], face: Face) -> _Survey:
    """The curvature, once θ is at rest in the directions that are firmly determined."""
    distance = 0.0
    for _ in range(_MOST_APPROACHES):
        point = face.point(model)
        curvature = Curvature.at(point)
        vague = vague_coordinates(point, curvature)
        if not len(vague) and curvature.inflation < 1 / WEAK:
            return _Survey(face, point, curvature, None, distance)
        spectrum = Spectrum(curvature, vague)
        survey = _Survey(face, point, curvature, spectrum, distance)
        theta, moved = _newton(point, spectrum.firm_covariance())
        if moved < _STATIONARY or theta is point.theta:
            break
        face, distance = replace(face, theta=face.embed(theta)), distance + moved
    return survey


def _errors(model: InternalModel[Any], face: Face) -> Vector:
    """The errors elsewhere on a ridge. One that differs there belongs to no point in particular.

    So it is for the means of two equal components, whose weights can be shared in any way.
    """
    point = face.point(model)
    curvature = Curvature.at(point).refined(point)
    return DeltaMethod.at(model, face, point).errors(curvature.covariance)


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
        if has_loglik and rise(point, step) < -1e4 * rounding(point):
            break
        score = gradient(trial)
        if not (smaller := abs(float(score @ (step := covariance @ score)))) < decrement:
            break
        point, decrement = trial, smaller
    return point.theta, first**0.5
