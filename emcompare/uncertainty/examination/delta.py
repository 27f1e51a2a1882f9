"""The delta method: from the coordinates of a face to the values that a model reports."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.models.base import structure_of
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import increments, richardson
from emcompare.uncertainty.examination.active_set import ActiveSet

_DEPENDENT = 3e-4
"""A value depends on a flat direction if an ordinary step along it moves it by so many errors."""


@dataclass(frozen=True)
class DeltaMethod:
    values: Vector
    jacobian: Matrix | None
    """None stands for the identity, which would be dear to multiply by."""
    exact: bool = True

    @classmethod
    def at(cls, model: InternalModel[Any], active_set: ActiveSet, point: Point) -> "DeltaMethod":
        theta, structure = active_set.theta, structure_of(model)
        values = np.asarray(model.report(theta))
        if model.defines("report"):
            report = point.problem.model.report
            jacobian = richardson(report, point.theta, increments(point, 1e-4))
            return cls(values, np.nan_to_num(jacobian, posinf=0.0, neginf=0.0), exact=False)
        if len(values) == len(active_set.free):
            return cls(values, None)
        matrix = structure.report_matrix() if structure else np.eye(len(theta))
        return cls(values, active_set.pull(theta, matrix))

    def within(self, kept: Indices) -> "DeltaMethod":
        return replace(self, jacobian=self._matrix()[:, kept])

    def errors(self, covariance: Matrix) -> Vector:
        if self.jacobian is None:
            return np.sqrt(np.maximum(covariance.diagonal(), 0))
        variances = np.einsum("ij,ij->i", self.jacobian @ covariance, self.jacobian)
        return np.sqrt(np.maximum(variances, 0))

    def covariance(self, covariance: Matrix) -> Matrix:
        return covariance if self.jacobian is None else self.jacobian @ covariance @ self.jacobian.T

    def constant(self, covariance: Matrix) -> Mask:
        """The values that cannot vary on the face."""
        return self.errors(covariance) <= (0 if self.exact else 1e-10 * np.abs(self.values))

    def depends_on(self, directions: Matrix, errors: Vector) -> Mask:
        return np.linalg.norm(self._matrix() @ directions.T, axis=1) > _DEPENDENT * errors

    def _matrix(self) -> Matrix:
        return np.eye(len(self.values)) if self.jacobian is None else self.jacobian
