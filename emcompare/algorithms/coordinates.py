"""The coordinates in which our own accelerators work, and in which a user's can work too.

They divide θ by its scale, and remove its boundary. The bounds come from the declared constraints.
Where a user has declared none, the coordinates change as the run discovers bounds.
"""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from emcompare.errors import Infeasible
from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel, declared_constraints
from emcompare.parameters.bounds import Bounds
from emcompare.parameters.transform import IDENTITY, Transform
from emcompare.solving.guessed_bounds import GuessedBounds
from emcompare.solving.problem import Point, Problem
from emcompare.solving.scale import ROUGHLY, scale_of
from emcompare.solving.stepper import Step

Steps = Callable[[Any, Point], Iterator[Step]]

_IMAGES_REMEMBERED = 16
"""As many as the points that a `Problem` remembers, so that no pass is made twice."""


class Coordinates:
    """The `transform` now in use. Each `learn_` method returns True if it has changed."""

    def __init__(self, start: Point | None, cover_implied: bool = False) -> None:
        """With no `start`, they are θ itself, and stay so. `cover_implied` is for `Transform`."""
        self.transform, self.declared = IDENTITY, False
        self._guess: GuessedBounds | None = None
        self._start, self._cover_implied = start, cover_implied
        if start is None:
            return
        self._scale = scale_of(start)
        structure = declared_constraints(start.problem.model)
        self.declared = structure is not None
        self._declared_bounds = structure.bounds if structure else Bounds.none(len(start.theta))
        if not structure and start.problem.has_base_map:
            with start.problem.charged(False):
                self._guess = GuessedBounds(start)
        self._renew()

    def learn_from_image(self, image: Vector) -> bool:
        """Drop any guessed bound that the map itself has crossed, and follow the run's scale."""
        crossed = self._guess is not None and self._guess.after_image(image)
        return (crossed or self._scale_is_stale()) and self._renew()

    def learn_from_failure(self, proposal: Vector) -> bool:
        """Adopt any possible bound that a failed proposal had crossed."""
        return self._guess is not None and self._guess.after_failure(proposal) and self._renew()

    def learn_from_step(self, origin: Point, u: Vector) -> bool:
        """If the step to `u` crosses a possible bound, find out whether that is one."""
        if self._scale_is_stale():
            return self._renew()
        if self._guess is None:
            return False
        proposal = origin.problem.at(self.transform.inverse(u))
        crosses = len(self._guess.crossed_by(proposal.theta)) > 0
        fails = self.is_outside(proposal, origin) or (crosses and proposal.loglik == -math.inf)
        return fails and self.learn_from_failure(proposal.theta)

    def is_outside(self, proposal: Point, origin: Point) -> bool:
        """Whether a proposal is infeasible, or beyond a bound that the map could never cross."""
        return not proposal.feasible or bool(self._guess and self._guess.excludes(proposal, origin))

    def outruns_the_map(self, proposal: Point, origin: Point) -> bool:
        """Whether a proposal is too bold towards a bound that the coordinates do not know of.

        A map can keep an array positive by pushing it back from zero, which no probe reveals, so
        we leave it to the map to cross zero first. And EM freezes next to a singular covariance, so
        a proposal may go only half way to a boundary that is known just from `feasible`.
        """
        if self._guess is None:
            return False
        if self._guess.turns_negative(proposal.theta):
            return True
        if not origin.problem.model.defines("feasible"):
            return False
        # Going through the coordinates puts the point back within the bounds that they do know.
        twice_as_far = self.transform.forward(2 * proposal.theta - origin.update)
        return not origin.problem.feasible(self.transform.inverse(twice_as_far))

    def _scale_is_stale(self) -> bool:
        """A change of coordinates costs an algorithm its memory, so a slight one is not made."""
        if self._start is None or self._start.problem.scale is self._scale:
            return False
        self._scale = scale_of(self._start)
        ratios = self._scale.values / self._scale_in_use
        return bool(ratios.max() > ROUGHLY * ratios.min())

    def _renew(self) -> bool:
        bounds = self._guess.bounds() if self._guess else self._declared_bounds
        self._scale_in_use = self._scale.values
        self.transform = Transform(bounds, self._cover_implied, self._scale_in_use)
        return True


