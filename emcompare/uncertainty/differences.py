"""Numerical Jacobians (Jamshidian and Jennrich 2000, §3.1), with increments that stay feasible."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.solving.problem import Point

Function = Callable[[Vector], Vector]
Scaling = Literal["scaled", "absolute"]

_STANDARD_ERRORS_PER_UNIT = 10
_CLEARANCE = 1000
"""An increment is kept below this fraction of the way to the boundary, where ℓ bends sharply."""


def forward(function: Function, theta: Vector, increments: Vector) -> Matrix:
    at = function(theta)
    return np.column_stack([(function(theta + h) - at) / h.sum() for h in np.diag(increments)])


def central(function: Function, theta: Vector, increments: Vector) -> Matrix:
    return np.column_stack(
        [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in np.diag(increments)]
    )


def richardson(function: Function, theta: Vector, increments: Vector) -> Matrix:
    """Eq. 3: central differences at h and 2h, combined so that the error is of order h⁴."""
    near, far = (central(function, theta, factor * increments) for factor in (1, 2))
    return (4 * near - far) / 3


def units(point: Point, scaling: Scaling) -> Vector | None:
    """A natural unit for each parameter, or None where the paper's unit of 1 applies.

    It is a multiple of the parameter's standard error given the others, so it follows the data's
    units and ignores their origin.
    """
    if scaling == "absolute" or point.problem.model.unitless:
        return None
    if not point.problem.has_metric and "score" not in point.problem.capabilities:
        curvatures = np.zeros_like(point.theta)
    elif not point.problem.has_metric:
        curvatures = np.array([_pilot_curvature(point, j) for j in range(len(point.theta))])
    else:
        curvatures = np.abs(np.diag(dense(point.metric())))
    fallback = np.maximum(np.abs(point.theta), 1)
    return np.where(curvatures > 0, _STANDARD_ERRORS_PER_UNIT / np.sqrt(curvatures), fallback)


def increments(point: Point, relative: float, scaling: Scaling = "scaled") -> Vector:
    """hⱼ = η · max(|θⱼ|, 1) (eq. 4), or η times the natural unit, halved near a boundary."""
    sizes = units(point, scaling)
    steps = relative * (np.maximum(np.abs(point.theta), 1) if sizes is None else sizes)
    for j, step in enumerate(np.diag(steps)):
        steps[j] *= room(point, min(_CLEARANCE, 0.1 / relative) * step)
    # So that θ + h and θ − h are exactly h away.
    size = np.abs(point.theta)
    return np.maximum((size + steps) - size, np.spacing(size))


def room(point: Point, step: Vector) -> float:
    """The first of 1, ½, ¼, ... at which both θ + step and θ − step are feasible."""
    feasible, share = point.problem.feasible, 1.0
    while share and not all(feasible(point.theta + sign * share * step) for sign in (1, -1)):
        share /= 2
    return share


def _pilot_curvature(point: Point, j: int) -> float:
    """|∂²ℓ/∂θⱼ²| to a digit or so, by adapting an increment to a hundredth of a standard error."""
    step, curvature = np.zeros_like(point.theta), 0.0
    step[j] = 1e-4 * (abs(point.theta[j]) or 1)
    for _ in range(12):
        share = room(point, 2 * step)
        step *= share
        curvature = abs((point.moved(step).score[j] - point.score[j]) / step[j])
        factor = min(0.01 / (step[j] * np.sqrt(curvature)), 1e4)
        if not (factor < 0.1 or (factor > 10 and share == 1)):
            break
        step *= factor
    return curvature
