"""Standard errors from a numerical derivative of the score, or of the EM map.

The notation is that of Jamshidian and Jennrich (2000): H is the Hessian of ℓ, Q̈ is the Hessian of
Q(· | θ) at θ, and Ṁ is the Jacobian of the EM map.
"""

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.foundation.settings import Fraction
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import (
    FORWARD_INCREMENT,
    RICHARDSON_INCREMENT,
    Scaling,
    central,
    forward,
    increments,
    richardson,
)
from emcompare.uncertainty.methods.base import Approximation, ErrorMethod, FittedModel, invert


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
