"""The delta method: from the covariance of the free parameters φ to that of the reported values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.rounding import rounding_of_step
from emcompare.models.base import structure_of
from emcompare.models.internal import InternalModel
from emcompare.models.shared.origin import LocatedModel, centred_report
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments, richardson
from emcompare.uncertainty.examination.active_set import ActiveSet

_LEAST_DEPENDENCE = 3e-4
"""A value depends on a flat direction if a step along it moves the value by this many standard
errors. This is a judgement: it must exceed the numerical error of the direction itself."""
_SPARSE = 0.01
"""With a smaller share of elements that are not zero, a sparse product is the quicker."""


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
