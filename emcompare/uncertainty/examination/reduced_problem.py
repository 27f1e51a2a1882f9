"""Reduce a maximum to one whose information is positive definite, and finish it by Newton's method.

The *reduced problem* holds fixed the binding bounds, and one coordinate for each flat direction.
A reported value that does not change along the flat directions has the same standard error
whichever coordinates are held, and every other value gets none.

The delta method carries the covariance of its free parameters φ over to the reported values.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.rounding import rounding_of_step
from emcompare.models.base import structure_of
from emcompare.models.internal import InternalModel
from emcompare.models.shared.origin import LocatedModel, centred_report
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments, richardson
from emcompare.uncertainty.examination.active_set import ActiveSet, restricted_point
from emcompare.uncertainty.examination.cost import is_cheap_to_repeat
from emcompare.uncertainty.examination.curvature import (
    SMALL_EIGENVALUE,
    FlatDirections,
    ObservedInformation,
    Spectrum,
    flat_coordinates,
    gradient,
    parameter_sizes,
)
from emcompare.uncertainty.probes import least_real_fall, loglik_change

_LEAST_DEPENDENCE = 3e-4
"""A value depends on a flat direction if a step along it moves the value by this many standard
errors. This is a judgement: it must exceed the numerical error of the direction itself."""
_SPARSE = 0.01
"""With a smaller share of elements that are not zero, a sparse product is the quicker."""

_ON_THE_RIDGE = SMALL_EIGENVALUE
"""Flat directions are tested within this many standard errors of the maximum. At a distance s from
a curved ridge, its eigenvalue is of order ±s and not 0, so it may pass for a peak or a saddle."""
_MOST_APPROACHES = 4
"""Each takes the information again. Newton's method converges quadratically, so few are needed."""
_MOST_NEWTON_STEPS = 6
"""These share one information matrix, and each gains about as many digits as θ had at first."""
_SAME_ERROR = 0.01
"""Standard errors at two points of a ridge are the same if they differ by under this share. This is
a judgement: it is well above their numerical error, and too small to matter in an interval."""


@dataclass(frozen=True)
class DeltaMethod:
    """The reported values at a point, and their Jacobian in φ."""

    values: Vector
    """They are measured from the model's origin."""
    jacobian: Matrix | None
    """None stands for the identity, which would be slow to multiply by."""

    @classmethod
    def at(cls, model: InternalModel[Any], active_set: ActiveSet, point: Point) -> "DeltaMethod":
        """`point` is the active set's θ as a point of the restricted model."""
        theta, structure = active_set.theta, structure_of(model)
        values = np.asarray(centred_report(model, theta))
        if isinstance(model, LocatedModel) and model.report_is_linear:
            matrix = np.column_stack([model.centred_report(each) for each in np.eye(len(theta))])
            return cls(values, active_set.reduced_gradient(theta, matrix))
        if model.defines("report"):
            return cls(values, _numerical_jacobian(model, active_set, point, values))
        if len(values) == len(active_set.free):
            return cls(values, None)
        matrix = structure.report_matrix() if structure else np.eye(len(theta))
        return cls(values, active_set.reduced_gradient(theta, matrix))

    def within(self, kept: Indices) -> "DeltaMethod":
        """The same for the `kept` elements of φ, with the others held fixed."""
        return replace(self, jacobian=self._matrix()[:, kept])

    def errors(self, covariance: Matrix) -> Vector:
        """The standard errors of the reported values, given the covariance of φ."""
        if self.jacobian is None:
            return np.sqrt(np.maximum(covariance.diagonal(), 0))
        variances = np.einsum("ij,ij->i", self._times(covariance), self.jacobian)
        return np.sqrt(np.maximum(variances, 0))

    def covariance(self, covariance: Matrix) -> Matrix:
        """The covariance of the reported values, given that of φ."""
        return covariance if self.jacobian is None else self._times(self._times(covariance).T)

    def constant(self) -> Mask:
        """The reported values that do not depend on φ."""
        if self.jacobian is None:
            return np.zeros(len(self.values), dtype=bool)
        return np.asarray(~self.jacobian.any(axis=1))

    def depends_on(self, directions: Matrix, errors: Vector) -> Mask:
        """The reported values, with these standard errors, that change along any of the rows."""
        return np.linalg.norm(self._matrix() @ directions.T, axis=1) > _LEAST_DEPENDENCE * errors

    def _times(self, matrix: Matrix) -> Matrix:
        """The Jacobian times a matrix. Usually most reported values are simply elements of φ."""
        jacobian = self._matrix()
        is_sparse = np.count_nonzero(jacobian) < _SPARSE * jacobian.size
        return np.asarray((csr_array(jacobian) if is_sparse else jacobian) @ matrix)

    def _matrix(self) -> Matrix:
        return np.eye(len(self.values)) if self.jacobian is None else self.jacobian


