"""The observed information and its inverse, by the best means that a model has."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import equilibrate
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import richardson, room
from emcompare.uncertainty.methods import hessian
from emcompare.uncertainty.methods.numerical import Rem, Res, implied_information
from emcompare.uncertainty.precision import estimated_precision, precision
from emcompare.uncertainty.probes import slope

_MEANS = {
    "louis": {"observed_information"},
    "res": {"score"},
    "rem": {"m_step", "q_information"},
    "hessian": {"loglik"},
}
"""In order of preference, each standard-error method that gives the information, and its needs."""
_ENTANGLED, _ENTANGLED_EXACT = 1e7, 1e11
"""Where correlation inflates a variance by more, the information is taken again."""
_MOST_REFINEMENTS, _MOST_FOR_HESSIAN = 3, 70


class IllConditioned(Exception):
    """The information has no positive definite inverse, as far as rounding lets one see."""


def default_information_method(model: InternalModel[Any]) -> str | None:
    return next((name for name, needs in _MEANS.items() if needs <= model.capabilities), None)


def passes_needed(method: str, size: int) -> int:
    return {"louis": 1, "hessian": 3 * size * (size + 1)}.get(method, 4 * size)


@dataclass(frozen=True)
class ObservedInformation:
    method: str
    """The standard-error method that it amounts to."""
    information: Matrix
    error: Matrix | None = None
    """For a numerical information, a matrix of about the size of its error."""
    better: "tuple[ObservedInformation, Matrix] | None" = None
    """The information again, in units of some steps that are nearly uncorrelated, and those."""

    @classmethod
    def at(cls, point: Point) -> "ObservedInformation":
        match default_information_method(point.problem.model):
            case "louis":
                return cls("louis", point.observed_information())
            case "res":
                return cls._from_asymmetric("res", Res().information(point))
            case "rem":
                jacobian = Rem().jacobian(point)
                return cls._from_asymmetric("rem", implied_information(point, jacobian))
        steps = hessian.coordinate_steps(point)
        units = np.outer(steps.diagonal(), steps.diagonal())
        fine, rough = hessian.curvatures(point, steps)
        return cls("hessian", fine / units, (rough - fine) / units)

    def within(self, kept: Indices) -> "ObservedInformation":
        block = np.ix_(kept, kept)
        error = None if self.error is None else self.error[block]
        return ObservedInformation(self.method, self.information[block], error)

    def refined(self, point: Point) -> "ObservedInformation":
        """Where correlation would take the digits of the inverse, differentiate along its axes."""
        if self.inflation < (_ENTANGLED_EXACT if self.error is None else _ENTANGLED):
            return self
        # The score loses twice as many digits to correlation as ℓ does, but takes fewer passes.
        has, small = point.problem.capabilities, len(point.theta) <= _MOST_FOR_HESSIAN
        extreme = self.inflation > _ENTANGLED_EXACT and small and "loglik" in has
        along = self._by_slopes if _has_slope(point) and not extreme else self._by_heights
        own, steps = self, np.eye(len(self.information))
        for _ in range(_MOST_REFINEMENTS):
            own, steps = along(point, own._principal_errors() @ steps)
            if own.inflation < 10:
                break
        return replace(self, method=own.method, better=(own, steps))

    @cached_property
    def covariance(self) -> Matrix:
        """The inverse. Raises IllConditioned unless it is positive definite."""
        if self.better:
            own, steps = self.better
            return steps.T @ own.covariance @ steps
        if not len(self.information):
            return self.information
        factor, failure = dpotrf(self.information.T, lower=True)
        if failure or not np.isfinite(factor.diagonal()).all():
            raise IllConditioned
        lower = dpotri(factor, lower=True, overwrite_c=True)[0]
        covariance = lower + lower.T
        np.fill_diagonal(covariance, lower.diagonal())
        return covariance

    @cached_property
    def inflation(self) -> float:
        """The most that correlation inflates a variance."""
        try:
            return float((self.covariance.diagonal() * self.information.diagonal()).max(initial=1))
        except IllConditioned:
            return np.inf

    def digits(self) -> float | None:
        """The estimated PRE of the inverse, which to first order is that of the information."""
        if self.better:
            return self.better[0].digits()
        if self.error is None or not self.error.any():
            return None
        judge = partial(precision, exact=self.information)
        symmetric = np.array_equal(self.error, self.error.T)
        return (judge if symmetric else estimated_precision)(self.information + self.error)

    def _principal_errors(self) -> Matrix:
        """Rows that are roughly uncorrelated, and each roughly a standard error long."""
        scaled, scales = equilibrate(self.information)
        values, vectors = np.linalg.eigh(scaled)
        return (vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))).T / scales

    @classmethod
    def _by_heights(cls, point: Point, errors: Matrix) -> tuple["ObservedInformation", Matrix]:
        """The information from ℓ, in units of steps along the rows of `errors`, and those steps."""
        steps = hessian.cleared(point, list(errors / 2))
        fine, rough = hessian.curvatures(point, steps)
        return cls("hessian", fine, rough - fine), steps

    @classmethod
    def _by_slopes(cls, point: Point, errors: Matrix) -> tuple["ObservedInformation", Matrix]:
        """The same from the score."""
        steps = np.array([0.01 * room(point, each) * each for each in errors])
        origin = np.zeros(len(steps))
        method = "res" if "score" in point.problem.capabilities else "rem"
        matrix = richardson(lambda u: steps @ slope(point.moved(u @ steps)), origin, origin + 1)
        return cls._from_asymmetric(method, -matrix), steps

    @classmethod
    def _from_asymmetric(cls, method: str, matrix: Matrix) -> "ObservedInformation":
        return cls(method, (matrix + matrix.T) / 2, (matrix - matrix.T) / 2)


def gradient(point: Point) -> Vector:
    """The score, by the best means that the model has."""
    if _has_slope(point):
        return slope(point)
    if "loglik" not in point.problem.capabilities:
        return np.zeros_like(point.theta)
    steps = hessian.coordinate_steps(point)
    return hessian.gradient(point, steps) / steps.diagonal()


def _has_slope(point: Point) -> bool:
    return any(_MEANS[name] <= point.problem.capabilities for name in ("res", "rem"))
