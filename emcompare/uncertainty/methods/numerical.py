"""Standard errors from a numerical derivative of the score, or of the EM map.

The notation is that of Jamshidian and Jennrich (2000): H is the Hessian of ℓ, Q̈ is the Hessian of
Q(· | θ) at θ, and Ṁ is the Jacobian of the EM map.
"""

import math
from typing import Literal

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.foundation.settings import Count, Fraction
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import (
    FORWARD_INCREMENT,
    RICHARDSON_INCREMENT,
    Scaling,
    absolute_units,
    central,
    forward,
    increments,
    richardson,
    units,
)
from emcompare.uncertainty.methods import (
    Approximation,
    ErrorMethod,
    FittedModel,
    Unavailable,
    invert,
)


class _Numerical(ErrorMethod):
    increment: Fraction = RICHARDSON_INCREMENT
    """The relative increment η."""
    scaling: Scaling = "scaled"
    """`absolute` is the paper's η · max(|θ|, 1), which depends on the data's units."""

    def _increments(self, point: Point) -> Vector:
        return increments(point, self.increment, self.scaling)


class Res(_Numerical):
    """RES: Richardson extrapolation of the score (Jamshidian and Jennrich 2000)."""

    title = "RES"
    needs = ("score",)

    def approximate(self, fitted: FittedModel) -> Approximation:
        return Approximation(invert(self.information(fitted.point)))

    def information(self, point: Point) -> Matrix:
        return -score_jacobian(point, self._increments(point))


class IfsVariance(_Numerical):
    """IFS-Variance: central differences of the score, upper triangle (Takai 2020, §3.1).

    The covariance is (−G)⁻¹. The paper's −G/n is the information of one case.
    """

    title = "IFS-Variance"
    needs = ("score",)

    increment: Fraction = 1e-5
    """The relative increment. The paper leaves its k open."""

    def approximate(self, fitted: FittedModel) -> Approximation:
        point, at = fitted.point, fitted.point.problem.at
        hessian = central(lambda theta: at(theta).score, point.theta, self._increments(point))
        mirrored = np.triu(hessian) + np.triu(hessian, 1).T
        return Approximation(invert(-mirrored), unsymmetrised=invert(-hessian))


class Rem(_Numerical):
    """REM: Richardson extrapolation of the EM map (Jamshidian and Jennrich 2000)."""

    title = "REM"
    needs = ("m_step", "q_information")

    def approximate(self, fitted: FittedModel) -> Approximation:
        jacobian = self.jacobian(fitted.point)
        return Approximation(invert(implied_information(fitted.point, jacobian)), jacobian=jacobian)

    def jacobian(self, point: Point) -> Matrix:
        return map_jacobian(point, self._increments(point))


class Fdm(Rem):
    """FDM: forward differences of the EM map (Jamshidian and Jennrich 2000)."""

    title = "FDM"

    increment: Fraction = FORWARD_INCREMENT
    """The relative increment η."""

    def jacobian(self, point: Point) -> Matrix:
        at = point.problem.at
        return forward(lambda theta: at(theta).update, point.theta, self._increments(point))


def score_jacobian(point: Point, increments: Vector) -> Matrix:
    """H, by Richardson's extrapolation."""
    return richardson(lambda theta: point.problem.at(theta).score, point.theta, increments)


def map_jacobian(point: Point, increments: Vector) -> Matrix:
    """Ṁ, by Richardson's extrapolation."""
    return richardson(lambda theta: point.problem.at(theta).update, point.theta, increments)


def implied_information(point: Point, jacobian: Matrix) -> Matrix:
    """−H = −Q̈ (I − Ṁ) (eq. 1). It holds for EM's own map, not for that of ECM or PX-EM."""
    return dense(point.q_information()) @ (np.eye(len(jacobian)) - jacobian)


class Sem(ErrorMethod):
    """SEM: forward differences of the EM map, at the distances that an EM sequence passes through.

    It follows Jamshidian and Jennrich (2000, §3.2). Their version divides by zero for a parameter
    with no missing information; ours never lets an increment fall below that of FDM.
    """

    title = "SEM"
    needs = ("m_step", "q_information")

    epsilon: Fraction = 1e-12
    """An element of the Jacobian is final when it changes by less than √ε."""
    origin: Literal["offset", "start"] = "offset"
    """The sequence begins two complete-data standard errors above θ̂, or at the run's start."""
    scaling: Scaling = "scaled"
    """`absolute` is the paper's test, which depends on the data's units."""
    max_iterations: Count = 20_000
    """The longest EM sequence that it follows."""

    def approximate(self, fitted: FittedModel) -> Approximation:
        best, size = fitted.point, len(fitted.point.theta)
        least, unit = increments(best, FORWARD_INCREMENT, self.scaling), units(best, self.scaling)
        tolerance = math.sqrt(self.epsilon) * (1 if unit is None else np.outer(unit, 1 / unit))
        jacobian, used = np.full((2, size, size), math.inf)
        unsettled, iterate = np.ones((size, size), dtype=bool), self._origin(fitted)
        for _ in range(self.max_iterations):
            offsets = iterate.theta - best.theta
            steps = np.diag(np.where(np.abs(offsets) > least, offsets, least))
            previous = jacobian.copy()
            for j in np.flatnonzero(unsettled.any(axis=0)):
                step, rows = steps[j] * best.feasible_fraction(steps[j]), unsettled[:, j]
                jacobian[rows, j] = (best.moved(step).update - best.theta)[rows] / step[j]
                used[rows, j] = abs(step[j])
            unsettled &= ~(np.abs(jacobian - previous) < tolerance)
            if not unsettled.any():
                break
            iterate = iterate.mapped()
        else:
            raise Unavailable(f"its ratios had not settled after {self.max_iterations} iterations")
        relative = used / (absolute_units(best) if unit is None else unit)
        return Approximation(
            invert(implied_information(best, jacobian)),
            jacobian=jacobian,
            median_increment=float(np.median(relative)),
        )

    def _origin(self, fitted: FittedModel) -> Point:
        best = fitted.point
        if self.origin == "start":
            return best.problem.at(fitted.start)
        offset = 2 * np.sqrt(np.diag(invert(dense(best.q_information()))))
        return best.moved(offset * best.feasible_fraction(offset))
