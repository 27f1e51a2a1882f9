"""End a run whose θ is so large that the map's step is lost to rounding.

The map x ↦ x + 1 has no fixed point, but in floating point it seems to have one at 1e17.
"""

import numpy as np

from emcompare.foundation.rounding import rounding_of_step, rounding_of_sum
from emcompare.solving.convergence.check import Check
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status

_NUDGE = 1e-3
"""A relative change that is far above rounding error, and over which the map is nearly linear."""


class LostStep(Check):
    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion

    def objection(self, point: Point) -> None:
        """Where an element is too large to show a step, the map must pull it back when it is
        nudged. Otherwise it must be one that the map never moves, even from ±1."""
        precision, sizes = point.problem.model.map_precision, abs(point.theta)
        coarse = rounding_of_step(1, precision) * sizes > self._criterion.asked_tolerance
        if not np.count_nonzero(coarse := coarse & (sizes > 1 / _NUDGE)):
            return
        pull = point.moved(-_NUDGE * coarse * point.theta).peek_step()
        rounding = rounding_of_step(1, precision) * sizes
        if pull is None or not (lost := coarse & (abs(pull) < rounding)).any():
            return
        step = point.problem.at(np.where(lost, np.sign(point.theta), point.theta)).peek_step()
        if step is None or (lost := lost & (abs(step) > rounding_of_sum(0, precision))).any():
            j = int(lost.argmax())
            raise Ended(
                Status.STALLED,
                f"{point.problem.model.parameters[j]} has run to {point.theta[j]:.3g}, where the "
                "map's step is lost to rounding; there may be no fixed point",
            )
