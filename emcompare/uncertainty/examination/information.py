"""The observed information and its inverse, by the best method that a model supports.

A parameter's *variance inflation* is its variance divided by what that would be if the other
parameters were known. Inverting the information loses about log₁₀ of the largest inflation in
digits. Where too few would remain, the information is recomputed along its own eigenvectors, in
which the parameters are nearly uncorrelated.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import equilibrate
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments, richardson, two_sided_fraction
from emcompare.uncertainty.methods import hessian
from emcompare.uncertainty.methods.numerical import (
    implied_information,
    map_jacobian,
    score_jacobian,
)
from emcompare.uncertainty.precision import estimated_precision, precision
from emcompare.uncertainty.probes import score_near_maximum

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