def _numerical_jacobian(
    model: InternalModel[Any], active_set: ActiveSet, point: Point, values: Vector
) -> Matrix:
    """A value that is infinite, or that changes only by rounding error, gets a row of zeros."""
    steps = default_increments(point)
    jacobian = richardson(
        lambda phi: centred_report(model, active_set.embed(phi)), point.theta, steps
    )
    jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
    # A report may round several times over, hence the factor of 10.
    rounding = 10 * rounding_of_step(1.0) * np.abs(values)
    jacobian[(np.abs(jacobian) * steps <= rounding[:, None]).all(axis=1)] = 0.0
    return jacobian


class _Effort(NamedTuple):
    """How precisely a maximum is finished. Both lengths are in standard errors."""

    shortest_step: float
    """Newton's method ends when its step is shorter than this."""
    negligible_move: float
    """The information is taken again if θ has moved by more. A move of s changes it by a share of
    about s/√n, where n cases bear on the least determined parameter."""


_FULL_EFFORT = _Effort(1e-13, 1e-7)
"""For a small problem. A step of 1e-13 is rounding error."""
_LEAST_EFFORT = _Effort(1e-7, 1e-4)
"""For any other: a judgement, which leaves four right digits at worst, and spares a large fit
all but one information and one Newton step."""


@dataclass(frozen=True)
class ReducedProblem:
    """An interior maximum with a positive definite information, and its link to the whole model."""

    active_set: ActiveSet
    """What is held fixed. Its θ is the maximum, after Newton's method."""
    information: ObservedInformation
    """That of the free parameters."""
    delta: DeltaMethod
    flat: FlatDirections | None
    without_errors: Mask
    """The reported values that have no standard error."""
    distance: float
    """How many standard errors the maximum lay from the θ given."""
    rank: int
    """How many parameters the data determine. One on its bound counts, as in R's factanal."""
    confirmed_digits: float | None = None
    """For functions in low precision, the digits that repeating the computation bore out."""

    def errors(self) -> Vector:
        """The standard errors of all the reported values, even of those that should have none."""
        return self.delta.errors(self.information.covariance)


class _Approach(NamedTuple):
    """A point near enough to the maximum for its flat directions to be tested."""

    active_set: ActiveSet
    point: Point
    information: ObservedInformation
    spectrum: Spectrum | None
    """None if the information is so well conditioned that no direction can be flat."""
    distance: float


def reduce_problem(
    model: InternalModel[Any], active_set: ActiveSet, known: Matrix | None
) -> ReducedProblem:
    """`known` is the whole model's exact information at the active set's θ, if that is at hand."""
    effort = _FULL_EFFORT if is_cheap_to_repeat(model, len(active_set.free)) else _LEAST_EFFORT
    first = _reduce(model, active_set, known, effort)
    if first.distance <= effort.negligible_move:
        return first
    second = _reduce(model, replace(active_set, theta=first.active_set.theta), None, effort)
    return replace(second, distance=first.distance)


