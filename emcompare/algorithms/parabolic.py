"""Parabolic EM (Berlinet and Roland 2009)."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from emcompare.algorithms.safeguard import SteeredByLoglik
from emcompare.foundation.settings import Count, Positive
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step


class Parabolic(SteeredByLoglik):
    """Parabolic EM: follow the Bézier curve of three iterates while ℓ rises.

    The trials are (1 − t)²P₀ + 2t(1 − t)P₁ + t²P₂ at t = 1 + spacing·ratioⁱ (Berlinet and
    Roland 2009). Of the two map steps that end a cycle, the first gives the iterate.
    """

    title = "Parabolic EM"

    warm_up: Annotated[int, Field(ge=2)] = 10
    """Plain steps taken first."""
    spacing: Positive = 0.1
    ratio: Annotated[float, Field(gt=1, le=100)] = 1.5
    max_trials: Annotated[Count, Field(le=100)] = 50
    """The most trials along one curve."""

    def steps(self, point: Point) -> Iterator[Step]:
        older = old = point
        for _ in range(self.warm_up):
            older, old, point = old, point, point.mapped()
            yield Step(point)
        while True:
            best, reach = point, 1.0
            for trial in range(self.max_trials):
                t = 1 + self.spacing * self.ratio**trial
                theta = (
                    (1 - t) ** 2 * older.theta + 2 * t * (1 - t) * old.theta + t**2 * point.theta
                )
                proposal = point.problem.at(theta)
                if not self.holds_height(proposal, best):
                    break
                best, reach = proposal, t
            middle = best.mapped()
            yield Step(middle, reach, int(best is point))
            older, old = (point, middle) if best is point else (old, point)
            point = middle.mapped()
