"""Textbook limited-memory BFGS (Liu and Nocedal 1989), as a rival that makes no use of EM."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, NamedTuple

from pydantic import Field

from emcompare.algorithms.coordinates import Coordinates
from emcompare.algorithms.memory import affordable_secants
from emcompare.algorithms.quasi_newton.path import LONG_MEMORY, Path
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import Count
from emcompare.parameters.transform import Transform
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.stepper import Algorithm, Step

_SUFFICIENT_RISE, _CURVATURE = 1e-4, 0.9
"""c₁ and c₂, as the book recommends them for quasi-Newton methods."""
_EXPANSION = 4.0
"""The factor by which a step that is too short is lengthened, as in Moré and Thuente (1994)."""
_MARGIN = 0.1
"""An interpolated trial keeps this share of the bracket from either end, so that it shrinks."""
_MOST_TRIALS = 40
"""Twice L-BFGS-B's limit, because a trial outside the domain tells little and costs no pass."""


class Lbfgs(Algorithm):
    """L-BFGS on ℓ and the score, with no EM (Liu and Nocedal 1989).

    It works in the same boundary-free coordinates as `em_lbfgs`, and its line search meets the
    strong Wolfe conditions. The first guess at the inverse Hessian is s·y / y·y times the identity,
    for the newest move s and fall y in the gradient. With no secant, it tries a step of length 1.
    """

    title = "L-BFGS"
    needs = ("loglik", "score")

    memory: Annotated[Count, Field(le=1000)] | None = None
    """The most secants held. By default it is 60, or fewer for a long θ, as for `em_lbfgs`."""

    def steps(self, point: Point) -> Iterator[Step]:
        size, coordinates = len(point.theta), Coordinates(point, cover_implied=True)
        memory, transform = self.memory or affordable_secants(LONG_MEMORY, size), None
        while True:
            if transform is not coordinates.transform:
                transform, path = coordinates.transform, Path(memory, size)
                u = transform.forward(point.theta)
            gradient = transform.gradient(u, point.score)
            path.add(u, gradient)
            direction, secants = path.direction(max_scaling=1.0, identity_share=1.0)
            if not secants:
                direction = gradient / math.sqrt(gradient.dot(gradient))
            if coordinates.learn_from_step(point, u + direction):
                continue
            origin = _Trial(0.0, point, 0.0, float(gradient.dot(direction)))
            if step := _wolfe_search(origin, partial(_trial, point, transform, u, direction)):
                u, point = u + step.steplength * direction, step.point
                yield step
            elif secants:
                path.forget()  # As in L-BFGS-B, the search is tried again along the gradient.
            else:
                raise Stalled("the line search found no higher point")


class _Trial(NamedTuple):
    """One point on the line."""

    length: float
    point: Point
    rise: float
    """ℓ there, less ℓ at the origin. It is −∞ outside the domain."""
    slope: float
    """The derivative of ℓ along the line."""


def _trial(
    origin: Point, transform: Transform, u: Vector, direction: Vector, length: float
) -> _Trial:
    target = u + length * direction
    point = origin.problem.at(transform.inverse(target))
    if point.loglik == -math.inf:
        return _Trial(length, point, -math.inf, math.nan)
    slope = float(transform.gradient(target, point.score).dot(direction))
    return _Trial(length, point, origin.rise_to(point), slope)


def _wolfe_search(origin: _Trial, trial_at: Callable[[float], _Trial]) -> Step | None:
    """A step where ℓ has risen enough and its slope has fallen enough, trying length 1 first.

    These are the strong Wolfe conditions (Nocedal and Wright 2006, Algorithms 3.5 and 3.6). SciPy's
    search cannot be used here. It does not expect ℓ to be −∞ outside the domain, and it takes
    differences of ℓ at face value after they have sunk below rounding error.

    If the trials run out, it is the best one that has risen enough, or else None.
    """
    if not 0 < origin.slope < math.inf:
        return None
    best, other, length, count = origin, None, 1.0, 0
    for count in range(_MOST_TRIALS):
        trial = trial_at(length)
        if trial.point is best.point:
            break
        if not trial.rise > max(_SUFFICIENT_RISE * length * origin.slope, best.rise):
            other = trial
        elif abs(trial.slope) <= _CURVATURE * origin.slope:
            return Step(trial.point, length, count)
        else:
            if trial.slope * (length - best.length) < 0:  # The peak lies back towards `best`.
                other = best
            best = trial
        length = _EXPANSION * length if other is None else _between(best, other)
    return None if best is origin else Step(best.point, best.length, count)


def _between(best: _Trial, other: _Trial) -> float:
    """The peak of the cubic through two trials and their slopes (eq. 3.59), or else the middle."""
    width, share = other.length - best.length, 0.5
    if width and math.isfinite(other.rise + other.slope):
        near, far = best.slope * width, other.slope * width
        excess = near + far - 3 * (other.rise - best.rise)
        if (square := excess * excess - near * far) >= 0 and (
            divisor := near - far + 2 * math.sqrt(square)
        ):
            share = (near + math.sqrt(square) - excess) / divisor
    return best.length + width * min(max(share, _MARGIN), 1 - _MARGIN)
