"""The curvature of ℓ at a maximum: the observed information, and the directions that are flat.

The information comes from the best method that a model supports.

A parameter's *variance inflation* is its variance divided by what that would be if the other
parameters were known. Inverting the information loses about log₁₀ of the largest inflation in
digits. Where too few would remain, the information is recomputed along its own eigenvectors, in
which the parameters are nearly uncorrelated.

A small eigenvalue of the information does not prove a direction flat, because it may come from the
parametrisation alone. So small eigenvalues only pick the directions to test. A direction passes,
and counts as determined, if ℓ itself falls along it as a parabola does. Along the tangent of a
curved ridge, such as the rotations of factor loadings, ℓ falls as the fourth power instead.

Eigenvalues here are those of the information after it is scaled to a unit diagonal.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrf, dpotri

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import dense, equilibrate
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.models.base import structure_of
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments, richardson, two_sided_fraction
from emcompare.uncertainty.examination.binding_bounds import SaddlePoint
from emcompare.uncertainty.methods import hessian
from emcompare.uncertainty.methods.numerical import (
    implied_information,
    map_jacobian,
    score_jacobian,
)
from emcompare.uncertainty.precision import estimated_precision, precision
from emcompare.uncertainty.probes import (
    along_axis,
    calibrated_step,
    loglik_change,
    loglik_rounding,
    score_near_maximum,
    second_difference,
)

_METHODS = {
    "louis": {"observed_information"},
    "res": {"score"},
    "rem": {"m_step", "q_information"},
    "hessian": {"loglik"},
}
"""In order of preference, each standard-error method that gives the information, and its needs."""
_MOST_INFLATION = {"louis": 1e11, "res": 1e7, "rem": 1e7, "hessian": 1e4}
"""These methods give about 16, 11, 11 and 8 right digits (docs/standard-errors.md), so the limits
leave four or five in the inverse."""
_LITTLE_LOSS = 10
"""Recomputing stops once correlation and uneven steps together lose under one digit."""
_MOST_RECOMPUTATIONS = 3
"""Each finds the eigenvectors better than the last. This limit on their cost is a judgement."""
_MOST_PARAMETERS_FOR_HESSIAN = 70
"""Second differences of ℓ then take 15,000 passes. This limit on their cost is a judgement."""
_SCORE_STEP, _LOGLIK_STEP = 0.01, 0.5
"""The steps of a recomputation, in standard errors. They are longer than usual, because ℓ and the
score have large rounding errors where parameters are highly correlated. Both are judgements."""

SMALL_EIGENVALUE = 1e-4
"""A direction with a smaller eigenvalue is tested. This is a judgement: a larger value costs more
passes, and a smaller one could miss a ridge that θ lies slightly off."""
_CLEARLY_NEGATIVE = -100 * SMALL_EIGENVALUE
"""An eigenvalue below this shows a saddle point, with no need of a test."""
_LEAST_CURVATURE_EXACT, _LEAST_CURVATURE_NUMERICAL = 1e-22, 1e-15
"""A direction that is wrong by δ picks up a curvature of δ² from the others, so a smaller one than
this still counts as flat. They allow a δ of 1e-11 for an analytic information, and of 3e-8 for a
numerical one. Both are judgements."""
_HUGE_ERROR = 100
_LEAST_OBSERVED_SHARE = 1e-3
"""A single parameter is tested if its standard error, given the others, is 100 times its size. So
is one whose numerical information is under this share of its complete-data information, since that
may be all error. Both are judgements, and a needless test costs only a few passes."""
_PROBE_SIZES = (1e-5, 0.05)
"""The least and greatest second difference at which the shape of ℓ is tested: 0.003 to 0.2 standard
errors. A short step stays where ℓ is quadratic, but it must be clear of rounding error."""
_PARABOLA = (0.2, 0.3)
"""Halving a step multiplies a parabola's second difference by 1/4, and a fourth power's by 1/16."""
_LEVEL = 1e-4
"""ℓ has levelled off if a long step changes it by less. This is a judgement."""


class IllConditioned(Exception):
    """Ends an examination whose information has no positive definite inverse."""


def default_information_method(model: InternalModel[Any]) -> str | None:
    """The name of the best method that the model supports, or None if it supports none."""
    return next((name for name, needs in _METHODS.items() if needs <= model.capabilities), None)


def passes_needed(method: str, size: int) -> int:
    """The passes that a method takes to give the information of `size` parameters."""
    return {"louis": 1, "hessian": 3 * size * (size + 1)}.get(method, 4 * size)


def gradient(point: Point) -> Vector:
    """The score near a maximum, by the best method that the model supports."""
    if _has_first_derivatives(point):
        return score_near_maximum(point)
    if "loglik" not in point.problem.capabilities:
        return np.zeros_like(point.theta)
    steps = hessian.coordinate_steps(point)
    return hessian.gradient(point, steps) / steps.diagonal()


class _Recomputed(NamedTuple):
    """The information in the coordinates u of θ + u @ steps, which are nearly uncorrelated."""

    information: "ObservedInformation"
    steps: Matrix


@dataclass(frozen=True)
class ObservedInformation:
    """Minus the Hessian of ℓ at a point."""

    method: str
    """The name of the standard-error method that gave it."""
    matrix: Matrix
    error: Matrix | None = None
    """For a numerical information, a matrix of about the size of its error."""
    recomputed: _Recomputed | None = None
    """If there is one, the covariance comes from it."""

    @classmethod
    def at(cls, point: Point, stretch: float = 1.0) -> "ObservedInformation":
        """`stretch` multiplies the usual increments of a numerical method."""
        match default_information_method(point.problem.model):
            case "louis":
                return cls("louis", point.observed_information())
            case "res":
                jacobian = score_jacobian(point, default_increments(point, stretch))
                return cls._symmetrised("res", -jacobian)
            case "rem":
                jacobian = map_jacobian(point, default_increments(point, stretch))
                return cls._symmetrised("rem", implied_information(point, jacobian))
        steps = hessian.coordinate_steps(point, stretch)
        units = np.outer(steps.diagonal(), steps.diagonal())
        fine, rough = hessian.information(point, steps)
        return cls("hessian", fine / units, (rough - fine) / units)

    def within(self, kept: Indices) -> "ObservedInformation":
        """The information of the `kept` parameters, with the others held fixed."""
        block = np.ix_(kept, kept)
        error = None if self.error is None else self.error[block]
        return ObservedInformation(self.method, self.matrix[block], error)

    def refined(self, point: Point) -> "ObservedInformation":
        """The same information, recomputed along its eigenvectors if its inverse needs that."""
        if self.inflation < _MOST_INFLATION[self.method]:
            return self
        # The score takes fewer passes than ℓ, but loses twice as many digits to correlation.
        needs_loglik = not _has_first_derivatives(point) or (
            self.inflation > _MOST_INFLATION["louis"]
            and "loglik" in point.problem.capabilities
            and len(point.theta) <= _MOST_PARAMETERS_FOR_HESSIAN
        )
        recompute = self._from_loglik if needs_loglik else self._from_score
        latest = _Recomputed(self, np.eye(len(self.matrix)))
        for _ in range(_MOST_RECOMPUTATIONS):
            latest = recompute(point, latest.information._principal_axes() @ latest.steps)
            # An eigenvalue that was lost to rounding makes its step far too short to measure it.
            curvatures = latest.information.matrix.diagonal()
            if latest.information.inflation * curvatures.max() < _LITTLE_LOSS * curvatures.min():
                break
        return replace(self, method=latest.information.method, recomputed=latest)

    @cached_property
    def covariance(self) -> Matrix:
        """The inverse. Raises IllConditioned unless it is positive definite."""
        if self.recomputed:
            information, steps = self.recomputed
            return steps.T @ information.covariance @ steps
        if not len(self.matrix):
            return self.matrix
        factor, failure = dpotrf(self.matrix.T, lower=True)
        if failure or not np.isfinite(factor.diagonal()).all():
            raise IllConditioned
        lower = dpotri(factor, lower=True, overwrite_c=True)[0]
        covariance = lower + lower.T
        np.fill_diagonal(covariance, lower.diagonal())
        return covariance

    @cached_property
    def inflation(self) -> float:
        """The largest variance inflation. It is infinite if there is no covariance."""
        try:
            return float((self.covariance.diagonal() * self.matrix.diagonal()).max(initial=1))
        except IllConditioned:
            return np.inf

    def digits(self) -> float | None:
        """The estimated PRE of the inverse, which to first order is that of the information."""
        if self.recomputed:
            return self.recomputed.information.digits()
        if self.error is None or not self.error.any():
            return None
        if self.method == "hessian":
            return precision(self.matrix + self.error, exact=self.matrix)
        return estimated_precision(self.matrix + self.error)

    def _principal_axes(self) -> Matrix:
        """The eigenvectors of the scaled matrix as rows, each about one standard error long."""
        if not np.isfinite(self.matrix).all():
            raise IllConditioned
        scaled, scales = equilibrate(self.matrix)
        values, vectors = np.linalg.eigh(scaled)
        return (vectors / np.sqrt(np.maximum(np.abs(values), rounding_of_sum(0)))).T / scales

    @classmethod
    def _from_loglik(cls, point: Point, axes: Matrix) -> _Recomputed:
        steps = hessian.clear_of_boundary(point, list(_LOGLIK_STEP * axes))
        fine, rough = hessian.information(point, steps)
        return _Recomputed(cls("hessian", fine, rough - fine), steps)

    @classmethod
    def _from_score(cls, point: Point, axes: Matrix) -> _Recomputed:
        steps = np.array([_SCORE_STEP * two_sided_fraction(point, each) * each for each in axes])

        def score(u: Vector) -> Vector:
            return steps @ score_near_maximum(point.moved(u @ steps))

        jacobian = richardson(score, np.zeros(len(steps)), np.ones(len(steps)))
        method = "res" if "score" in point.problem.capabilities else "rem"
        return _Recomputed(cls._symmetrised(method, -jacobian), steps)

    @classmethod
    def _symmetrised(cls, method: str, matrix: Matrix) -> "ObservedInformation":
        """The true information is symmetric, so the rest of a numerical one is error."""
        return cls(method, (matrix + matrix.T) / 2, (matrix - matrix.T) / 2)


def _has_first_derivatives(point: Point) -> bool:
    return any(_METHODS[name] <= point.problem.capabilities for name in ("res", "rem"))


@dataclass(frozen=True)
class FlatDirections:
    """The flat directions at a point, in that point's coordinates."""

    directions: Matrix
    """A row for each. Its length is of the order of the parameters, or of their standard errors."""
    fixed: Indices
    """Coordinates which, when held, leave no flat direction."""
    diverging: list[int]
    """Coordinates along which ℓ levels off towards a limit, as when a log-rate runs to −∞."""
    null_space_step: Vector
    """A step to another maximum, if the maxima form a straight ridge, and otherwise zero."""


