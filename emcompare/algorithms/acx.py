"""Alternating cyclic extrapolation (Lepage-Saucier 2024)."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from emcompare.algorithms.safeguard import Safeguarded, residual
from emcompare.foundation.settings import NonNegative
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_MOST_BACKTRACKS = 12
"""By then the proposal has shrunk by 2⁻⁷⁸."""


class Acx(Safeguarded):
    """ACX: Σᵢ C(p, i) σⁱ Δᵢ, from the differences Δᵢ of p map steps (Lepage-Saucier 2024).

    Here σ = |Δₚ·Δₚ₋₁| / Δₚ·Δₚ. A proposal must not be much worse than the cycle's best point.
    """

    title = "ACX"

    orders: Annotated[list[Literal[2, 3]], Field(min_length=1)] = Field(default=[2, 3, 3])
    """The values of p, taken in turn."""
    slack: NonNegative | None = None
    """How far ℓ may fall at an accepted proposal. As published, the method never asks for ℓ."""

    def steps(self, point: Point) -> Iterator[Step]:
        for order in itertools.cycle(self.orders):
            orbit = [point]
            for _ in range(order):
                orbit.append(orbit[-1].mapped())
            thetas = np.array([each.theta for each in orbit])
            deltas = [np.diff(thetas, i, axis=0)[0] for i in range(order + 1)]
            sigma = abs(deltas[-1].dot(deltas[-2])) / deltas[-1].dot(deltas[-1])
            theta = np.dot([math.comb(order, i) * sigma**i for i in range(order + 1)], deltas)
            step = self._shortened(point.problem.at(theta), min(orbit[:-1], key=residual), sigma)
            if step is None:
                step = Step(orbit[-1], 1.0, _MOST_BACKTRACKS)
            point = step.point
            yield step

    def _shortened(self, proposal: Point, anchor: Point, sigma: float) -> Step | None:
        """Draw the proposal towards the cycle's best point until it is safe."""
        for backtracks in range(_MOST_BACKTRACKS):
            if proposal is not anchor and self.accepts(proposal, anchor):
                return Step(proposal, float(sigma), backtracks)
            proposal = anchor.moved((proposal.theta - anchor.theta) / 2 ** (backtracks + 1))
        return None
