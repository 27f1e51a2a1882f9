"""The stopping rule as one run applies it, and the form of a check that may overrule it."""

import math
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.rounding import DOUBLE, precision_name, rounding_of_step, rounding_of_sum
from emcompare.solving.problem import DOMAIN_ERRORS, Point
from emcompare.solving.scale import ThetaScale, scale_of
from emcompare.solving.stepper import Step
from emcompare.solving.stopping import RULES, Stop, gain, residual

PATIENCE = 200
"""How many iterations a run may go without progress. It is a judgement: a shorter wait would risk
judging a run that zigzags before it gets on, and a longer one would waste passes."""
_COLLAPSED = 1e-4
"""Where all of θ has shrunk to this share of its unit, the default tolerance would leave it with
under four right digits."""
_NEGLIGIBLE_CHANGE = 1e-6
"""A change in ℓ that does not matter. A run is a success if it ends within 1e-4 of the maximum, and
what is left can be ten times the last change (see `Settling`). This leaves another factor of
ten."""
_CHANGE_PER_TOLERANCE = 100
"""A tolerance that is looser than the 1e-8 of `accelerate` loosens that limit in proportion."""
_LONG, _MOST_ALLOWANCE = 1000, 5
"""Once the tolerance is relative to a θ of over this many elements, that limit grows in proportion
too, up to the second number. That still leaves a factor of two. It was chosen on tomography."""


class Objection(NamedTuple):
    """Why a point that meets the stopping rule is not the end of the run."""

    reason: str
    """A phrase that describes the point, for the message if the run keeps returning to it."""
    restart: Point | None = None
    """Where the algorithm should start afresh. With None, it just goes on."""


class Check:
    """One way in which a run can fail, or can seem to have converged when it has not.

    A check defines the methods that it needs. Each may raise `Ended`, to end the run as a failure.
    """

    def observe(self, step: Step, measure: float) -> None:
        """Look at a new iterate, at which the stopping rule's measure is `measure`."""

    def objection(self, point: Point) -> Objection | None:
        """Examine a point that meets the stopping rule. None means that nothing is wrong."""
        return None

    def explain_stall(self, point: Point) -> None:
        """Examine a point at which the algorithm is stuck, in case the user's code is to blame."""