def flat_coordinates(point: Point, information: ObservedInformation, sizes: Vector) -> Indices:
    """The single coordinates along which ℓ is flat.

    They must be set aside first. Their rows of the information are mere error, which scaling to a
    unit diagonal would make look like information.
    """
    curvatures, theta = np.abs(information.matrix.diagonal()), point.theta
    determined = curvatures * (_HUGE_ERROR * sizes) ** 2 > 1
    if information.error is not None:
        complete = dense(point.metric()).diagonal() if point.problem.has_metric else math.inf
        determined &= curvatures > _LEAST_OBSERVED_SHARE * complete
    flat, doubtful = [], np.flatnonzero(~determined).tolist()
    probe_size = _probe_size(point) if doubtful else 0.0
    for j in doubtful:
        error = curvatures[j] ** -0.5 if 0 < curvatures[j] < math.inf else abs(theta[j]) + 1
        if not _parabolic_curvature(point, along_axis(point, j, error), j, probe_size):
            flat.append(j)
    return np.array(flat, dtype=np.intp)


def parameter_sizes(model: InternalModel[Any], theta: Vector) -> Vector:
    """The size of each parameter. For a covariance, it is the product of the two deviations."""
    structure, sizes = structure_of(model), np.abs(theta)
    for each in structure.bounds.covariances if structure else ():
        deviations = np.sqrt(each.triangle.unpack(sizes[each.place]).diagonal())
        sizes[each.place] = each.triangle.pack(np.outer(deviations, deviations))
    return np.maximum(sizes, 1 if model.unitless else 0)


