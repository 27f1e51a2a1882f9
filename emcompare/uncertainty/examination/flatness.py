"""The directions along which a maximum is flat, so that the data do not determine them.

The information only names suspects, since its eigenvalues depend on the parametrisation. A
direction is determined if ℓ itself falls along it as a parabola does.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import dense, equilibrate
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import room
from emcompare.uncertainty.examination.binding_bounds import SaddlePoint
from emcompare.uncertainty.examination.information import ObservedInformation
from emcompare.uncertainty.probes import (
    calibrated,
    loglik_change,
    noise,
    rounding,
    second_difference,
)

WEAK = 1e-4
"""An eigenvalue of the information, scaled to a unit diagonal, that makes a suspect."""
_LEAST_EXACT, _LEAST_NUMERICAL = 1e-22, 1e-15
"""A scaled curvature so small may come from the error in a flat direction alone."""
_VAGUE = 100
"""A parameter whose standard error given the others is this many times its size is one too."""
_CLEAR_OF_NOISE = 1e-3
"""A numerical curvature is believed if it is this share of that of the complete data."""
_LEVEL = 1e-4
"""ℓ is level where it changes by less."""


@dataclass(frozen=True)
class FlatDirections:
    directions: Matrix
    """A row for each, of an ordinary length."""
    fixed: Indices
    """Coordinates which, when held, leave no flat direction."""
    runaways: list[int]
    """Those along which ℓ levels off towards some limit, as when the log of a rate runs to −∞."""
    null_space_step: Vector
    """A step to another maximum, if they form a straight ridge, and otherwise zero."""


def vague_coordinates(point: Point, curvature: ObservedInformation) -> Indices:
    """The flat coordinates. Noise in their rows would pass for information once it is scaled."""
    curvatures, theta = np.abs(curvature.information.diagonal()), point.theta
    sizes = np.maximum(np.abs(theta), point.problem.model.unitless)
    clear = curvatures * (_VAGUE * sizes) ** 2 > 1
    if curvature.error is not None:
        complete = dense(point.metric()).diagonal() if point.problem.has_metric else math.inf
        clear &= curvatures > _CLEAR_OF_NOISE * complete
    flat, suspects = [], np.flatnonzero(~clear).tolist()
    target = _target(point) if suspects else 0.0
    for j in suspects:
        step = np.zeros_like(theta)
        step[j] = curvatures[j] ** -0.5 if 0 < curvatures[j] < math.inf else abs(theta[j]) + 1
        if not _curvature(point, step, j, target):
            flat.append(j)
    return np.array(flat, dtype=np.intp)


class Spectrum:
    """The eigenvectors of the scaled information, in all but its `vague` coordinates."""

    def __init__(self, curvature: ObservedInformation, vague: Indices) -> None:
        size = len(curvature.information)
        self._vague, self._rest = vague, np.delete(np.arange(size), vague)
        self._least = _LEAST_EXACT if curvature.error is None else _LEAST_NUMERICAL
        scaled, scales = equilibrate(curvature.within(self._rest).information)
        self._values, self._vectors = np.linalg.eigh(scaled)
        self._steps = np.zeros((len(self._rest), size))
        """Each eigenvector, as a row, in the point's own coordinates."""
        self._steps[:, self._rest] = self._vectors.T / scales

    def firm_covariance(self) -> Matrix:
        """The inverse of the information, within the directions that are above suspicion."""
        firm = self._values >= WEAK
        return (self._steps[firm].T / self._values[firm]) @ self._steps[firm]

    def flat(self, point: Point) -> FlatDirections | None:
        """Raises SaddlePoint at a saddle."""
        vague, target = self._vague, _target(point)
        suspects = np.flatnonzero(self._values < WEAK).tolist()
        found = [k for k in suspects if self._is_flat(point, k, target)]
        if not found and not len(vague):
            return None
        axes = np.zeros((len(vague), len(point.theta)))
        axes[range(len(vague)), vague] = np.maximum(np.abs(point.theta[vague]), 1)
        directions, fixed = np.vstack([axes, self._steps[found]]), vague
        if found:
            pivots = qr(self._vectors.T[found], mode="r", pivoting=True)[1]
            fixed = np.append(vague, self._rest[pivots[: len(found)]])
        leaders = [*vague.tolist(), *map(self._leader, found)]
        runaways = {
            j for j, way in zip(leaders, directions, strict=True) if _levels_off(point, way)
        }
        null_space_step = (
            np.zeros_like(point.theta) if runaways else _null_space_step(point, directions)
        )
        return FlatDirections(directions, fixed, sorted(runaways), null_space_step)

    def _leader(self, k: int) -> int:
        return int(self._rest[np.abs(self._vectors[:, k]).argmax()])

    def _is_flat(self, point: Point, k: int, target: float) -> bool:
        if self._values[k] < -100 * WEAK:
            raise SaddlePoint(point.problem.model.parameters[self._leader(k)])
        guess = max(abs(self._values[k]), _LEAST_NUMERICAL)
        error = self._steps[k] / math.sqrt(guess)
        return bool(guess * _curvature(point, error, self._leader(k), target) <= self._least)


def _target(point: Point) -> float:
    """The least bend of ℓ whose shape can be seen through its rounding."""
    return min(max(1e-5, 1000 * rounding(point), 300 * noise(point)), 0.05)


def _curvature(point: Point, error: Vector, leader: int, target: float) -> float:
    """The curvature of ℓ along a supposed standard error, or 0 if ℓ is no parabola there."""
    step = calibrated(point, math.sqrt(target) * error, target)
    if step is None:
        return 0.0
    whole, half = second_difference(point, step), second_difference(point, step / 2)
    if not 0.2 < half / whole < 0.3:
        return 0.0
    if whole < 0:
        raise SaddlePoint(point.problem.model.parameters[leader])
    return whole * (error[leader] / step[leader]) ** 2


def _levels_off(point: Point, direction: Vector) -> bool:
    stride = direction * (np.abs(point.theta).max() / np.abs(direction).max())
    lower, higher = sorted(loglik_change(point, sign * stride) for sign in (1, -1))
    return abs(higher) < _LEVEL and -math.inf < lower < -100 * _LEVEL


def _null_space_step(point: Point, directions: Matrix) -> Vector:
    """Some way along all the directions at once, in unequal shares so that none cancel."""
    way = np.sqrt(np.arange(1, len(directions) + 1)) @ directions
    way *= 2.5 * room(point, 10 * way)
    return way * (abs(loglik_change(point, way)) < _LEVEL**2 + rounding(point))
