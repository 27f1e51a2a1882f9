"""The active_set of the domain on which a maximum lies, and the model restricted to it.

On its face, with flat directions fixed, any maximum is interior and regular. So every method of
standard errors works there as it is.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.base import structure_of
from emcompare.models.internal import InternalModel
from emcompare.parameters.symmetric import Triangle
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.differences import increments, richardson

_OF_Q = frozenset({"m_step", "q_information", "complete_information", "fisher_information"})


class SingularCovariance(NamedTuple):
    """A singular covariance: Σ₂₂ = Σ₂₁Σ₁₁⁻¹Σ₁₂ + a constant, where 1 is the `kept` variables."""

    shape: Triangle
    place: slice
    kept: Mask

    @property
    def follows(self) -> Indices:
        """The places in θ of Σ₂₂."""
        dropped = ~self.kept[self.shape.rows] & ~self.kept[self.shape.columns]
        return self.place.start + np.flatnonzero(dropped)

    def regression(self, theta: Vector) -> Matrix:
        """B such that Σ₂₂ = BΣBᵀ, with zeros outside its rows 2 and columns 1."""
        matrix, kept = self.shape.unpack(theta[self.place]), self.kept
        slopes = np.zeros_like(matrix)
        own, cross = matrix[np.ix_(kept, kept)], matrix[np.ix_(kept, ~kept)]
        slopes[np.ix_(~kept, kept)] = np.linalg.solve(own, cross).T
        return slopes

    def explained(self, theta: Vector) -> Vector:
        slopes = self.regression(theta)
        return self.shape.pack(slopes @ self.shape.unpack(theta[self.place]) @ slopes.T)


@dataclass(frozen=True)
class ActiveSet:
    """Coordinates φ: the `free` elements of θ. Each other element is held, or follows from them."""

    theta: Vector
    free: Indices
    partners: Indices
    """For a free weight, the element that makes up its sum of 1. Otherwise −1."""
    singular_covariances: tuple[SingularCovariance, ...] = ()
    oblique: bool = False
    """Whether a held bound is on several elements. Matrices in θ then lose their digits."""

    @classmethod
    def of(
        cls,
        model: InternalModel[Any],
        theta: Vector,
        held: Indices | None = None,
        full: tuple[slice, ...] = (),
        singular_covariances: tuple[SingularCovariance, ...] = (),
    ) -> "ActiveSet":
        """`full` are the simplexes whose implied last weight is held at zero."""
        free, partners = np.ones(len(theta), dtype=bool), np.full(len(theta), -1)
        free[[] if held is None else held] = False
        structure = structure_of(model)
        placed = structure.constrained if structure else []
        whole = [row for block, place in placed if block.redundant for row in block.parts(place)]
        for row in (*whole, *full):
            partners[row] = largest = row.start + theta[row].argmax()
            free[largest] = False
        for each in singular_covariances:
            free[each.follows] = False
        return cls(
            theta,
            np.flatnonzero(free),
            partners[free],
            singular_covariances,
            bool(full or singular_covariances),
        )

    def without(self, coordinates: Indices) -> "ActiveSet":
        free, partners = (np.delete(each, coordinates) for each in (self.free, self.partners))
        return replace(self, free=free, partners=partners)

    def point(self, model: InternalModel[Any]) -> Point:
        """θ as a point of the restricted model, with counts of its own."""
        restricted = model if len(self.free) == len(self.theta) else RestrictedModel(model, self)
        return Problem(restricted).at(self.theta[self.free])

    def embed(self, phi: Vector) -> Vector:
        theta, tied = self.theta.copy(), self.partners >= 0
        np.subtract.at(theta, self.partners[tied], (phi - theta[self.free])[tied])
        theta[self.free] = phi
        for each in self.singular_covariances:
            theta[each.place] += each.explained(theta) - each.explained(self.theta)
        return theta

    def pull(self, theta: Vector, gradients: Matrix) -> Matrix:
        """Gradients in φ, from gradients in θ along the last axis."""
        for each in self.singular_covariances:
            shape, slopes, dropped = each.shape, each.regression(theta), ~each.kept
            outer = shape.unpack_gradient(gradients[..., each.place]) * np.outer(dropped, dropped)
            half = outer @ slopes
            gradients = gradients.copy()
            gradients[..., each.place] += shape.pack_gradient(
                half + half.swapaxes(-1, -2) - slopes.T @ half
            )
        tied, pulled = self.partners >= 0, gradients[..., self.free]
        pulled[..., tied] -= gradients[..., self.partners[tied]]
        return pulled


class RestrictedModel(InternalModel[tuple[Vector, Any]]):
    """A model as a function of the coordinates of a face. A pass also yields the whole θ."""

    def __init__(self, model: InternalModel[Any], active_set: ActiveSet) -> None:
        super().__init__(model.data)
        self._model, self._active_set = model, active_set
        self.parameters = [model.parameters[j] for j in active_set.free.tolist()]
        self.reported, self.prior, self.unitless = model.reported, model.prior, model.unitless

    @property
    def capabilities(self) -> frozenset[str]:
        has = super().capabilities & self._model.capabilities
        if self._active_set.oblique and "score" in has:
            return has - _OF_Q
        return has if "q_information" in has else has - {"m_step"}

    def start(self) -> Vector:
        return self._active_set.theta[self._active_set.free]

    def feasible(self, phi: Vector) -> bool:
        try:
            return self._model.feasible(self._active_set.embed(phi))
        except np.linalg.LinAlgError:
            return False

    def e_step(self, phi: Vector) -> tuple[Vector, Any]:
        theta = self._active_set.embed(phi)
        return theta, self._model.e_step(theta)

    def loglik(self, phi: Vector, stats: tuple[Vector, Any]) -> float:
        return self._model.loglik(*stats)

    def log_prior(self, phi: Vector) -> float:
        return self._model.log_prior(self._active_set.embed(phi))

    def score(self, phi: Vector, stats: tuple[Vector, Any]) -> Vector:
        return self._active_set.pull(stats[0], self._model.score(*stats))

    def m_step(self, phi: Vector, stats: tuple[Vector, Any]) -> Vector:
        """EM's step, projected on the face in Q's metric, so that H = Q̈(I − Ṁ) still holds."""
        theta, information = stats[0], dense(self._model.q_information(*stats))
        step = self._model.m_step(*stats) - theta
        moving = np.flatnonzero(step)
        pull = self._active_set.pull(theta, information[:, moving] @ step[moving])
        return phi + np.linalg.solve(self._both_sides(theta, information), pull)

    def unprojected_step(self, stats: tuple[Vector, Any]) -> Vector:
        """The free elements of the whole model's EM map, which need no information."""
        return self._model.m_step(*stats)[self._active_set.free]

    def complete_information(self, phi: Vector) -> Matrix:
        theta = self._active_set.embed(phi)
        return self._both_sides(theta, dense(self._model.complete_information(theta)))

    def q_information(self, phi: Vector, stats: tuple[Vector, Any]) -> Matrix:
        return self._both_sides(stats[0], dense(self._model.q_information(*stats)))

    def fisher_information(self, phi: Vector) -> Matrix:
        theta = self._active_set.embed(phi)
        return self._both_sides(theta, self._model.fisher_information(theta))

    def observed_information(self, phi: Vector, stats: tuple[Vector, Any]) -> Matrix:
        """An oblique face may be curved too, so there the score is differentiated."""
        if not (self._active_set.oblique and "score" in self.capabilities):
            return self._both_sides(stats[0], self._model.observed_information(*stats))
        at = Problem(self).at
        return -richardson(lambda each: at(each).score, phi, increments(at(phi), 1e-4))

    def row_scores(self, phi: Vector) -> tuple[Matrix, Vector]:
        theta = self._active_set.embed(phi)
        scores, frequencies = self._model.row_scores(theta)
        return self._active_set.pull(theta, np.asarray(scores)), frequencies

    def report(self, phi: Vector) -> Vector:
        return self._model.report(self._active_set.embed(phi))

    def _both_sides(self, theta: Vector, matrix: Matrix) -> Matrix:
        return self._active_set.pull(theta, self._active_set.pull(theta, matrix).T).T
