"""Limited-memory BFGS in the geometry of the complete data, where EM's step is the gradient."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.algorithms.charted_lbfgs import charted_steps
from emcompare.algorithms.line_search import feasible_fraction, parabolic_search
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import times
from emcompare.foundation.kernels import kernel
from emcompare.foundation.settings import AtLeastOne, Count, Fraction, Whole
from emcompare.models.internal import closed_constraints
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Accelerator, Step


class EmLbfgs(Accelerator):
    """Quasi-Newton EM that uses ℓ, the score and the EM step of every pass. Our default.

    Near a maximum, the EM step is I_com⁻¹∇ℓ: the gradient of ℓ in the inner product of the
    complete-data information. This is L-BFGS in that inner product, so with an empty memory it
    is EM. Its secants are differences of EM steps, not of scores, because EM's map stays nearly
    linear where ℓ is far from quadratic. Whenever in doubt, it takes an EM step.

    Where declared constraints allow a maximum on the boundary, it works in √θ, arcsin √θ and
    Cholesky factors instead, in which there is no boundary.

    It descends from the quasi-Newton EM of Lange (1995b) and of Jamshidian and Jennrich (1997).
    """

    title = "EM-LBFGS"
    needs = ("loglik", "score", "complete_information|q_information")

    memory: Annotated[Count, Field(le=1000)] = 10
    """The most secants held."""
    charted_memory: Annotated[Count, Field(le=1000)] = 60
    """The same for a model with closed constraints, where many parameters may end at zero."""
    warm_up: Whole = 2
    """EM steps taken first."""
    max_scaling: AtLeastOne = 2.0
    """The most by which EM's step is lengthened in directions that no secant covers."""
    growth: AtLeastOne = 2.0
    """Where ℓ is not concave along the path, each EM step is this much longer than the last."""
    reach: Fraction = 0.9
    """The largest share of the distance to the boundary that a step covers."""
    max_backtracks: Whole = 4
    """After this many shorter trials, the memory is cleared and an EM step is taken."""

    def steps(self, point: Point) -> Iterator[Step]:
        path, stretch = _Path(self.memory, len(point.theta)), 1.0
        for _ in range(self.warm_up):
            path.restart(point)
            point = point.mapped()
            yield Step(point)
        if closed := closed_constraints(point.problem.model):
            yield from charted_steps(point, closed, self.charted_memory, self.growth)
        while True:
            direction, secants = path.direction(point, self.max_scaling)
            step = self._search(point, direction, 1.0 if secants else stretch)
            if step is None:
                path.restart(point)
                step = Step(point.mapped(), 1.0, self.max_backtracks + 1)
            stretch = 1.0 if secants or step.backtracks else step.steplength * self.growth
            point = step.point
            yield step

    def _search(self, point: Point, direction: Vector, steplength: float) -> Step | None:
        """Stay well inside the domain, then backtrack along a parabola until ℓ rises."""
        slope = float(point.score.dot(direction))
        if not slope > 0:
            return None
        if not point.problem.feasible(point.theta + steplength / self.reach * direction):
            # Not halved at once: a maximum on the boundary is just one full step away.
            steplength *= self.reach**2
            steplength *= feasible_fraction(point, steplength / self.reach * direction)

        def trial_at(length: float) -> Point:
            return point.moved(direction if length == 1 else length * direction)

        return parabolic_search(point, trial_at, slope, steplength, self.max_backtracks + 1)


class _Path:
    """The latest iterates and their EM steps, in a ring."""

    def __init__(self, memory: int, size: int) -> None:
        self._thetas, self._em_steps = np.zeros((2, memory + 1, size))
        self._newest, self._length, self._filled = -1, 0, 0

    def restart(self, point: Point) -> None:
        self._newest, self._length = -1, 0
        self._add(point)

    def direction(self, point: Point, max_scaling: float) -> tuple[Vector, int]:
        """The quasi-Newton direction at a new iterate, and how many secants went into it."""
        self._add(point)
        gradients = times(point.metric(), self._em_steps[: self._filled])
        direction = np.empty_like(point.theta)
        secants = _two_loops(
            self._thetas,
            self._em_steps,
            gradients,
            self._newest,
            self._length,
            max_scaling,
            direction,
        )
        self._length = secants + 1
        return direction, secants

    def _add(self, point: Point) -> None:
        self._newest = (self._newest + 1) % len(self._thetas)
        self._length = min(self._length + 1, len(self._thetas))
        self._filled = max(self._filled, self._newest + 1)
        self._thetas[self._newest] = point.theta
        np.subtract(point.update, point.theta, self._em_steps[self._newest])


@kernel
def _two_loops(
    thetas: Matrix,
    em_steps: Matrix,
    gradients: Matrix,
    newest: int,
    length: int,
    max_scaling: float,
    direction: Vector,
) -> int:
    """Nocedal's (1980) recursion, from the newest secant back to the first of bad curvature.

    Each secant is a move s, the fall z in EM's step, and y = I_com z. A negative index wraps
    around the ring. It fills `direction`, and returns the number of secants used.
    """
    size, secants, scaling = len(direction), 0, 1.0
    gradient, alphas, curvatures = np.empty(size), np.empty(length), np.empty(length)
    for j in range(size):
        direction[j], gradient[j] = em_steps[newest, j], gradients[newest, j]
    for age in range(length - 1):
        new, old = newest - age, newest - age - 1
        s_y, z_y, s_gradient = 0.0, 0.0, 0.0
        for j in range(size):
            s, y = thetas[new, j] - thetas[old, j], gradients[old, j] - gradients[new, j]
            s_y += s * y
            z_y += (em_steps[old, j] - em_steps[new, j]) * y
            s_gradient += s * gradient[j]
        if not s_y > 0:
            break
        if age == 0:
            scaling = min(max(s_y / z_y, 1.0), max_scaling)
        alphas[age], curvatures[age], secants = s_gradient / s_y, s_y, age + 1
        for j in range(size):
            direction[j] -= alphas[age] * (em_steps[old, j] - em_steps[new, j])
            gradient[j] -= alphas[age] * (gradients[old, j] - gradients[new, j])
    for j in range(size):
        direction[j] *= scaling
    for age in range(secants - 1, -1, -1):
        new, old = newest - age, newest - age - 1
        y_direction = 0.0
        for j in range(size):
            y_direction += (gradients[old, j] - gradients[new, j]) * direction[j]
        weight = alphas[age] - y_direction / curvatures[age]
        for j in range(size):
            direction[j] += weight * (thetas[new, j] - thetas[old, j])
    return secants
