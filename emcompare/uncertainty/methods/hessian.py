"""Standard errors from ℓ alone, by Richardson's extrapolation of its second differences.

The functions here take a matrix whose rows are steps from θ, and give derivatives in the
coordinates u of θ + u @ steps.
"""

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.solving.problem import Point
from emcompare.uncertainty.methods import Approximation, ErrorMethod, FittedModel, invert
from emcompare.uncertainty.precision import precision
from emcompare.uncertainty.probes import calibrated_step, second_difference

_USUAL_SIZES = (3e-3, 0.05)
_USUAL_MULTIPLE = 3e9
"""The second difference of the longest step is this multiple of ℓ's rounding error, within those
limits, which are a twentieth and a quarter of a standard error. A longer step has less rounding
error and more truncation error, and this balance is a judgement."""
_LEAST_MULTIPLE, _LARGEST_SIZE = 1e4, 1.0
"""In single precision that would leave no digits. So the second difference is also at least this
multiple of the rounding error, though never more than that of one standard error."""
_CLEARANCE = 8
"""A step is kept this many times shorter than the distance to the boundary, where ℓ may go as the
log of that distance. The error of the extrapolation is then under 8⁻⁶."""


class Hessian(ErrorMethod):
    """Second differences of ℓ at h, h/2 and h/4, combined so that the error is of order h⁶.

    Its digits are estimated from the combination of order h⁴. It takes 3d(d + 1) passes.
    """

    title = "Hessian of ℓ"
    needs = ("loglik",)

    def approximate(self, fitted: FittedModel) -> Approximation:
        steps = coordinate_steps(fitted.point)
        fine, rough = (steps.T @ invert(each) @ steps for each in information(fitted.point, steps))
        return Approximation(fine, digits=precision(rough, fine))


def coordinate_steps(point: Point, stretch: float = 1.0) -> Matrix:
    """A step along each coordinate, of `stretch` times the usual length."""
    size = float(np.clip(_USUAL_MULTIPLE * point.rounding, *_USUAL_SIZES))
    size = max(size, min(_LEAST_MULTIPLE * point.rounding, _LARGEST_SIZE))
    # Any first guess will do, since calibration soon corrects it.
    guesses = np.diag(1e-2 * np.where(np.abs(point.theta) > 1e-6, np.abs(point.theta), 1e-2))
    steps = []
    for guess in guesses:
        step = calibrated_step(point, guess, size)
        steps.append(guess if step is None else step)
    return _exact(point, stretch * clear_of_boundary(point, steps))


def clear_of_boundary(point: Point, steps: list[Vector]) -> Matrix:
    """The steps, each halved until it is well clear of the boundary."""
    for step in steps:
        while step.any() and not np.isfinite(second_difference(point, _CLEARANCE * step)):
            step /= 2
    return _exact(point, np.array(steps))


def information(point: Point, steps: Matrix) -> tuple[Matrix, Matrix]:
    """Minus the Hessian of ℓ, with an error of order h⁶, and again with one of order h⁴."""
    whole, half, quarter = (_second_differences(point, steps / n) * n**2 for n in (1, 2, 4))
    rough, finer = (4 * half - whole) / 3, (4 * quarter - half) / 3
    return (16 * finer - rough) / 15, finer


def gradient(point: Point, steps: Matrix) -> Vector:
    """The score, with an error of order h⁶."""
    whole, half, quarter = (
        np.array([point.moved(h).loglik - point.moved(-h).loglik for h in steps / n]) * n / 2
        for n in (1, 2, 4)
    )
    return (64 * quarter - 20 * half + whole) / 45


def _exact(point: Point, steps: Matrix) -> Matrix:
    """The steps, rounded so that even a quarter of one can be added to θ with no rounding error."""
    return 4 * ((point.theta + steps / 4) - point.theta)


def _second_differences(point: Point, steps: Matrix) -> Matrix:
    matrix = np.diag([second_difference(point, step) for step in steps])
    for i, j in zip(*np.tril_indices(len(steps), -1), strict=True):
        both = second_difference(point, steps[i] + steps[j])
        matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
    return matrix
