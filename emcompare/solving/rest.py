"""Whether a point that meets the stopping rule is one at which the plain map truly rests."""

import math

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.models.base import declared_constraints
from emcompare.parameters.edges import Edges
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stopping import Rule

_TINY = 1e-4
"""A margin below this share of its ordinary size can hide a step from the stopping rule."""
_LIFTED = 1e-5
_STEADY = 1e-5
"""A margin that the map changes by less than this share is neither growing nor shrinking."""
_CLEAR_GROWTH = 1e-3
_MOST_RETURNS = 3
"""How often an algorithm may come back to a point that it was moved on from."""
_NUDGE = 1e-3


class Rest:
    """Three things pass for rest: a step lost to rounding, a tiny margin that grows, and a saddle.

    Each is suspected from what the run has already computed, and only then probed with a pass.
    """

    def __init__(self, start: Point, rule: Rule, tolerance: float, extrapolates: bool) -> None:
        self._start, self._extrapolates = start.theta, extrapolates
        self._resolution = tolerance if rule in ("residual", "step", "max_step") else math.inf
        self._lifted: dict[int, tuple[float, int]] = {}
        """By edge: the margin to which it was last lifted, and how often it has fallen back."""
        self._saddles = 0

    def way_onward(self, point: Point) -> Point | None:
        """None at a true rest, or else the point to go on from. Raises Ended if there is none."""
        if not point.problem.has_map or (step := _step_at(point)) is None:
            return None
        self._require_resolved(point)
        onward = self._off_the_boundary(point, step)
        return onward or (self._off_the_saddle(point, step) if self._extrapolates else None)

    def _require_resolved(self, point: Point) -> None:
        """Where θ has grown too large to show a step, the map must at least pull it back."""
        sizes = np.abs(point.theta)
        if 4 * math.ulp(sizes.max()) <= self._resolution:
            return
        coarse = 4 * np.spacing(sizes) > self._resolution
        if not np.array_equal(point.theta, self._start):
            coarse &= sizes > 1000 * np.abs(self._start)
        pull = _step_at(point.moved(-_NUDGE * coarse * point.theta)) if coarse.any() else None
        if pull is not None and (lost := coarse & (np.abs(pull) < 64 * np.spacing(sizes))).any():
            j = int(lost.argmax())
            raise Ended(
                Status.STALLED,
                f"{point.problem.model.parameters[j]} has run to {point.theta[j]:.3g}, where the "
                "map's step is lost to rounding; there may be no fixed point",
            )

    def _off_the_boundary(self, point: Point, step: Vector) -> Point | None:
        """Lift the tiny margins, and keep those lifted that the map goes on widening."""
        structure = declared_constraints(point.problem.model)
        edges = Edges(structure, point.theta, self._start)
        suspects = edges.margins < _TINY * edges.units
        if not suspects.any():
            return None
        growth = np.where(edges.resolved, edges.rates(step) / edges.margins, 0.0)
        suspects &= edges.resolved | (edges.rates(point.theta - self._start) < 0)
        # EM widens a variance in proportion to its square, so a steady one is a suspect too.
        statistical = structure is not None or "loglik" in point.problem.capabilities
        suspects &= growth > (-_STEADY if statistical else _STEADY)
        lifts = np.maximum(9 * edges.margins, _LIFTED * edges.units)
        while suspects.any():
            trial, share = _feasible_lift(point, edges.step(lifts * suspects))
            if (onward := _step_at(trial)) is None:
                return None
            widened = edges.rates(onward) / (edges.margins + share * lifts)
            confirmed = suspects & (widened > np.maximum(growth / 10, 1e-12))
            if np.array_equal(confirmed, suspects):
                margins = edges.margins + share * lifts
                hopeful = self._note_lifts(suspects, edges.margins, margins, widened)
                return trial.moved(onward) if hopeful else None
            suspects = confirmed
        return None

    def _note_lifts(self, lifted: Mask, old: Vector, new: Vector, growth: Vector) -> bool:
        """Whether lifting is worth another try. Margins that keep falling back are left there."""
        hopeful = False
        for edge in np.flatnonzero(lifted).tolist():
            before, returns = self._lifted.get(edge, (0.0, 0))
            returns += bool(old[edge] < before / 2)
            self._lifted[edge] = float(new[edge]), returns
            hopeful |= returns < (_MOST_RETURNS if growth[edge] > _CLEAR_GROWTH else 1)
        if not hopeful and growth[lifted].max() > _CLEAR_GROWTH:
            raise Ended(
                Status.STALLED,
                "it keeps returning to a boundary that the plain map would leave, multiplying the "
                f"distance by {1 + growth[lifted].max():.4g} at each step",
            )
        return hopeful

    def _off_the_saddle(self, point: Point, step: Vector) -> Point | None:
        """Follow a direction that recent secants show to be unstable, for as long as it is."""
        direction = _unstable_direction(point, step)
        if direction is None or not _repels(point, direction):
            return None
        self._saddles += 1
        if self._saddles > _MOST_RETURNS:
            message = "it keeps returning to a fixed point that the plain map would leave"
            raise Ended(Status.STALLED, message)
        onward = point.moved(direction)
        for doubling in range(1, 11):
            further = point.moved(2**doubling * direction)
            if (pull := _step_at(further)) is None or pull.dot(direction) <= 0:
                break
            onward = further
        return onward