class Criterion:
    """A rule that a config names is applied to the letter. Otherwise the run must `settle`, and the
    residual F(θ) − θ is measured in the units of θ's scale."""

    def __init__(self, start: Point, stop: Stop, stochastic: bool) -> None:
        self.rule, self.asked_tolerance = stop.resolve(start.problem.capabilities)
        self.tolerance = self.asked_tolerance
        """The tolerance in effect. It is raised where the one asked for cannot be met."""
        self.stochastic = stochastic
        self.settle = stop.rule is None if stop.settle is None else stop.settle
        """Whether the run must go on for as long as ℓ can be seen to rise."""
        self.on_theta = self.rule in ("residual", "step", "max_step")
        """Whether the rule measures a step in θ."""
        self.is_scaled = self.settle and self.rule == "residual"
        self.units: Vector | float = 1.0
        """What each element of a step is divided by, before its length is taken."""
        self._model, self._measure = start.problem.model, RULES[self.rule].make(self.tolerance)
        self._scale: ThetaScale | None = None
        self._halved_to, self._waited = math.inf, 0
        self.is_slow = False
        """Whether the residual has ever failed to halve in `PATIENCE` iterations."""
        self._is_relative = False
        """Whether the tolerance has become relative to the length of θ."""

    def measure(self, point: Point, previous: Point | None) -> float:
        """The rule's measure at a new iterate. The rule is met if it is below `tolerance`."""
        if self.stochastic:
            return math.inf
        measure = self._residual(point) if self.is_scaled else self._measure(point, previous)
        if self._model.precision > DOUBLE or self.tolerance > self.asked_tolerance:
            self.tolerance = max(self.asked_tolerance, self._least_tolerance(point))
        if self._is_relative:
            self.tolerance = max(self.tolerance, self.asked_tolerance * self.length(point.theta))
        if measure >= self.tolerance:
            return measure
        if self.is_scaled:
            return self._relative_if_collapsed(measure, point)
        stood_still = point is previous and self.rule not in ("score", "residual")
        return math.inf if stood_still and not self.zero_step_is_converged(point) else measure

    def length(self, vector: Vector) -> float:
        """The length of θ, or of a step in θ, in the units in which the rule measures it."""
        vector = vector / self.units
        return math.sqrt(vector.dot(vector))

    def negligible_change(self, point: Point) -> float:
        """A change in ℓ, near this point, that is too small to keep a run going."""
        asked = _CHANGE_PER_TOLERANCE * self.asked_tolerance
        allowance = min(len(point.theta) / _LONG, _MOST_ALLOWANCE) if self._is_relative else 1
        return max(_NEGLIGIBLE_CHANGE * max(allowance, 1), asked) + point.rounding

    def zero_step_is_converged(self, point: Point) -> bool:
        """Whether an algorithm that can no longer move has converged, and not stalled.

        A zero step satisfies any rule on changes. So under such a rule it counts only if the point
        also meets the model's default rule.
        """
        try:
            # An element that is nothing but rounding error may have been given a scale to match.
            if self.is_scaled and residual(point) < rounding_of_step(abs(point.theta).max()):
                return True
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
        if self.rule == "residual" and not self.settle and self.tolerance < rounding_of_step(size):
            message += f", which is finer than the rounding of a θ of {size:.3g}"
        return message

    def caveat(self) -> str:
        """The message of a run that has converged. It is empty unless the tolerance was raised."""
        if self.tolerance == self.asked_tolerance:
            return ""
        raised, precision = (
            f"the tolerance was raised to {self.tolerance:.2g}",
            self._model.precision,
        )
        if precision > DOUBLE:
            return f"{raised}, the least that {precision_name(precision)} precision can meet"
        return f"{raised}, in proportion to θ, since ℓ had settled and the steps shrank very slowly"

    def _residual(self, point: Point) -> float:
        """The length of F(θ) − θ in the units of the scale.

        On a long θ, such as an image, it can go on falling very slowly long after ℓ has reached its
        maximum. If ℓ is there to confirm that, the tolerance then becomes relative to θ's length.
        """
        if point.problem.scale is not self._scale or self._scale is None:
            self._scale = scale = scale_of(point)
            # No element is asked for digits that rounding error has taken.
            units = np.maximum(scale.units, rounding_of_sum(0) * scale.sizes / self.asked_tolerance)
            self.units = units if np.count_nonzero(units != 1) else 1.0
        is_plain = isinstance(self.units, float)
        measure = residual(point) if is_plain else self.length(point.update - point.theta)
        self._waited += 1
        if measure < self._halved_to / 2:
            self._halved_to, self._waited = measure, 0
        elif self._waited == PATIENCE:
            self.is_slow, self._is_relative = True, "loglik" in point.problem.capabilities
        return measure

    def _least_tolerance(self, point: Point) -> float:
        model = self._model
        if (model.map_precision if self.on_theta else model.precision) == DOUBLE:
            return 0.0
        if self.on_theta:
            return rounding_of_step(self.length(point.theta), model.map_precision)
        if "loglik" not in model.capabilities:
            return 0.0
        # The gain is a product of two terms that are both lost in rounding at the maximum.
        return point.rounding * (model.precision if self.rule == "gain" else 1)

    def _relative_if_collapsed(self, measure: float, point: Point) -> float:
        """A θ whose free scale has collapsed has a tiny residual, however far it is from the end.

        But a map may also truly converge to zero. So a residual that is far below the tolerance is
        accepted as it is.
        """
        size = float(abs(point.theta / self.units).max())
        collapsed = 0 < size < _COLLAPSED and measure > _COLLAPSED * self.tolerance
        return measure / size if collapsed else measure