class Spectrum:
    """The eigenvalues and eigenvectors of the information, without its `flat_coordinates`."""

    def __init__(self, information: ObservedInformation, flat_coordinates: Indices) -> None:
        size, exact = len(information.matrix), information.error is None
        self._flat, self._rest = flat_coordinates, np.delete(np.arange(size), flat_coordinates)
        self._least_curvature = _LEAST_CURVATURE_EXACT if exact else _LEAST_CURVATURE_NUMERICAL
        scaled, scales = equilibrate(information.within(self._rest).matrix)
        self._values, self._vectors = np.linalg.eigh(scaled)
        self._steps = np.zeros((len(self._rest), size))
        """Each eigenvector, as a row, in the point's own coordinates."""
        self._steps[:, self._rest] = self._vectors.T / scales

    def pseudo_inverse(self) -> Matrix:
        """The inverse of the information, within the directions whose eigenvalues are not small."""
        large = self._values >= SMALL_EIGENVALUE
        return (self._steps[large].T / self._values[large]) @ self._steps[large]

    def flat_directions(self, point: Point) -> FlatDirections | None:
        """Test each small eigenvalue. None if nothing is flat. Raises SaddlePoint if ℓ rises."""
        coordinates, probe_size = self._flat, _probe_size(point)
        small = np.flatnonzero(self._values < SMALL_EIGENVALUE).tolist()
        found = [k for k in small if self._is_flat(point, k, probe_size)]
        if not found and not len(coordinates):
            return None
        axes = [along_axis(point, j, max(abs(point.theta[j]), 1)) for j in coordinates]
        directions, fixed = np.vstack([*axes, self._steps[found]]), coordinates
        if found:  # Pivoting picks the coordinates that the flat directions change most.
            pivots = qr(self._vectors.T[found], mode="r", pivoting=True)[1]
            fixed = np.append(coordinates, self._rest[pivots[: len(found)]])
        leading = [*coordinates.tolist(), *map(self._leading_coordinate, found)]
        pairs = zip(leading, directions, strict=True)
        diverging = {j for j, direction in pairs if _levels_off(point, direction)}
        step = np.zeros_like(point.theta) if diverging else _null_space_step(point, directions)
        return FlatDirections(directions, fixed, sorted(diverging), step)

    def _leading_coordinate(self, k: int) -> int:
        """The coordinate that has the largest part in eigenvector k."""
        return int(self._rest[np.abs(self._vectors[:, k]).argmax()])

    def _is_flat(self, point: Point, k: int, probe_size: float) -> bool:
        leading = self._leading_coordinate(k)
        if self._values[k] < _CLEARLY_NEGATIVE:
            raise SaddlePoint(point.problem.model.parameters[leading])
        guess = max(abs(self._values[k]), _LEAST_CURVATURE_NUMERICAL)
        error = self._steps[k] / math.sqrt(guess)
        curvature = guess * _parabolic_curvature(point, error, leading, probe_size)
        return bool(curvature <= self._least_curvature)


