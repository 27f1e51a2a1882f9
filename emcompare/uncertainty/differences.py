"""Numerical Jacobians (Jamshidian and Jennrich 2000, §3.1), and the increments that they use.

The increment of θⱼ is hⱼ = η × a unit, where η is the *relative increment*. The paper's unit is
max(|θⱼ|, 1), which we call `absolute` scaling. Our default, `scaled`, is a multiple of θⱼ's
standard error given the other parameters, so it follows the data's units and ignores their origin.
Where that standard error cannot be had, the scale of θ takes the place of the paper's 1.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.solving.problem import DOMAIN_ERRORS, Point
from emcompare.solving.scale import scale_of
from emcompare.uncertainty.probes import along_axis

Function = Callable[[Vector], Vector]
Scaling = Literal["scaled", "absolute"]

FORWARD_INCREMENT, RICHARDSON_INCREMENT = 1e-7, 1e-4
"""The η that the paper uses for forward differences, and for Richardson's extrapolation."""
_LARGEST_INCREMENT = 0.02
"""Rounding error may raise η this far, to a fifth of a standard error. This is a judgement."""
_STANDARD_ERRORS_PER_UNIT = 10
"""A typical estimate is about ten standard errors from zero, so the paper's η suits both units."""
_CLEARANCE = 1000
"""An increment is kept this many times shorter than the distance to the boundary, where ℓ may go
as the log of that distance. The error of Richardson's extrapolation is then about 1000⁻⁴."""
_PILOT_STEP = 0.01
"""The step, in standard errors, for a rough curvature. Any length well below 1 would serve."""
_MOST_PILOT_TRIALS = 12
_MOST_PILOT_FACTOR = 1e4
"""The most that one trial changes that step. Twelve of them reach any unit met in practice."""


def forward(function: Function, theta: Vector, increments: Vector) -> Matrix:
    """The Jacobian by forward differences, whose error is of order h."""
    at = function(theta)
    return np.column_stack([(function(theta + h) - at) / h.sum() for h in np.diag(increments)])


def central(function: Function, theta: Vector, increments: Vector) -> Matrix:
    """The Jacobian by central differences, whose error is of order h²."""
    return np.column_stack(
        [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in np.diag(increments)]
    )


def richardson(function: Function, theta: Vector, increments: Vector) -> Matrix:
    """Eq. 3: central differences at h and 2h, combined so that the error is of order h⁴."""
    near, far = (central(function, theta, factor * increments) for factor in (1, 2))
    return (4 * near - far) / 3


def units(point: Point, scaling: Scaling) -> Vector | None:
    """The `scaled` unit of each parameter, or None where the paper's unit applies."""
    if scaling == "absolute" or point.problem.model.unitless:
        return None
    if point.problem.has_metric:
        curvatures = np.abs(np.diag(dense(point.metric())))
    elif "score" in point.problem.capabilities:
        curvatures = np.array([_pilot_curvature(point, j) for j in range(len(point.theta))])
    else:
        curvatures = np.zeros_like(point.theta)
    scaled = _STANDARD_ERRORS_PER_UNIT / np.sqrt(curvatures)
    if (known := curvatures > 0).all():
        return scaled
    return np.where(known, scaled, np.maximum(np.abs(point.theta), scale_of(point).values))


def absolute_units(point: Point) -> Vector:
    """The paper's unit, max(|θⱼ|, 1) (eq. 4)."""
    return np.maximum(np.abs(point.theta), 1)


def increments(point: Point, relative: float, scaling: Scaling = "scaled") -> Vector:
    """η times each parameter's unit, shortened near the boundary."""
    unit = units(point, scaling)
    unit = absolute_units(point) if unit is None else unit
    return _clear_of_boundary(point, unit, np.full(len(unit), relative))


def default_increments(point: Point, stretch: float = 1.0) -> Vector:
    """`stretch` times the increments for Richardson's extrapolation, when the user sets no η.

    The paper's η is raised where rounding error calls for it: for functions in single precision,
    and for a parameter far from zero, such as the mean of time stamps. If θⱼ is rounded to ε of its
    unit, then η = ε^⅓ balances a central difference's two errors, which are ε/η and η².
    """
    unit = units(point, "scaled")
    unit = absolute_units(point) if unit is None else unit
    rounding = point.problem.model.precision * np.maximum(np.abs(point.theta) / unit, 1)
    relative = np.cbrt(rounding).clip(RICHARDSON_INCREMENT, _LARGEST_INCREMENT)
    return _clear_of_boundary(point, stretch * unit, relative)


def two_sided_fraction(point: Point, step: Vector) -> float:
    """The first of 1, ½, ¼, ... at which both θ + step and θ − step are feasible."""
    feasible, theta, fraction = point.problem.feasible, point.theta, 1.0
    while fraction and not (
        feasible(theta + fraction * step) and feasible(theta - fraction * step)
    ):
        fraction /= 2
    return fraction


def _clear_of_boundary(point: Point, unit: Vector, relative: Vector) -> Vector:
    """The increments, each halved until it is far shorter than the way to the boundary."""
    steps = relative * unit
    # A boundary that is over a tenth of a unit away never shortens an increment.
    for j, reach in enumerate(np.minimum(_CLEARANCE, 0.1 / relative) * steps):
        steps[j] *= two_sided_fraction(point, along_axis(point, j, reach))
    # Round them, so that θ + h and θ − h are exactly h away from θ.
    size = np.abs(point.theta)
    return np.maximum((size + steps) - size, np.spacing(size))


def _pilot_curvature(point: Point, j: int) -> float:
    """|∂²ℓ/∂θⱼ²| to a digit or so, from a difference of the score whose step adapts to it."""
    size = abs(point.theta[j]) or scale_of(point).values[j]
    step, curvature = along_axis(point, j, RICHARDSON_INCREMENT * size), 0.0
    for _ in range(_MOST_PILOT_TRIALS):
        fraction = two_sided_fraction(point, 2 * step)
        step *= fraction
        try:
            curvature = abs((point.moved(step).score[j] - point.score[j]) / step[j])
        except DOMAIN_ERRORS:
            curvature = np.nan
        if not np.isfinite(curvature):  # The step is so long that the densities have underflowed.
            step /= _MOST_PILOT_FACTOR
            continue
        factor = min(_PILOT_STEP / (step[j] * np.sqrt(curvature)), _MOST_PILOT_FACTOR)
        too_long, can_grow = factor < 0.1, factor > 10 and fraction == 1
        if not (too_long or can_grow):
            break
        step *= factor
    return curvature
