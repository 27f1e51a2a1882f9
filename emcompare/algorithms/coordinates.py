"""The boundary-free coordinates in which our own accelerators work.

They come from the declared constraints. Where a user has declared none, they start as θ itself, and
change as the run discovers bounds. Each `learn_` method returns True if they have changed.
"""

import math

import numpy as np

from emcompare.algorithms.safeguard import tentatively_mapped
from emcompare.foundation.arrays import Indices, Vector
from emcompare.models.base import structure_of
from emcompare.models.internal import declared_constraints
from emcompare.parameters.bounds import Bounds
from emcompare.parameters.guessing import GuessedBounds
from emcompare.parameters.transform import IDENTITY, Transform
from emcompare.solving.problem import Point

_PROBED_AT_ONCE = 4
"""A linear map keeps a whole region of zeros at zero, which would look like bounds. So a probe
moves only this many elements, spread evenly over those in question."""
_FIRST_PROBES, _PASSES_PER_PROBE = 2, 15
"""Probes that find no bound are limited to the first number, and then to one in so many passes.
They then add at most 7% to the passes on a problem that has no bounds."""
_PROBE_SHARE = 1e-9
"""A probe leaves an element this share of its distance from the supposed bound."""
_MOST_FACTOR = 100
"""At a true bound, the map multiplies that distance by a factor between this and its inverse.
Elsewhere it moves the element by an ordinary step, which is about 1 / `_PROBE_SHARE` times it."""


class Coordinates:
    def __init__(self, start: Point | None, cover_implied: bool = False) -> None:
        """With no `start`, they are θ itself, and stay so. `cover_implied` is for `Transform`."""
        self.transform, self.declared = IDENTITY, False
        self._guess: GuessedBounds | None = None
        self._failed_probes = 0
        if start is None:
            return
        model = start.problem.model
        if structure := declared_constraints(model):
            self.transform, self.declared = Transform(structure.bounds, cover_implied), True
        elif start.problem.has_base_map:
            theta, image = start.theta, start.peek_update()
            self._guess = GuessedBounds(theta, image, structure_of(model), model.map_precision)

    def learn_from_image(self, image: Vector) -> bool:
        """Drop any guessed bound that the map itself has crossed."""
        return self._guess is not None and self._adopt(self._guess.after_image(image))

    def learn_from_failure(self, proposal: Vector) -> bool:
        """Adopt any possible bound that a failed proposal had crossed."""
        return self._guess is not None and self._adopt(self._guess.after_failure(proposal))

    def learn_from_step(self, origin: Point, u: Vector) -> bool:
        """If the step to `u` crosses a possible bound, find out whether that is one."""
        if self._guess is None:
            return False
        proposal = origin.problem.at(self.transform.inverse(u))
        crosses = len(self._guess.crossing(proposal.theta)) > 0
        fails = self.is_outside(proposal, origin) or (crosses and proposal.loglik == -math.inf)
        return fails and self.learn_from_failure(proposal.theta)

    def is_outside(self, proposal: Point, origin: Point) -> bool:
        """Whether a proposal is infeasible, or beyond a bound that the map could never cross.

        Many maps still return numbers beyond such a bound, so failure alone would not reveal it.
        """
        if not (self._guess and proposal.feasible):
            return not proposal.feasible
        if self._guess.breaks_a_covariance(proposal.theta):
            return True
        places = self._guess.crossing(proposal.theta)
        allowed = _FIRST_PROBES + origin.problem.asked / _PASSES_PER_PROBE
        if not len(places) or self._failed_probes > allowed:
            return False
        places = places[:: math.ceil(len(places) / _PROBED_AT_ONCE)]
        is_bound = _holds_at_bound(origin, places, (proposal.theta[places] > 1).astype(float))
        self._failed_probes += not is_bound
        return is_bound

    def outruns_the_map(self, proposal: Point, origin: Point) -> bool:
        """Whether a proposal is too bold towards a bound that the coordinates do not know of.

        A map can keep an element positive by pushing it back from zero, which no probe reveals, so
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

    def _adopt(self, bounds: Bounds | None) -> bool:
        if bounds is not None:
            self.transform = Transform(bounds)
        return bounds is not None


def _holds_at_bound(origin: Point, places: Indices, bounds: Vector) -> bool:
    """Put these elements next to 0 or 1, and see whether the map fails or leaves one there."""
    probe, distances = origin.theta.copy(), _PROBE_SHARE * (origin.theta[places] - bounds)
    probe[places] = bounds + distances
    image = tentatively_mapped(origin.problem.at(probe))
    factors = (image.theta[places] - bounds) / distances
    moderate = (factors > 1 / _MOST_FACTOR) & (factors < _MOST_FACTOR)
    return not image.feasible or bool(np.any(moderate))