def _reduce(
    model: InternalModel[Any], active_set: ActiveSet, known: Matrix | None, effort: _Effort
) -> ReducedProblem:
    active_set, point, information, spectrum, approached = _approach(
        model, active_set, known, effort
    )
    delta = DeltaMethod.at(model, active_set, point)
    without_errors, rank = ~np.isfinite(delta.values), model.dimension
    flat = spectrum.flat_directions(point) if spectrum else None
    if flat is None:
        information = information.refined(point)
    else:
        elsewhere = active_set.embed(point.theta + flat.null_space_step)
        kept = np.delete(np.arange(len(active_set.free)), flat.fixed)
        active_set = active_set.holding(flat.fixed)
        point = restricted_point(model, active_set)
        information = information.within(kept).refined(point)
        errors = delta.within(kept).errors(information.covariance)
        without_errors |= delta.depends_on(flat.directions, errors)
        if flat.null_space_step.any() and not without_errors.all():
            without_errors |= _errors_differ(model, replace(active_set, theta=elsewhere), errors)
        delta = delta.within(kept)
        rank = min(rank, len(ActiveSet.of(model, active_set.theta).free) - len(flat.fixed))
    phi, moved = _newton(point, information.covariance, effort)
    distance = approached + moved
    return ReducedProblem(
        active_set.moved_to(phi), information, delta, flat, without_errors, distance, rank
    )


def _approach(
    model: InternalModel[Any], active_set: ActiveSet, known: Matrix | None, effort: _Effort
) -> _Approach:
    """Take the information, and if it is nearly singular, maximise in its other directions."""
    distance = 0.0
    for _ in range(_MOST_APPROACHES):
        point = restricted_point(model, active_set)
        if known is None:
            information = ObservedInformation.at(point)
        else:
            matrix, known = active_set.reduced_matrix(active_set.theta, known), None
            information = ObservedInformation("louis", matrix)
        sizes = parameter_sizes(model, active_set.theta)[active_set.free]
        flat = flat_coordinates(point, information, sizes)
        if not len(flat) and information.inflation < 1 / SMALL_EIGENVALUE:
            return _Approach(active_set, point, information, None, distance)
        spectrum = Spectrum(information, flat)
        reached = _Approach(active_set, point, information, spectrum, distance)
        phi, moved = _newton(point, spectrum.pseudo_inverse(), effort)
        if moved < _ON_THE_RIDGE or phi is point.theta:
            break
        active_set, distance = active_set.moved_to(phi), distance + moved
    return reached


def _errors_differ(model: InternalModel[Any], elsewhere: ActiveSet, errors: Vector) -> Mask:
    """The values whose standard errors are different at another maximum on the same ridge.

    Two equal components of a mixture can share their weight in any way. Their means stay the same
    along that ridge, but their standard errors do not, so none of those is the right one.
    """
    point = restricted_point(model, elsewhere)
    covariance = ObservedInformation.at(point).refined(point).covariance
    others = DeltaMethod.at(model, elsewhere, point).errors(covariance)
    return np.abs(others - errors) > _SAME_ERROR * errors


def _newton(point: Point, covariance: Matrix, effort: _Effort) -> tuple[Vector, float]:
    """Newton's steps for as long as they shrink (Jamshidian and Jennrich 2000, §5.1).

    It returns where they end, and the length of the first in standard errors.
    """

    def step_from(point: Point) -> tuple[Vector, float]:
        score = gradient(point)
        step = covariance @ score
        return step, math.sqrt(abs(score @ step))

    if not len(covariance):
        return point.theta, 0.0
    step, length = step_from(point)
    first_length, has_loglik = length, "loglik" in point.problem.capabilities
    for _ in range(_MOST_NEWTON_STEPS):
        trial = point.moved(step)
        if length < effort.shortest_step or not trial.feasible:
            break
        if has_loglik and loglik_change(point, step) < -least_real_fall(point):
            break
        step, next_length = step_from(trial)
        if not next_length < length:
            break
        point, length = trial, next_length
    return point.theta, first_length
