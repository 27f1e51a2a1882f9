"""The quasi-Newton acceleration of Zhou, Alexander and Lange (2011)."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from emcompare.algorithms.safeguard import Safeguarded
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import Count
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step


class Zal(Safeguarded):
    """Quasi-Newton on θ − F(θ): F(θ) + V[Uᵀ(U − V)]⁻¹Uᵀ(F(θ) − θ) (Zhou et al. 2011).

    The columns of U are recent steps of the map, and those of V are the steps that followed.
    """

    title = "Quasi-Newton (ZAL)"

    secants: Count = 2
    """q, though never more than the dimension."""

    def steps(self, point: Point) -> Iterator[Step]:
        secants = min(self.secants, len(point.theta))
        pairs: deque[tuple[Vector, Vector]] = deque(maxlen=secants)
        for _ in range(secants + 2):
            previous, point = point, point.mapped()
            yield Step(point)
            pairs.append((point.theta - previous.theta, point.update - point.theta))
        while True:
            first = point.mapped()
            second = first.mapped()
            pairs.append((first.theta - point.theta, second.theta - first.theta))
            before, after = np.array(pairs).swapaxes(0, 1)
            try:
                weights = np.linalg.solve(before @ (before - after).T, before @ before[-1])
            except np.linalg.LinAlgError:
                weights = np.full(secants, np.nan)
            proposal = first.moved(weights @ after)
            accepted = self.accepts(proposal, second)
            point = proposal if accepted else second
            yield Step(point, backtracks=int(not accepted))
