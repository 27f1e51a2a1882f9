"""A model as a function of φ, the elements of θ that an active set leaves free.

A maximum on the boundary is an interior maximum of this model, so every method of standard errors
applies to it unchanged.
"""

from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.differences import default_increments
from emcompare.uncertainty.examination.active_set import ActiveSet
from emcompare.uncertainty.methods.numerical import score_jacobian

_LOST_AT_JOINT_BOUND = frozenset(
    {"m_step", "q_information", "complete_information", "fisher_information"}
)
"""Next to a bound on several elements, these matrices are huge in every entry. Their part along
the bound is then a small difference of large numbers, and has no right digits."""


def restricted_point(model: InternalModel[Any], active_set: ActiveSet) -> Point:
    """The active set's θ as a point of the restricted model, with a count of passes of its own."""
    all_free = len(active_set.free) == len(active_set.theta)
    restricted = model if all_free else RestrictedModel(model, active_set)
    return Problem(restricted).at(active_set.theta[active_set.free])


class _Pass(NamedTuple):
    """The whole θ, and the whole model's pass there."""

    theta: Vector
    stats: Any


class RestrictedModel(InternalModel[_Pass]):
    """Each method calls that of the whole model, and applies the chain rule."""

    def __init__(self, model: InternalModel[Any], active_set: ActiveSet) -> None:
        super().__init__(model.data)
        self._model, self._active = model, active_set
        self.parameters = [model.parameters[j] for j in active_set.free.tolist()]
        self.reported, self.prior, self.unitless = model.reported, model.prior, model.unitless
        self.precision, self.map_precision = model.precision, model.map_precision

    @property
    def capabilities(self) -> frozenset[str]:
        has = super().capabilities & self._model.capabilities
        if self._active.has_joint_bound and "score" in has:
            return has - _LOST_AT_JOINT_BOUND
        return has if "q_information" in has else has - {"m_step"}

    def start(self) -> Vector:
        return self._active.theta[self._active.free]

    def feasible(self, phi: Vector) -> bool:
        try:
            return self._model.feasible(self._active.embed(phi))
        except np.linalg.LinAlgError:  # The kept part of a covariance is singular too.
            return False

    def e_step(self, phi: Vector) -> _Pass:
        theta = self._active.embed(phi)
        return _Pass(theta, self._model.e_step(theta))

    def loglik(self, phi: Vector, stats: _Pass) -> float:
        return self._model.loglik(*stats)

    def log_prior(self, phi: Vector) -> float:
        return self._model.log_prior(self._active.embed(phi))

    def score(self, phi: Vector, stats: _Pass) -> Vector:
        return self._active.reduced_gradient(stats.theta, self._model.score(*stats))

    def m_step(self, phi: Vector, stats: _Pass) -> Vector:
        """EM's step, projected onto φ in the metric of Q, so that H = Q̈(I − Ṁ) still holds."""
        theta, information = stats.theta, dense(self._model.q_information(*stats))
        step = self._model.m_step(*stats) - theta
        moving = np.flatnonzero(step)  # The information of an element at its bound may be infinite.
        gradient = self._active.reduced_gradient(theta, information[:, moving] @ step[moving])
        return phi + np.linalg.solve(self._active.reduced_matrix(theta, information), gradient)

    def unprojected_step(self, stats: _Pass) -> Vector:
        """The free elements of the whole model's EM map, which need no information matrix."""
        return self._model.m_step(*stats)[self._active.free]

    def complete_information(self, phi: Vector) -> Matrix:
        theta = self._active.embed(phi)
        return self._active.reduced_matrix(theta, dense(self._model.complete_information(theta)))

    def q_information(self, phi: Vector, stats: _Pass) -> Matrix:
        return self._active.reduced_matrix(stats.theta, dense(self._model.q_information(*stats)))

    def fisher_information(self, phi: Vector) -> Matrix:
        theta = self._active.embed(phi)
        return self._active.reduced_matrix(theta, self._model.fisher_information(theta))

    def observed_information(self, phi: Vector, stats: _Pass) -> Matrix:
        """ZᵀAZ, with a term for the curvature of each bound on a rank.

        Next to an open bound that has no right digits, so there we difference the score. We do so
        at any joint bound of a user's model, whose formula may invert the singular matrix.
        """
        active, model = self._active, self._model
        unsafe = active.has_open_bound if model.map_is_verified else active.has_joint_bound
        if unsafe and "score" in self.capabilities:
            point = Problem(self).at(phi)
            return -score_jacobian(point, default_increments(point))
        information = np.array(model.observed_information(*stats))
        for each in active.singular_covariances if "score" in self.capabilities else ():
            information[each.place, each.place] -= each.curvature(stats.theta, model.score(*stats))
        return active.reduced_matrix(stats.theta, information)

    def row_scores(self, phi: Vector) -> tuple[Matrix, Vector]:
        theta = self._active.embed(phi)
        scores, frequencies = self._model.row_scores(theta)
        return self._active.reduced_gradient(theta, np.asarray(scores)), frequencies
