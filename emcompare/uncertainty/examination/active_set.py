"""The constraints that are held at a maximum, and the model in the coordinates left free.

We write φ for the free elements of θ. Each other element is either held at its value, or follows
from φ: one weight of a simplex makes up the sum of 1, and a singular covariance keeps its rank.

A maximum on the boundary is an interior maximum of the *restricted model*, whose parameters are φ.
So every method of standard errors applies to it unchanged.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.models.base import structure_of
from emcompare.models.internal import InternalModel
from emcompare.parameters.symmetric import Triangle
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.differences import default_increments
from emcompare.uncertainty.methods.numerical import score_jacobian

_LOST_AT_JOINT_BOUND = frozenset(
    {"m_step", "q_information", "complete_information", "fisher_information"}
)
"""Next to a bound on several elements, these matrices are huge in every entry. Their part along
the bound is then a small difference of large numbers, and has no right digits."""


class SingularCovariance(NamedTuple):
    """A covariance Σ whose rank is held.

    Block 1 is the `kept` variables, whose covariance Σ₁₁ is positive definite. They explain all the
    variance of the others, so Σ₂₂ = Σ₂₁Σ₁₁⁻¹Σ₁₂, apart from a negligible constant.
    """

    triangle: Triangle
    place: slice
    kept: Mask
    closed: bool
    """Whether singular matrices belong to the domain, so that ℓ is smooth right up to them."""

    @property
    def dependent(self) -> Indices:
        """The places in θ of Σ₂₂."""
        dropped = ~self.kept[self.triangle.rows] & ~self.kept[self.triangle.columns]
        return self.place.start + np.flatnonzero(dropped)

    def regression(self, theta: Vector) -> Matrix:
        """The matrix B that holds Σ₂₁Σ₁₁⁻¹ in block (2, 1), and is zero elsewhere."""
        matrix, kept = self.triangle.unpack(theta[self.place]), self.kept
        slopes = np.zeros_like(matrix)
        own, cross = matrix[np.ix_(kept, kept)], matrix[np.ix_(kept, ~kept)]
        slopes[np.ix_(~kept, kept)] = np.linalg.solve(own, cross).T
        return slopes

    def explained(self, theta: Vector) -> Vector:
        """Σ₂₁Σ₁₁⁻¹Σ₁₂, laid out as the `dependent` elements are."""
        slopes = self.regression(theta)
        whole = self.triangle.pack(slopes @ self.triangle.unpack(theta[self.place]) @ slopes.T)
        return whole[self.dependent - self.place.start]

    def unexplained(self, theta: Vector) -> Vector:
        """The rest of Σ₂₂. Mere rounding error is dropped, since it may be negative."""
        rest = theta[self.dependent] - self.explained(theta)
        return np.where(np.abs(rest) > rounding_of_sum(0) * np.abs(theta[self.dependent]), rest, 0)

    def chain_rule(self, theta: Vector, gradients: Matrix) -> Matrix:
        """What gradients in Σ₁₁ and Σ₂₁ gain because Σ₂₂ changes with them."""
        slopes, dropped = self.regression(theta), ~self.kept
        in_matrix = self.triangle.unpack_gradient(gradients[..., self.place])
        half = (in_matrix * np.outer(dropped, dropped)) @ slopes
        return self.triangle.pack_gradient(half + half.swapaxes(-1, -2) - slopes.T @ half)

    def curvature(self, theta: Vector, score: Vector) -> Matrix:
        """What the Hessian of ℓ in Σ gains because Σ₂₂ is not linear in Σ₁₁ and Σ₂₁.

        To second order, Σ₂₂ changes by EΣ₁₁⁻¹Eᵀ, where E = dΣ₂₁ − B dΣ₁₁.
        """
        matrix, kept = self.triangle.unpack(theta[self.place]), np.ix_(self.kept, self.kept)
        residuals = (np.eye(len(matrix)) - self.regression(theta)) * ~self.kept[:, None]
        gradient = residuals.T @ self.triangle.unpack_gradient(score[self.place]) @ residuals
        inverse = np.zeros_like(matrix)
        inverse[kept] = np.linalg.inv(matrix[kept])
        return 2 * self.triangle.trace_form(gradient, inverse)


@dataclass(frozen=True)
class ActiveSet:
    """The map from φ to θ, around the point `theta`."""

    theta: Vector
    free: Indices
    """The places in θ of the elements of φ."""
    partners: Indices
    """For each element of φ, the weight that makes up its sum of 1, or −1 if there is none."""
    singular_covariances: tuple[SingularCovariance, ...] = ()
    has_joint_bound: bool = False
    """Whether a bound on several elements is held: a rank, or an implied weight of zero."""
    has_open_bound: bool = False
    """Whether such a bound lies outside the domain, so that derivatives may be huge next to it."""

    @classmethod
    def of(
        cls,
        model: InternalModel[Any],
        theta: Vector,
        held: Indices | None = None,
        full_simplexes: tuple[slice, ...] = (),
        singular_covariances: tuple[SingularCovariance, ...] = (),
    ) -> "ActiveSet":
        """Hold the elements `held`, those ranks, and the sum of every simplex that θ has whole.

        `full_simplexes` are those whose last weight is left out of θ, and is held at zero.
        """
        free, partners = np.ones(len(theta), dtype=bool), np.full(len(theta), -1)
        free[[] if held is None else held] = False
        structure = structure_of(model)
        for simplex in (*(structure.bounds.simplexes if structure else ()), *full_simplexes):
            # The largest weight is the furthest from its own bound.
            partners[simplex] = largest = simplex.start + theta[simplex].argmax()
            free[largest] = False
        for each in singular_covariances:
            free[each.dependent] = False
        joint = bool(full_simplexes or singular_covariances)
        is_open = bool(full_simplexes) or not all(each.closed for each in singular_covariances)
        places = np.flatnonzero(free)
        return cls(theta, places, partners[free], singular_covariances, joint, is_open)

    def holding(self, coordinates: Indices) -> "ActiveSet":
        """The active set that also holds these elements of φ."""
        free, partners = (np.delete(each, coordinates) for each in (self.free, self.partners))
        return replace(self, free=free, partners=partners)

    def moved_to(self, phi: Vector) -> "ActiveSet":
        """The same constraints, around the point with the coordinates φ."""
        return replace(self, theta=self.embed(phi))

    def embed(self, phi: Vector) -> Vector:
        """θ at φ."""
        theta, tied = self.theta.copy(), self.partners >= 0
        np.subtract.at(theta, self.partners[tied], (phi - theta[self.free])[tied])
        theta[self.free] = phi
        for each, unexplained in zip(self.singular_covariances, self._unexplained, strict=True):
            theta[each.dependent] = each.explained(theta) + unexplained
        return theta

    def reduced_gradient(self, theta: Vector, gradients: Matrix) -> Matrix:
        """Gradients in φ, from gradients in θ along the last axis."""
        for each in self.singular_covariances:
            gradients = gradients.copy()
            gradients[..., each.place] += each.chain_rule(theta, gradients)
        tied, reduced = self.partners >= 0, gradients[..., self.free]
        reduced[..., tied] -= gradients[..., self.partners[tied]]
        return reduced

    def reduced_matrix(self, theta: Vector, matrix: Matrix) -> Matrix:
        """ZᵀAZ for a matrix A in θ, where Z is the Jacobian of `embed`."""
        if len(self.free) == len(theta):
            return matrix
        return self.reduced_gradient(theta, self.reduced_gradient(theta, matrix).T).T

    @cached_property
    def _unexplained(self) -> list[Vector]:
        return [each.unexplained(self.theta) for each in self.singular_covariances]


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