def boundary_free(steps: Steps) -> Steps:
    """Decorate an algorithm's `steps`, so that it works in the coordinates of our own accelerators.

    Those are θ divided by its scale, and then √θ for what is positive, arcsin √θ for a probability
    and the Cholesky factor for a covariance. No step in them can cross a bound, and a maximum on
    the boundary is an ordinary smooth maximum. Where no constraints were declared, bounds are
    guessed as the run goes on, and `steps` is called afresh whenever the guess changes.

    Parameters
    ----------
    steps
        The method. At each point that it sees, `theta`, `update` and `score` are in the new
        coordinates, and `loglik` is as usual. There are no information matrices or batches.

    Returns
    -------
    callable
        The method that the driver calls. Its passes are counted as usual, and its results are in θ.

    Examples
    --------
    >>> import emcompare
    >>> class Bold(emcompare.Algorithm):
    ...     @emcompare.boundary_free
    ...     def steps(self, point):
    ...         while True:
    ...             point = point.moved(3 * (point.update - point.theta))
    ...             yield emcompare.Step(point)
    >>> end = emcompare.accelerate(lambda v: v / 4, 1.0, constraints="positive", method=Bold)
    >>> end.converged, end.fallbacks
    (True, 0)
    """

    @functools.wraps(steps)
    def steps_in_theta(algorithm: Any, point: Point) -> Iterator[Step]:
        coordinates = Coordinates(point)
        while True:
            model = _InCoordinates(coordinates, point)
            problem = Problem(model, seed=point.problem.seed)
            problem.rng = point.problem.rng
            for step in steps(algorithm, problem.at(model.start())):
                if type(step) is not Step:
                    yield step  # The driver explains the mistake.
                underlying = step.underlying and model.point_at(step.underlying.theta)
                step = replace(step, point=model.point_at(step.point.theta), underlying=underlying)
                yield step
                model.iterate = point = underlying or step.point
                if (image := point.known_update) is not None:
                    coordinates.learn_from_image(image)
                if coordinates.transform is not model.transform:
                    break
            else:
                return

    return steps_in_theta


class _InCoordinates(InternalModel[Point]):
    """A run's model as a function of the coordinates u. Its pass at u is the run's point there."""

    def __init__(self, coordinates: Coordinates, start: Point) -> None:
        self._coordinates, self._problem = coordinates, start.problem
        self._model, self.transform = start.problem.model, coordinates.transform
        super().__init__(self._model.data)
        self.parameters, self.precision = self._model.parameters, self._model.precision
        self.domain_is_known = self._model.domain_is_known
        self.iterate = start
        """The algorithm's latest iterate."""
        self._first = self.transform.forward(start.theta)
        self._exact = deque([(self._first, start.theta)], _IMAGES_REMEMBERED)
        """Each recent u that was made from a θ, which `inverse` would return only to rounding."""

    @property
    def capabilities(self) -> frozenset[str]:
        has_map = {"m_step"} if self._problem.has_base_map else set()
        return self._problem.capabilities & {"loglik", "score"} | has_map

    def point_at(self, u: Vector) -> Point:
        theta = next((theta for known, theta in self._exact if known is u), None)
        return self._problem.at(self.transform.inverse(u) if theta is None else theta)

    def start(self) -> Vector:
        return self._first

    def feasible(self, u: Vector) -> bool:
        if not (point := self.point_at(u)).feasible:
            self._coordinates.learn_from_failure(point.theta)
        return point.feasible

    def e_step(self, u: Vector) -> Point:
        point = self.point_at(u)
        if not point.evaluated and self._coordinates.is_outside(point, self.iterate):
            self._coordinates.learn_from_failure(point.theta)
            raise Infeasible("θ is beyond a bound that the map never crosses")
        return point

    def loglik(self, u: Vector, stats: Point) -> float:
        if stats.loglik == -math.inf:
            self._coordinates.learn_from_failure(stats.theta)
        return stats.loglik

    def score(self, u: Vector, stats: Point) -> Vector:
        return self.transform.gradient(u, stats.score)

    def m_step(self, u: Vector, stats: Point) -> Vector:
        if not stats.mapped().feasible:
            self._coordinates.learn_from_failure(stats.theta)
            return np.full_like(u, math.nan)
        image = u + self.transform.step(u, stats.theta, stats.update)
        self._exact.appendleft((image, stats.update))
        return image
