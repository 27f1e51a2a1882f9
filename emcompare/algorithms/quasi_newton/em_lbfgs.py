"""Limited-memory BFGS whose first guess at each step is the step of EM."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from emcompare.algorithms.coordinates import Coordinates
from emcompare.algorithms.line_search import parabolic_search
from emcompare.algorithms.memory import affordable_secants
from emcompare.algorithms.quasi_newton.path import LONG_MEMORY, Path
from emcompare.algorithms.quasi_newton.subsamples import Curvature, is_large, start_on_subsample
from emcompare.algorithms.shifted_anderson import ShiftedAnderson
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import AtLeastOne, Count, Fraction, Whole
from emcompare.models.internal import closed_constraints
from emcompare.parameters.transform import Transform
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Accelerator, Step

_IDENTITY_SHARE = 0.5
"""How much of the plain gradient is added to EM's step, to move what EM has frozen at a boundary.
On the hard arena and benchmarks/own_em.py, any value from 0.3 to 1 does about equally well."""


class EmLbfgs(Accelerator):
    """Quasi-Newton EM that uses ℓ, the score and the EM step of every pass. Our default.

    Near a maximum, EM's step is I_com⁻¹∇ℓ, where I_com is the complete-data information. This is
    L-BFGS with I_com⁻¹ as its first guess at the inverse Hessian, so with an empty memory it is
    EM. It never needs that matrix, because EM's steps show what the matrix does. It descends from
    the quasi-Newton EM of Lange (1995b) and of Jamshidian and Jennrich (1997).

    It works in √θ, arcsin √θ and Cholesky factors, in which there is no boundary. But if the model
    has I_com, and no constraint lets the maximum lie on a boundary, it works in θ and replaces the
    score by I_com times EM's step. That is more nearly linear far from the maximum, and on the
    quick arena it saves over a third of the passes.

    On large data it starts on a subsample, and takes its first guess from the row scores of one.
    """

    title = "EM-LBFGS"
    needs = ("loglik", "score")

    memory: Annotated[Count, Field(le=1000)] = 10
    """The most secants held when it works in θ."""
    charted_memory: Annotated[Count, Field(le=1000)] | None = None
    """The most held in boundary-free coordinates. By default it is 60, or fewer for a long θ."""
    warm_up: Whole = 2
    """The number of EM steps that are taken first."""
    max_scaling: AtLeastOne = 2.0
    """The most by which EM's step is lengthened in directions that no secant covers."""
    growth: AtLeastOne = 2.0
    """Where ℓ is not concave along the path, each EM step is this much longer than the last."""
    reach: Fraction = 0.9
    """The largest share of the distance to the edge of the domain that a step covers."""
    max_backtracks: Whole = 4
    """After this many shorter trials, the memory is cleared and an EM step is taken."""
    subsample: bool = True
    """Whether, on large data, it takes its start and its curvature from subsamples."""

    def steps(self, point: Point) -> Iterator[Step]:
        problem = point.problem
        in_theta = problem.has_metric and not closed_constraints(problem.model)
        coordinates, warm_up = Coordinates(None if in_theta else point), self.warm_up
        if self.subsample and is_large(problem.model):
            return self._steps_on_large_data(coordinates, point, in_theta)
        if in_theta and problem.model.domain_is_known:  # There is then nothing to learn.
            return self._steps_in(coordinates, point, in_theta, warm_up)
        return self._steps_while_learning(coordinates, point, in_theta, warm_up)

    def _steps_on_large_data(
        self, coordinates: Coordinates, point: Point, in_theta: bool
    ) -> Iterator[Step]:
        """Start on a subsample, and then use its curvature for as long as that serves."""
        if (nearer := start_on_subsample(self, point)) is not point:
            yield Step(point := nearer)
        transform, curvature = coordinates.transform, Curvature(point)
        u, path = transform.forward(point.theta), Path(self.memory, len(point.theta))
        while curvature.is_useful:
            gradient = transform.gradient(u, point.score)
            path.add(u, gradient)
            if not path.imply_steps(curvature.at(point, transform, u)):
                break
            direction = path.direction(max_scaling=1.0, identity_share=0.0)[0]
            step = self._search(point, transform, u, direction, float(gradient.dot(direction)), 1.0)
            if step is None:
                break
            curvature.learn_from(step)
            u, point = u + step.steplength * direction, step.point
            yield step
        yield from self._steps_in(coordinates, point, in_theta, warm_up=0)

    def _steps_while_learning(
        self, coordinates: Coordinates, point: Point, in_theta: bool, warm_up: int
    ) -> Iterator[Step]:
        """The steps of `_steps_in`, begun again whenever an undeclared constraint is found."""
        problem = point.problem
        while True:
            for step in self._steps_in(coordinates, point, in_theta, warm_up):
                yield step
                point, last, warm_up = step.point, point, max(warm_up - 1, 0)
                if not problem.model.domain_is_known and point.loglik < last.loglik - last.rounding:
                    # Only a step of the map can lower ℓ here. So the score has led θ away from a
                    # constraint that the map enforces but that was not declared.
                    yield from ShiftedAnderson().steps(point)

    def _steps_in(
        self, coordinates: Coordinates, point: Point, in_theta: bool, warm_up: int
    ) -> Iterator[Step]:
        """Yield steps until the coordinates change, which only guessed ones do."""
        size, transform = len(point.theta), coordinates.transform
        long_memory = self.charted_memory or affordable_secants(LONG_MEMORY, size)
        path = Path(self.memory if in_theta else long_memory, size)
        # EM's steps keep to any linear constraint, such as an undeclared sum of 1. The gradient
        # does not, so it is added only where the constraints are known.
        identity_share = _IDENTITY_SHARE if coordinates.declared else 0.0
        u, stretch = transform.forward(point.theta), 1.0
        while not coordinates.learn_from_image(point.update):
            em_step = transform.step(u, point.theta, point.update)
            gradient = transform.gradient(u, point.score)
            path.add(u, gradient, em_step)
            step = None
            if not warm_up and (in_theta or gradient.dot(em_step) > 0):
                if in_theta:
                    path.imply_gradients(point.metric())
                direction, secants = path.direction(self.max_scaling, identity_share)
                length = 1.0 if secants else stretch
                if not in_theta and coordinates.learn_from_step(point, u + length * direction):
                    return
                slope = float(gradient.dot(direction))
                step = self._search(point, transform, u, direction, slope, length)
            if step:
                u = step.point.theta if in_theta else u + step.steplength * direction
                stretch = 1.0 if secants or step.backtracks else step.steplength * self.growth
            else:
                path.forget()
                step = Step(point.mapped(), 1.0, 0 if warm_up else self.max_backtracks + 1)
                u = step.point.theta if in_theta else u + em_step
                stretch, warm_up = 1.0, max(warm_up - 1, 0)
            point = step.point
            yield step

    def _search(
        self,
        point: Point,
        transform: Transform,
        u: Vector,
        direction: Vector,
        slope: float,
        length: float,
    ) -> Step | None:
        """Stay well inside the domain, then backtrack along a parabola until ℓ rises."""

        def theta_at(multiple: float) -> Vector:
            return transform.inverse(u + (direction if multiple == 1 else multiple * direction))

        if not 0 < slope < math.inf:
            return None
        if not point.problem.feasible(theta_at(length / self.reach)):
            # It is not halved at once, since a maximum on the boundary is just one full step away.
            length *= self.reach**2
            length *= point.problem.feasible_fraction(lambda t: theta_at(t * length / self.reach))
        return parabolic_search(point, theta_at, slope, length, self.max_backtracks + 1)
