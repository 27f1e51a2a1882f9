"""Squared extrapolation (Varadhan and Roland 2008)."""

import math
from collections.abc import Iterator
from typing import Literal

from emcompare.algorithms.safeguard import Safeguarded, tentatively_mapped
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import AtLeastOne, NonNegative
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step


class Squarem(Safeguarded):
    """SQUAREM: θ + 2a·r + a²·v from two map steps, then one more (Varadhan and Roland 2008)."""

    title = "SQUAREM"

    scheme: Literal[1, 2, 3, "S1", "S2", "S3"] = 3
    """The steplength a: −r·v/v·v, −r·r/r·v or |r|/|v|."""
    slack: NonNegative | None = 1.0
    """How far ℓ may fall at an accepted proposal. With 0, the method is monotone."""
    first_cap: AtLeastOne = 1.0
    """The first, and the least, upper limit on a."""
    cap_factor: AtLeastOne = 4.0
    """The cap grows by this when it binds, and shrinks by it when such a step is rejected."""
    stabilise_beyond: NonNegative = 0.01
    """The map is applied to the proposal if a exceeds 1 by more than this."""

    def steps(self, point: Point) -> Iterator[Step]:
        cap = self.first_cap
        while True:
            first = point.mapped()
            second = first.mapped()
            change = first.theta - point.theta
            curvature = second.theta - first.theta - change
            steplength = min(self._steplength(change, curvature), cap)
            proposal = second  # Which is what the formula gives at a = 1.
            if steplength > 1:
                proposal = point.moved(2 * steplength * change + steplength**2 * curvature)
            if steplength - 1 > self.stabilise_beyond:
                proposal = tentatively_mapped(proposal)
            rejected = not self.accepts(proposal, point)
            if rejected:
                if steplength == cap:
                    cap = max(self.first_cap, cap / self.cap_factor)
                proposal, steplength = second, 1.0
            if steplength == cap:
                cap *= self.cap_factor
            point = proposal
            yield Step(point, steplength, int(rejected))

    def _steplength(self, r: Vector, v: Vector) -> float:
        match self.scheme:
            case 1 | "S1":
                steplength = -r.dot(v) / v.dot(v)
            case 2 | "S2":
                steplength = -r.dot(r) / r.dot(v)
            case _:
                steplength = math.sqrt(r.dot(r) / v.dot(v))
        return float(steplength) if steplength > 1 else 1.0
