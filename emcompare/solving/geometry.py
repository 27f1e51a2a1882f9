"""The complete-data information, carried into coordinates that have no boundary.

Next to a zero variance that information is infinite, so EM's step vanishes whatever the score. Here
it is taken a little way inside instead, which leaves every direction open.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import ascent_direction
from emcompare.parameters.chart import Chart
from emcompare.parameters.structure import Structure
from emcompare.solving.problem import Point

_LIFT = 0.4
"""The information is taken where each variance keeps this share of its ordinary root."""
_MOST_BACKTRACKS = 8


class Geometry:
    def __init__(self, closed: Structure, point: Point) -> None:
        """`closed` declares constraints whose boundaries belong to the domain."""
        ordinary = point.problem.model.ordinary_theta
        ordinary = point.theta if ordinary is None else ordinary
        self.chart = chart = Chart.of(closed, ordinary)
        scales, u = np.zeros(len(ordinary), dtype=bool), chart.to(ordinary)
        for block, place in closed.constrained:
            scales[place] = block.constraint in ("positive", "covariance")
        self._lifts = _LIFT * chart.margins(u, u) * scales[chart.bounded]

    def lower(self) -> None:
        """Lift less, since some variance has proved to be far below its ordinary size."""
        self._lifts = self._lifts / 30

    def preconditioner(self, point: Point) -> Callable[[Vector], Vector]:
        """The rule that takes a gradient to a step, both in the chart."""
        chart, problem = self.chart, point.problem
        u, least = chart.to(point.theta), np.maximum(self._lifts, chart.floors).clip(1e-75)
        margins = chart.margins(u, u)
        if "complete_information" in problem.capabilities and (margins < least).any():
            theta = chart.back(chart.with_margins(u, u, np.maximum(margins, least)))
            if problem.feasible(theta):
                solve = partial(ascent_direction, problem.model.complete_information(theta))
                return partial(chart.conjugate, chart.to(theta), solve)
        u = chart.with_margins(u, u, margins.clip(1e-75))
        return partial(chart.conjugate, u, partial(ascent_direction, point.metric()))

    def way_up(self, point: Point, least_rise: float) -> Point | None:
        """A point along the preconditioned score that is higher by at least so much, if any."""
        u = self.chart.to(point.theta)
        gradient = self.chart.pull(u, point.peek_score())
        step = self.preconditioner(point)(gradient)
        for _ in range(_MOST_BACKTRACKS):
            if not least_rise < gradient.dot(step) < math.inf:
                break
            trial = point.problem.at(self.chart.back(u + step))
            if trial.peek_loglik() > point.peek_loglik() + least_rise:
                return trial
            step = step / 4
        return None
