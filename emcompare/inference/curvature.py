"""The observed information and its inverse, by the best means that a model has."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.inference import hessian
from emcompare.inference.differences import richardson, room
from emcompare.inference.numerical import Rem, Res, implied_information
from emcompare.inference.precision import estimated_precision, precision
from emcompare.inference.probes import slope
from emcompare.models.base import Model
from emcompare.models.shared.information import equilibrate
from emcompare.solving.problem import Point

_MEANS = {
    "louis": {"observed_information"},
    "res": {"score"},
    "rem": {"m_step", "q_information"},
    "hessian": {"loglik"},
}
"""In order of preference, each standard-error method that gives the information, and its needs."""


def best_means(model: Model[Any]) -> str | None:
    return next((name for name, needs in _MEANS.items() if needs <= model.capabilities), None)


def passes_needed(means: str, size: int) -> int:
    return {"louis": 1, "hessian": 3 * size * (size + 1)}.get(means, 4 * size)


@dataclass(frozen=True)
class Curvature:
    information: Matrix
    error: Matrix | None = None
    """For a numerical information, a matrix of about the size of its error."""

    @classmethod
    def at(cls, point: Point) -> "Curvature":
        match best_means(point.problem.model):
            case "louis":
                return cls(point.observed_information())
            case "res":
                return cls._from_asymmetric(Res().information(point))
            case "rem":
                return cls._from_asymmetric(implied_information(point, Rem().jacobian(point)))
        steps = hessian.coordinate_steps(point)
        units = np.outer(steps.diagonal(), steps.diagonal())
        fine, rough = hessian.curvatures(point, steps)
        return cls(fine / units, (rough - fine) / units)

    @classmethod
    def along(cls, point: Point, errors: Matrix) -> tuple["Curvature", Matrix]:
        """The numerical information in units of some steps along the rows of `errors`, and those.

        With uncorrelated rows, no digit is lost to the correlation of the parameters.
        """
        if best_means(point.problem.model) == "hessian":
            steps = hessian.cleared(point, list(errors / 4))
            fine, rough = hessian.curvatures(point, steps)
            return cls(fine, rough - fine), steps
        steps = np.array([1e-3 * room(point, each) * each for each in errors])
        origin = np.zeros(len(steps))
        matrix = richardson(lambda u: steps @ slope(point.moved(u @ steps)), origin, origin + 1)
        return cls._from_asymmetric(-matrix), steps

    @classmethod
    def _from_asymmetric(cls, matrix: Matrix) -> "Curvature":
        return cls((matrix + matrix.T) / 2, (matrix - matrix.T) / 2)

    def within(self, kept: Any) -> "Curvature":
        block = np.ix_(kept, kept)
        return Curvature(self.information[block], None if self.error is None else self.error[block])

    def inverse(self) -> tuple[Matrix | None, float]:
        """The covariance, if positive definite, and the most that correlation inflates it."""
        factor, failure = dpotrf(self.information, lower=True)
        if failure or not np.isfinite(factor.diagonal()).all():
            return None, np.inf
        lower = dpotri(factor, lower=True, overwrite_c=True)[0]
        covariance = lower + lower.T
        np.fill_diagonal(covariance, lower.diagonal())
        return covariance, float((covariance.diagonal() * self.information.diagonal()).max())

    def digits(self) -> float | None:
        """The estimated PRE of the inverse, which to first order is that of the information."""
        if self.error is None or not self.error.any():
            return None
        judge = partial(precision, exact=self.information)
        symmetric = np.array_equal(self.error, self.error.T)
        return (judge if symmetric else estimated_precision)(self.information + self.error)

    def principal_errors(self) -> Matrix:
        """Rows that are roughly uncorrelated, and each roughly a standard error long."""
        scaled, scales = equilibrate(self.information)
        values, vectors = np.linalg.eigh(scaled)
        return (vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))).T / scales


def gradient(point: Point) -> Vector:
    """The score, by the best means that the model has."""
    has = point.problem.capabilities
    if "score" in has or _MEANS["rem"] <= has:
        return slope(point)
    if "loglik" not in has:
        return np.zeros_like(point.theta)
    steps = hessian.coordinate_steps(point)
    return hessian.gradient(point, steps) / steps.diagonal()