def _step_at(point: Point) -> Vector | None:
    """F(θ) − θ, or None where the map fails."""
    try:
        step = point.peek_update() - point.theta
    except (ArithmeticError, np.linalg.LinAlgError):
        return None
    return step if math.isfinite(step.sum()) else None


def _feasible_lift(point: Point, step: Vector) -> tuple[Point, float]:
    """A sum of 1 that was not declared may allow only a small part of a lift."""
    share = 1.0
    while share > 1e-12 and not point.problem.feasible(point.theta + share * step):
        share /= 10
    return point.moved(share * step), share


def _unstable_direction(point: Point, step: Vector) -> Vector | None:
    """A small step along a Ritz vector of F′ whose value exceeds 1, if there is one."""
    others = [each for each in point.problem.remembered() if each is not point]
    if not others:
        return None
    moves = np.array([each.theta for each in others]) - point.theta
    changes = np.array([each.peek_update() - each.theta for each in others]) - step
    lengths, size = np.linalg.norm(moves, axis=1), np.linalg.norm(point.theta) or 1.0
    usable = (lengths > 1e-11 * size) & np.isfinite(changes.sum(axis=1))
    if not usable.any():
        return None
    near = usable & (lengths <= max(_NUDGE * size, lengths[usable].min()))
    moves, changes = moves[near] / lengths[near, None], changes[near] / lengths[near, None]
    left, singular, basis = np.linalg.svd(moves, full_matrices=False)
    kept = singular > 1e-3 * singular[0]
    images = (left[:, kept] / singular[kept]).T @ changes
    values, vectors = np.linalg.eig(basis[kept] @ images.T)
    top = int(values.real.argmax())
    if values[top].imag or values[top].real < _STEADY:
        return None
    direction = vectors[:, top].real @ basis[kept]
    return _NUDGE * size * math.copysign(1, direction.dot(step)) * direction


def _repels(point: Point, direction: Vector) -> bool:
    """Whether ℓ rises both ways, or with no ℓ, the map carries θ further both ways."""
    for way in (direction, -direction):
        trial = point.moved(way)
        if "loglik" in point.problem.capabilities:
            if not trial.peek_loglik() > point.peek_loglik() + 100 * point.rounding:
                return False
        elif (pull := _step_at(trial)) is None or not (
            pull.dot(way)
            > max(0.5 * np.linalg.norm(pull), _STEADY * np.linalg.norm(way)) * np.linalg.norm(way)
        ):
            return False
    return True
