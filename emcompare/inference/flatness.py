"""The directions along which a maximum is flat, so that the data do not determine them.

The information only names suspects, since its eigenvalues depend on the parametrisation. A
direction is determined if ℓ itself falls along it as a parabola does.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.inference.active import NoMaximum
from emcompare.inference.probes import bend, calibrated, rise, rounding
from emcompare.models.shared.information import equilibrate
from emcompare.solving.problem import Point

WEAK = 1e-4
"""An eigenvalue of the information, scaled to a unit diagonal, that makes a suspect."""
_LEAST_CURVATURE = 1e-15
_VAGUE = 100
"""A parameter whose standard error given the others is this many times its size is one too."""


@dataclass(frozen=True)
class Flats:
    directions: Matrix
    """A row for each, of an ordinary length."""
    fixed: Indices
    """Coordinates which, when held, leave no flat direction."""
    one_sided: bool
    """Whether ℓ levels off towards some limit, as when the log of a rate runs to −∞."""


def vague_coordinates(point: Point, information: Matrix, exact: bool) -> Indices:
    """The flat coordinates. Noise in their rows would pass for information once it is scaled."""
    curvatures, theta = np.abs(information.diagonal()), point.theta
    suspects = ~(curvatures * (_VAGUE * theta) ** 2 > 1) if exact else np.ones(len(theta), bool)
    flat = []
    for j in np.flatnonzero(suspects).tolist():
        step = np.zeros_like(theta)
        step[j] = curvatures[j] ** -0.5 if 0 < curvatures[j] < math.inf else abs(theta[j]) + 1
        flat += [] if _curvature(point, step, j) else [j]
    return np.array(flat, dtype=np.intp)


def find_flats(point: Point, information: Matrix, vague: Indices) -> Flats:
    """Raises NoMaximum at a saddle."""
    size = len(point.theta)
    rest = np.delete(np.arange(size), vague)
    scaled, scales = equilibrate(information[np.ix_(rest, rest)])
    values, vectors = np.linalg.eigh(scaled)
    found = []
    for value, vector in zip(values[values < WEAK].tolist(), vectors.T, strict=False):
        step = np.zeros(size)
        step[rest] = vector / scales
        leading = int(rest[np.abs(vector).argmax()])
        if value < -100 * WEAK:
            raise NoMaximum(point.problem.model.parameters[leading])
        guess = max(abs(value), _LEAST_CURVATURE)
        if guess * _curvature(point, step / math.sqrt(guess), leading) <= _LEAST_CURVATURE:
            found.append(vector)
    directions = np.zeros((len(vague) + len(found), size))
    directions[range(len(vague)), vague] = np.maximum(np.abs(point.theta[vague]), 1)
    pivots = np.empty(0, dtype=np.intp)
    if found:
        directions[len(vague) :, rest] = np.array(found) / scales
        pivots = rest[qr(np.array(found), mode="r", pivoting=True)[1][: len(found)]]
    one_sided = any(_levels_off(point, each) for each in directions)
    return Flats(directions, np.append(vague, pivots), one_sided)


def _curvature(point: Point, error: Vector, leading: int) -> float:
    """The curvature of ℓ along a supposed standard error, or 0 if ℓ is no parabola there."""
    target = max(1e-5, 1000 * rounding(point))
    step = calibrated(point, math.sqrt(target) * error, target)
    if step is None:
        return 0.0
    whole, half = bend(point, step), bend(point, step / 2)
    if not 0.2 * abs(whole) < half * math.copysign(1, whole) < 0.3 * abs(whole):
        return 0.0
    if whole < 0:
        raise NoMaximum(point.problem.model.parameters[leading])
    return whole * (error[leading] / step[leading]) ** 2


def _levels_off(point: Point, direction: Vector) -> bool:
    stride = direction * (np.abs(point.theta).max() / np.abs(direction).max())
    lower, higher = sorted(rise(point, sign * stride) for sign in (1, -1))
    return abs(higher) < 1e-4 and -math.inf < lower < -1e-2