def _probe_size(point: Point) -> float:
    """The least second difference whose shape can be seen, to under 1%, through ℓ's errors."""
    least, greatest = _PROBE_SIZES
    return min(max(least, 1000 * loglik_rounding(point), 300 * _measured_noise(point)), greatest)


def _measured_noise(point: Point) -> float:
    """How much ℓ changes with θ's last digits. Near a singularity that far exceeds its rounding."""
    irregular = np.cos(np.arange(len(point.theta)) ** 2)  # No two elements move alike.
    step = 4 * np.spacing(point.theta) * irregular
    changes = (abs(loglik_change(point, sign * step)) for sign in (1, -1))
    return max((each for each in changes if each < math.inf), default=0.0)


def _parabolic_curvature(point: Point, error: Vector, leading: int, probe_size: float) -> float:
    """The curvature of ℓ along a supposed standard error, or 0 if ℓ is no parabola there."""
    step = calibrated_step(point, math.sqrt(probe_size) * error, probe_size)
    if step is None:
        return 0.0
    whole, half = second_difference(point, step), second_difference(point, step / 2)
    if not _PARABOLA[0] < half / whole < _PARABOLA[1]:
        return 0.0
    if whole < 0:
        raise SaddlePoint(point.problem.model.parameters[leading])
    return whole * (error[leading] / step[leading]) ** 2


def _levels_off(point: Point, direction: Vector) -> bool:
    """Whether ℓ stays level on a long step one way, and falls clearly on the same step back.

    The step is as long as the parameters that it moves, so it brings a diverging one back to zero.
    """
    shares = np.abs(direction) / np.abs(direction).max()
    step = direction / np.abs(direction).max() * np.abs(point.theta[shares > _LEVEL]).max()
    lower, higher = sorted(loglik_change(point, sign * step) for sign in (1, -1))
    return abs(higher) < _LEVEL and -math.inf < lower < -100 * _LEVEL


def _null_space_step(point: Point, directions: Matrix) -> Vector:
    """A step along all the flat directions at once, or zero if ℓ changes along it."""
    shares = np.sqrt(np.arange(1, len(directions) + 1))  # They are unequal, so that none cancel.
    step = 10 * shares @ directions
    step *= two_sided_fraction(point, step) / 4  # It ends well inside the domain.
    return step * (abs(loglik_change(point, step)) < _LEVEL**2 + loglik_rounding(point))
