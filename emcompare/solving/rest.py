"""Whether a point that meets the stopping rule is one at which the plain map truly rests."""

import math

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.models.internal import closed_constraints, declared_constraints
from emcompare.parameters.edges import Edges
from emcompare.solving.geometry import Geometry
from emcompare.solving.problem import Point
from emcompare.solving.saddles import NUDGE, STEADY, beyond_saddle, step_at
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stopping import Rule

_TINY = 1e-4
"""A margin below this share of its ordinary size can hide a step from the stopping rule."""
_SMALL = 1e-2
"""So can one below this share, if the step shrinks with its square."""
_LIFTED = 1e-5
_CLEAR_GROWTH = 1e-3
_WORTHWHILE = 5e-5
"""A rise of ℓ for which a run that has settled next to a boundary is carried on."""
_SLIGHT_RISE = 1e-6
_MOST_RETURNS = 4
"""How often an algorithm may come back to a point that it was moved on from."""


class Rest:
    """What passes for rest: a step lost to rounding, a tiny margin that still moves, and a saddle.

    Each is suspected from what the run has already computed, and only then probed with a pass.
    """

    def __init__(self, start: Point, rule: Rule, tolerance: float, extrapolates: bool) -> None:
        model, on_steps = start.problem.model, rule in ("residual", "step", "max_step")
        self._start, self._structure = start.theta, declared_constraints(model)
        self._has_loglik = "loglik" in start.problem.capabilities
        self._resolution = tolerance if on_steps else math.inf
        self._may_creep = on_steps and not model.map_is_verified and self._has_loglik
        self._on_gain = rule == "gain" and self._has_loglik and start.problem.has_metric
        self._may_be_saddle = extrapolates or not model.map_is_verified
        self._lifted: dict[tuple[int, int], tuple[float, int]] = {}
        """By edge: the margin to which it was last lifted, and how often it has fallen back."""
        self._saddles = 0
        self.returns = 0
        """How often the run had come back before, to the point that it was last moved on from."""

    def way_onward(self, point: Point) -> Point | None:
        """None at a true rest, or else the point to go on from. Raises Ended if there is none."""
        if not point.problem.has_map:
            return None
        self.returns, onward = 0, None
        if self._resolution < math.inf:
            self._require_resolved(point)
        edges = Edges(
            self._structure, point.theta, self._start, _SMALL if self._may_creep else _TINY
        )
        if edges and (step := step_at(point)) is not None:
            growth = np.where(edges.resolved, edges.rates(step) / edges.margins, 0.0)
            onward = self._off_the_boundary(point, edges, growth)
            if not onward and self._may_creep:
                onward = self._nearer_the_boundary(point, edges, growth, step)
        return (
            onward
            or self._up_the_score(point)
            or (self._off_the_saddle(point) if self._may_be_saddle else None)
        )

    def _up_the_score(self, point: Point) -> Point | None:
        """The gain, like EM, is blind to the parameters that a variance near zero has frozen."""
        if not (self._on_gain and (closed := closed_constraints(point.problem.model))):
            return None
        return Geometry(closed, point).way_up(point, _SLIGHT_RISE + 100 * point.rounding)

    def _require_resolved(self, point: Point) -> None:
        """Where θ is too large to show a step, the map must pull it back, or else never move it."""
        sizes = np.abs(point.theta)
        if 4 * math.ulp(sizes.max()) <= self._resolution:
            return
        coarse = 4 * np.spacing(sizes) > self._resolution
        pull = step_at(point.moved(-NUDGE * coarse * point.theta))
        if pull is None or not (lost := coarse & (np.abs(pull) < 64 * np.spacing(sizes))).any():
            return
        drift = step_at(point.problem.at(np.where(lost, np.sign(point.theta), point.theta)))
        if drift is None or (lost := lost & (np.abs(drift) > 1e-14)).any():
            j = int(lost.argmax())
            raise Ended(
                Status.STALLED,
                f"{point.problem.model.parameters[j]} has run to {point.theta[j]:.3g}, where the "
                "map's step is lost to rounding; there may be no fixed point",
            )

    def _off_the_boundary(self, point: Point, edges: Edges, growth: Vector) -> Point | None:
        """Lift the tiny margins, and keep those lifted that the map goes on widening."""
        suspects = abs(edges.margins) < _TINY * edges.units
        # EM widens a variance in proportion to its square, so a steady one is a suspect too.
        growing = growth > (-STEADY if self._structure or self._has_loglik else STEADY)
        # A margin that has been zero from the start is meant to be.
        suspects &= np.where(edges.resolved, growing, self._first_margins(point, edges) > 1e-16)
        lifts = np.maximum(9 * abs(edges.margins), _LIFTED * edges.units)
        while suspects.any():
            trial, share = _feasible_lift(point, edges.step(lifts * suspects))
            if (onward := step_at(trial)) is None:
                return None
            margins = edges.margins + share * lifts
            widened = edges.rates(onward) / margins
            confirmed = suspects & (widened > np.maximum(growth / 10, 1e-12))
            if np.array_equal(confirmed, suspects):
                hopeful = self._note_lifts(edges, suspects, margins, widened)
                return trial.moved(onward) if hopeful else None
            suspects = confirmed
        return None

    def _note_lifts(self, edges: Edges, lifted: Mask, margins: Vector, growth: Vector) -> bool:
        """Whether lifting is worth another try. Margins that keep falling back are left there."""
        hopeful, keys = False, edges.keys
        for edge in np.flatnonzero(lifted).tolist():
            before, returns = self._lifted.get(keys[edge], (-math.inf, 0))
            returns += bool(edges.margins[edge] < before / 2)
            self._lifted[keys[edge]] = float(margins[edge]), returns
            if returns < (_MOST_RETURNS if growth[edge] > _CLEAR_GROWTH else 1):
                hopeful, self.returns = True, max(self.returns, returns)
        if not hopeful and growth[lifted].max() > _CLEAR_GROWTH:
            raise Ended(
                Status.STALLED,
                "it keeps returning to a boundary that the plain map would leave, multiplying the "
                f"distance by {1 + growth[lifted].max():.4g} at each step",
            )
        return hopeful

    def _nearer_the_boundary(
        self, point: Point, edges: Edges, growth: Vector, step: Vector
    ) -> Point | None:
        """EM narrows a variance in proportion to its square too, so it seems to rest well short."""
        creeping = (growth < 0) & (growth > -_CLEAR_GROWTH) & (edges.margins > 0)
        creeping &= edges.margins < self._first_margins(point, edges) / 10
        creeping &= edges.rates(step) < -abs(step).max() / 20
        if not creeping.any():
            return None
        trial = point.moved(step / (-2 * growth[creeping].min()))
        higher = trial.peek_loglik() > point.peek_loglik() + _WORTHWHILE + 100 * point.rounding
        return trial if higher and step_at(trial) is not None else None

    def _off_the_saddle(self, point: Point) -> Point | None:
        if onward := beyond_saddle(point):
            self.returns, self._saddles = self._saddles, self._saddles + 1
            if self.returns == _MOST_RETURNS:
                message = "it keeps returning to a fixed point that the plain map would leave"
                raise Ended(Status.STALLED, message)
        return onward

    def _first_margins(self, point: Point, edges: Edges) -> Vector:
        return edges.margins + edges.rates(self._start - point.theta)


def _feasible_lift(point: Point, step: Vector) -> tuple[Point, float]:
    """A sum of 1 that was not declared may allow only a small part of a lift."""
    share = 1.0
    while share > 1e-12 and not point.problem.feasible(point.theta + share * step):
        share /= 10
    return point.moved(share * step), share
