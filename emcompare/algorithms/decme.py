"""Dynamic ECME (He and Liu 2012), in its two-dimensional form."""

from collections.abc import Iterator

import numpy as np

from emcompare.algorithms.safeguard import SteeredByLoglik
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Fraction
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_BISECTIONS = 10
"""They find the distance to the boundary to a thousandth of itself, and cost no pass."""


class Decme(SteeredByLoglik):
    """DECME: after each map step, maximise a quadratic in the plane of the last three iterates.

    The quadratic passes through those iterates and three probes (He and Liu 2012).
    """

    title = "DECME"

    reach: Fraction = 0.9
    """The largest share of the distance to the boundary that a probe covers."""

    def steps(self, point: Point) -> Iterator[Step]:
        previous, point = point, point.mapped()
        yield Step(point)
        while True:
            origin = point.mapped()
            plane = origin.theta - np.array([point.theta, previous.theta])
            probes = [
                self._probe(origin, plane, way) for way in np.array([[1, 0], [0, 1], [-1, 1]])
            ]
            known = [(np.array([-1.0, 0]), point), (np.array([0, -1.0]), previous), *probes]
            probes.append(self._probe(origin, plane, _stationary_point(origin, known)))
            best = max((probe for _, probe in probes), key=lambda probe: probe.loglik)
            accepted = self.accepts(best, origin)
            previous, point = point, best if accepted else origin
            yield Step(point, backtracks=int(not accepted))

    def _probe(self, origin: Point, plane: Matrix, way: Vector) -> tuple[Vector, Point]:
        """The coordinates and the point that lie along `way`, as far as the boundary allows."""
        step = way @ plane
        share = origin.feasible_fraction(step / self.reach)
        if not share:
            return np.zeros(2), origin
        for increment in share / 2 ** np.arange(1, _BISECTIONS + 1) if share < 1 else ():
            if origin.problem.feasible(origin.theta + (share + increment) * step / self.reach):
                share += increment
        return share * way, origin.moved(share * step)


def _stationary_point(origin: Point, known: list[tuple[Vector, Point]]) -> Vector:
    terms = np.array([[a, b, a * a / 2, b * b / 2, a * b] for (a, b), _ in known])
    try:
        fitted = np.linalg.solve(terms, [point.loglik - origin.loglik for _, point in known])
        return -np.linalg.solve(fitted[[[2, 4], [4, 3]]], fitted[:2])
    except np.linalg.LinAlgError:
        return np.zeros(2)
