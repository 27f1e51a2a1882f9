"""Textbook limited-memory BFGS (Liu and Nocedal 1989), as a rival that makes no use of EM."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated

from pydantic import Field

from emcompare.algorithms.coordinates import Coordinates
from emcompare.algorithms.memory import affordable_secants
from emcompare.algorithms.quasi_newton.path import LONG_MEMORY, Path
from emcompare.algorithms.quasi_newton.wolfe import Trial, wolfe_search
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import Count
from emcompare.parameters.transform import Transform
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.stepper import Algorithm, Step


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
            origin = Trial(0.0, point, 0.0, float(gradient.dot(direction)))
            if step := wolfe_search(origin, partial(_trial, point, transform, u, direction)):
                u, point = u + step.steplength * direction, step.point
                yield step
            elif secants:
                path.forget()  # As in L-BFGS-B, the search is tried again along the gradient.
            else:
                raise Stalled("the line search found no higher point")


def _trial(
    origin: Point, transform: Transform, u: Vector, direction: Vector, length: float
) -> Trial:
    target = u + length * direction
    point = origin.problem.at(transform.inverse(target))
    if point.loglik == -math.inf:
        return Trial(length, point, -math.inf, math.nan)
    slope = float(transform.gradient(target, point.score).dot(direction))
    return Trial(length, point, origin.rise_to(point), slope)
