"""The stopping rule as one run applies it: to that run's scale, and to its precision."""

import math

import numpy as np

from emcompare.foundation.rounding import DOUBLE, precision_name, rounding_of_step
from emcompare.solving.problem import DOMAIN_ERRORS, Point
from emcompare.solving.stopping import RULES, Stop, gain, residual

_TINY = 1e-4
"""Where all of θ is smaller than this, the default tolerance would leave it with under four right
digits. The residual is then taken relative to θ."""
_NEGLIGIBLE_CHANGE = 1e-6
"""A change in ℓ that does not matter. A run is a success if it ends within 1e-4 of the maximum, and
what is left can be ten times the last change (see settling.py). This leaves another factor of
ten."""
_CHANGE_PER_TOLERANCE = 100
"""A tolerance that is looser than the 1e-8 of `accelerate` loosens that limit in proportion."""


class Criterion:
    def __init__(self, start: Point, stop: Stop, stochastic: bool) -> None:
        self.rule, self.asked_tolerance = stop.resolve(start.problem.capabilities)
        self.tolerance = self.asked_tolerance
        """The tolerance in effect. It is raised where the user's precision cannot meet it."""
        self.stochastic = stochastic
        self.settle = stop.rule is None if stop.settle is None else stop.settle
        """Whether the run must go on for as long as ℓ can be seen to rise."""
        self.on_theta = self.rule in ("residual", "step", "max_step")
        """Whether the rule measures a step in θ, and so depends on θ's units."""
        self._model, self._start = start.problem.model, start.theta
        self._measure = RULES[self.rule].make(self.tolerance)

    def measure(self, point: Point, previous: Point | None) -> float:
        """The rule's measure at a new iterate. The rule is met if it is below `tolerance`."""
        if self.stochastic:
            return math.inf
        measure = self._measure(point, previous)
        if self._model.precision > DOUBLE or self.tolerance > self.asked_tolerance:
            self.tolerance = max(self.asked_tolerance, self._least_tolerance(point))
        if measure >= self.tolerance:
            return measure
        if self.rule == "residual":
            return self._relative_if_tiny(measure, point)
        if point is previous and self.rule != "score" and not self.zero_step_is_converged(point):
            return math.inf
        return measure

    def negligible_change(self, point: Point) -> float:
        """A change in ℓ, near this point, that is too small to keep a run going."""
        asked = _CHANGE_PER_TOLERANCE * self.asked_tolerance
        return max(_NEGLIGIBLE_CHANGE, asked) + point.rounding

    def zero_step_is_converged(self, point: Point) -> bool:
        """Whether an algorithm that can no longer move has converged, and not stalled.

        A zero step satisfies any rule on changes. So under such a rule it counts only if the point
        also meets the model's default rule.
        """
        try:
            if self.rule in ("score", "residual"):
                return self.measure(point, None) < self.tolerance
            if "score" not in point.problem.capabilities:
                return residual(point) < RULES["residual"].tolerance
            return gain(point) < (self if self.rule == "gain" else RULES["gain"]).tolerance
        except DOMAIN_ERRORS:
            return False

    def why_unmet(self, point: Point) -> str:
        """The end of the message of a run that has stalled here."""
        message = f"with the {self.rule} rule still above its tolerance"
        size = float(abs(point.theta).max())
        if self.rule == "residual" and self.tolerance < rounding_of_step(size):
            message += f", which is finer than the rounding of a θ of {size:.3g}"
        return message

    def caveat(self) -> str:
        """The message of a run that has converged. It is empty unless the tolerance was raised."""
        if self.tolerance == self.asked_tolerance:
            return ""
        return (
            f"the tolerance was raised to {self.tolerance:.2g}, the least that "
            f"{precision_name(self._model.precision)} precision can meet"
        )

    def _least_tolerance(self, point: Point) -> float:
        model = self._model
        if (model.map_precision if self.on_theta else model.precision) == DOUBLE:
            return 0.0
        if self.on_theta:
            return rounding_of_step(float(np.linalg.norm(point.theta)), model.map_precision)
        if "loglik" not in model.capabilities:
            return 0.0
        # The gain is a product of two terms that are both lost in rounding at the maximum.
        return point.rounding * (model.precision if self.rule == "gain" else 1)

    def _relative_if_tiny(self, measure: float, point: Point) -> float:
        """A θ whose free scale has collapsed has a tiny residual, however far it is from the end.

        But a map may also truly converge to zero. So a residual that is far below the tolerance,
        in the units of the start, is accepted as it is.
        """
        size = float(abs(point.theta).max())
        if not 0 < size < _TINY:
            return measure
        unit = float(np.clip(abs(self._start).max(), _TINY, 1))
        return measure / size if measure > _TINY * self.tolerance * unit else measure
