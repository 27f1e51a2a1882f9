"""Newton-like methods, θ ← θ + A⁻¹∇ℓ with step halving. They differ in the matrix A."""

from collections.abc import Iterator
from typing import Literal

from scipy.optimize import brentq

from emcompare.algorithms.line_search import backtrack
from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import ascent_direction, dense
from emcompare.foundation.settings import Positive
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.stepper import Algorithm, Step


class _NewtonLike(Algorithm):
    steplength: Positive = 1.0
    """The multiple of the direction that is tried first."""

    def steps(self, point: Point) -> Iterator[Step]:
        while True:
            step = self._move(point, self._direction(point))
            point = step.point
            yield step

    def _direction(self, point: Point) -> Vector:
        raise NotImplementedError

    def _move(self, point: Point, direction: Vector) -> Step:
        return backtrack(point, direction, self.steplength)


class EmGradient(_NewtonLike):
    """The EM gradient algorithm: one Newton step on Q for the M-step (Lange 1995, eq. 1).

    Lange assumes that Q is concave. Where it is not, the direction is bent uphill.
    """

    title = "EM gradient"
    needs = ("loglik", "score", "q_information")

    line_search: Literal["halving", "limited"] | bool = "halving"
    """`halving` until ℓ rises, §4's `limited` search for the maximum of Q, or false for none."""

    @property
    def recovers(self) -> bool:
        return bool(self.line_search)

    def requirements(self, capabilities: frozenset[str]) -> tuple[str, ...]:
        return (*self.needs, "q_score") if self.line_search == "limited" else self.needs

    def _direction(self, point: Point) -> Vector:
        return ascent_direction(point.q_information(), point.score)

    def _move(self, point: Point, direction: Vector) -> Step:
        if not self.line_search:
            return Step(point.moved(self.steplength * direction), self.steplength)
        if self.line_search != "limited":
            return super()._move(point, direction)

        def slope(length: float) -> float:
            theta = point.theta + length * direction
            if not point.problem.feasible(theta):
                return -1.0  # Q falls towards the boundary.
            return float(point.problem.model.q_score(theta, point.stats).dot(direction))

        length = self.steplength
        if slope(length) < 0 < slope(0):
            length = brentq(slope, 0, length, xtol=1e-300, rtol=1e-8, disp=False)
        return Step(point.moved(length * direction), length, int(length < self.steplength))


class Titterington(_NewtonLike):
    """Titterington's (1984) gradient algorithm: A is the expected complete-data information."""

    title = "Titterington"
    needs = ("loglik", "score", "complete_information")

    def _direction(self, point: Point) -> Vector:
        return ascent_direction(point.complete_information(), point.score)


class Scoring(_NewtonLike):
    """Fisher scoring: A is the expected information of the observed data."""

    title = "Scoring"
    needs = ("loglik", "score", "fisher_information")

    def _direction(self, point: Point) -> Vector:
        return ascent_direction(point.fisher_information(), point.score)


class _SecondOrder(_NewtonLike):
    """Methods whose steps can jam against a boundary, which EM's never do."""

    em_fallback: bool = True
    """When a step has to be shortened, take EM's instead if the model has one and it is better."""

    def _move(self, point: Point, direction: Vector) -> Step:
        if not (self.em_fallback and "m_step" in point.problem.capabilities):
            return super()._move(point, direction)
        try:
            step = super()._move(point, direction)
        except Stalled:
            return Step(point.mapped(), 1.0, 1)
        if step.backtracks and step.point.rise_to(point.mapped()) > 0:
            return Step(point.mapped(), 1.0, step.backtracks)
        return step


class Newton(_SecondOrder):
    """Newton's method: A is the observed information, bent uphill where it is indefinite."""

    title = "Newton"
    needs = ("loglik", "score", "observed_information")

    def _direction(self, point: Point) -> Vector:
        return ascent_direction(point.observed_information(), point.score)


class LouisAitken(_SecondOrder):
    """Louis's (1982) acceleration: the EM step times I_obs⁻¹ I_com (Zhang 2025).

    The lecture has no safeguard. We halve the step, and take EM's if that is better.
    """

    title = "Louis-Aitken"
    needs = ("loglik", "score", "m_step", "q_information", "observed_information")

    def _direction(self, point: Point) -> Vector:
        em_step = point.update - point.theta
        pull = dense(point.q_information()) @ em_step
        direction = ascent_direction(point.observed_information(), pull)
        return direction if point.score.dot(direction) > 0 else em_step
