"""Nesterov's momentum with restarts (O'Donoghue and Candès 2015)."""

import math
from collections.abc import Iterator

from emcompare.algorithms.safeguard import SteeredByLoglik, tentatively_mapped
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step


class Nesterov(SteeredByLoglik):
    """Nesterov's momentum: F(θ + β(θ − previous θ)), with β reset to 0 whenever ℓ falls."""

    title = "Nesterov"

    def steps(self, point: Point) -> Iterator[Step]:
        previous, age = point, 1.0
        while True:
            next_age = (1 + math.sqrt(1 + 4 * age**2)) / 2
            momentum = (age - 1) / next_age
            proposal = tentatively_mapped(point.moved(momentum * (point.theta - previous.theta)))
            accepted = self.accepts(proposal, point)
            previous, point = point, proposal if accepted else point.mapped()
            age = next_age if accepted else 1.0
            yield Step(point, 1 + momentum * accepted, int(not accepted))
