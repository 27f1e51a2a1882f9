"""Standard errors from ℓ alone, by Richardson's extrapolation of its second differences."""

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.solving.problem import Point
from emcompare.uncertainty.methods.base import Approximation, ErrorMethod, FittedModel, invert
from emcompare.uncertainty.precision import precision
from emcompare.uncertainty.probes import calibrated, second_difference

_BENDS = (3e-3, 0.05)
"""The longest step is a twentieth to a quarter of a standard error: more where ℓ is large."""
_CLEARANCE = 8
"""It is also within this fraction of the way to the boundary, where ℓ bends sharply."""


class Hessian(ErrorMethod):
    """Second differences of ℓ at h, h/2 and h/4, combined so that the error is of order h⁶.

    Its digits are estimated from the combination of order h⁴. It takes 3d(d + 1) passes.
    """

    title = "Hessian of ℓ"
    needs = ("loglik",)

    def approximate(self, fitted: FittedModel) -> Approximation:
        steps = coordinate_steps(fitted.point)
        fine, rough = (steps.T @ invert(each) @ steps for each in curvatures(fitted.point, steps))
        return Approximation(fine, digits=precision(rough, fine))


def coordinate_steps(point: Point) -> Matrix:
    """A step along each coordinate, as rows."""
    guesses = np.diag(1e-2 * np.where(np.abs(point.theta) > 1e-6, np.abs(point.theta), 1e-2))
    target = float(np.clip(3e9 * point.rounding, *_BENDS))
    found = (calibrated(point, guess, target) for guess in guesses)
    return cleared(point, [g if f is None else f for g, f in zip(guesses, found, strict=True)])


def cleared(point: Point, steps: list[Vector]) -> Matrix:
    """The steps, each halved until it is well clear of the boundary, and made exact in θ."""
    for step in steps:
        while step.any() and not np.isfinite(second_difference(point, _CLEARANCE * step)):
            step /= 2
    return 4 * ((point.theta + np.array(steps) / 4) - point.theta)


def curvatures(point: Point, steps: Matrix) -> tuple[Matrix, Matrix]:
    """The information in units of the steps, to order h⁶ and to order h⁴."""
    whole, half, quarter = (_differences(point, steps / n) * n**2 for n in (1, 2, 4))
    rough, finer = (4 * half - whole) / 3, (4 * quarter - half) / 3
    return (16 * finer - rough) / 15, finer


def gradient(point: Point, steps: Matrix) -> Vector:
    """The score in units of the steps."""
    whole, half, quarter = (
        np.array([point.moved(h).loglik - point.moved(-h).loglik for h in steps / n]) * n / 2
        for n in (1, 2, 4)
    )
    return (64 * quarter - 20 * half + whole) / 45


def _differences(point: Point, steps: Matrix) -> Matrix:
    matrix = np.diag([second_difference(point, step) for step in steps])
    for i, j in zip(*np.tril_indices(len(steps), -1), strict=True):
        both = second_difference(point, steps[i] + steps[j])
        matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
    return matrix
