"""The checks of a run's progress: whether it is still climbing, or is getting nowhere."""

import math
from collections import deque

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.rounding import rounding_of_step, rounding_of_sum
from emcompare.solving.convergence.criterion import PATIENCE, Check, Criterion, Objection
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.scale import scale_of
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Step

_WINDOW = 0.1
"""The share of the run over which ℓ must have settled. On hand-written EMs, half of this saved 8%
of the passes, but let one run in sixty end short."""
_RECORDS_PER_WINDOW = 2
"""ℓ is recorded only this often, since the algorithm itself may never ask for it."""
_STEPS_TRAVELLED = 5
"""With no ℓ, a run is getting somewhere if it has come this many times the length of its last step.
A run that circles comes only a step or two."""
_NUDGE = 1e-3
"""A relative change that is far above rounding error, and over which the map is nearly linear."""
_DRIFT_PATIENCE = 10
"""A drift is looked for once the rule's measure has failed to halve for this many iterations. It
cannot be much more, because an accelerator can lengthen its step along a drift tenfold at each
iteration. It doubles after each search that finds none, so the searches cost little."""
_TRAVELLED = 0.01
"""How far θ must move while ℓ is flat, relative to its length. It is a judgement: a change of 1%
that leaves ℓ as it was is far outside what the data determine."""
_FADING = 0.8
"""Under EM, the rise of ℓ per squared step is nearly constant. On the way into a drift, it falls at
each step to under this share. It was chosen on the EM of statsmodels' DynamicFactorMQ."""
_STEADY = 0.95
"""Steps count as a drift only while they keep this share of their length. A drift's steps shrink no
faster than θ does, so over the distance `_TRAVELLED` they lose much less."""
_MOST_PLAIN_STEPS = 100
"""It bounds the cost of one search, and so sets the slowest drift that is found."""


class Settling(Check):
    """Keep a run going while ℓ is still changing, however small its steps have become.

    EM's step in a variance shrinks with the square of that variance, and its step along a flat
    ridge is small too. So a rule on the step can be met well short of the maximum.

    We therefore ask that ℓ has hardly changed over the last tenth of the run. That window grows
    with the run, and so suits fast and slow algorithms alike. Even if the gap to the maximum
    shrinks only as 1/k after k iterations, as EM's does at a boundary, the gap is then under ten
    times that change.
    """

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion
        self._iteration, self._next_record = -1, 0
        self._records: deque[tuple[int, float]] = deque()
        """Iterations with their ℓ, the oldest first."""

    def observe(self, step: Step, measure: float) -> None:
        self._iteration += 1
        if self._iteration >= self._next_record:
            self._records.append((self._iteration, step.point.loglik))
            spacing = int(_WINDOW * self._iteration / _RECORDS_PER_WINDOW)
            self._next_record = self._iteration + max(spacing, 1)

    def objection(self, point: Point) -> Objection | None:
        records = self._records
        window_start = self._iteration - math.ceil(_WINDOW * self._iteration)
        while len(records) > 1 and records[1][0] <= window_start:
            records.popleft()
        change = abs(point.loglik - records[0][1])
        if change > self._criterion.negligible_change(point):
            return Objection("a point where ℓ is still changing")
        return None


class Stall(Check):
    """End a run that circles: the rule's measure sets no new low, and the run gets nowhere.

    Once the measure has set no new low for twice `PATIENCE` iterations, the run must get somewhere
    in each further stretch of that length.
    """

    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._criterion, self._has_loglik = criterion, "loglik" in start.problem.capabilities
        self._lowest, self._waited = math.inf, 0
        self._landmark = self._last = start

    def observe(self, step: Step, measure: float) -> None:
        point, last = step.underlying or step.point, self._last
        self._last = point
        if measure < self._lowest:
            # A run that meets the rule and is made to go on need not beat that measure.
            self._lowest = measure if measure >= self._criterion.tolerance else math.inf
            self._waited, self._landmark = 0, point
            return
        self._waited += 1
        if self._waited % PATIENCE == 0:
            if self._waited > PATIENCE and not self._has_advanced(point, last):
                raise Stalled(f"no progress in the last {PATIENCE} iterations")
            self._landmark = point

    def _has_advanced(self, point: Point, last: Point) -> bool:
        if self._has_loglik:
            return point.loglik > self._landmark.loglik + point.rounding
        length = scale_of(point).length
        travelled = length(point.theta - self._landmark.theta)
        return travelled > _STEPS_TRAVELLED * length(point.theta - last.theta)


class Degeneracy(Check):
    """End a run that the model says is heading for no proper maximum.

    The model is asked about each iterate but the start, since a poor start may look degenerate.
    """

    def __init__(self, start: Point) -> None:
        self._start, self._degeneracy = start, start.problem.model.degeneracy

    def observe(self, step: Step, measure: float) -> None:
        point = step.underlying or step.point
        if point is not self._start and (reason := self._degeneracy(point.theta)):
            raise Ended(Status.DEGENERATE, reason)


class LostStep(Check):
    """End a run whose θ is so large that the map's step is lost to rounding.

    The map x ↦ x + 1 has no fixed point, but in floating point it seems to have one at 1e17.
    """

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion

    def objection(self, point: Point) -> None:
        """Where an element is too large to show a step, the map must pull it back when it is
        nudged. Otherwise it must be one that the map never moves, even from ±1."""
        criterion, sizes = self._criterion, abs(point.theta)
        precision, tolerance = point.problem.model.map_precision, criterion.asked_tolerance
        unseen = np.maximum(rounding_of_step(1, precision) * sizes, tolerance * criterion.units)
        coarse = unseen > tolerance * (scale_of(point).units if criterion.is_scaled else 1)
        if not np.count_nonzero(coarse := coarse & (sizes > 1 / _NUDGE)):
            return
        pull = point.moved(-_NUDGE * coarse * point.theta).plain_step()
        if pull is None or not (lost := coarse & (abs(pull) < unseen)).any():
            return
        step = point.problem.at(np.where(lost, np.sign(point.theta), point.theta)).plain_step()
        if step is None or (lost := lost & (abs(step) > rounding_of_sum(0, precision))).any():
            j = int(lost.argmax())
            raise Ended(
                Status.STALLED,
                f"{point.problem.model.parameters[j]} has run to {point.theta[j]:.3g}, where the "
                "map's step is lost to rounding; there may be no fixed point",
            )


class Drift(Check):
    """End a run whose θ drifts for ever along a direction in which ℓ is flat.

    Where a scale is not identified, such as that of a factor and its loadings, some maps keep
    changing it. They have no fixed point, so no rule on θ is ever met, although ℓ has reached its
    maximum.

    Only plain steps of the map can show this. An accelerator's long steps fall off the curved ridge
    of ℓ, so along them ℓ never looks flat.
    """

    def __init__(self, start: Point, criterion: Criterion) -> None:
        self._criterion, self._patience = criterion, _DRIFT_PATIENCE
        self._highest, self._measure, self._waited = start, math.inf, 0

    def observe(self, step: Step, measure: float) -> None:
        point = step.underlying or step.point
        if point.known_loglik is not None and point.known_loglik > self._highest.loglik:
            self._highest = point
        self._waited += 1
        if measure < self._measure / 2:
            self._measure, self._waited = measure, 0
        elif self._waited >= self._patience:
            self._patience, self._waited = 2 * self._patience, 0
            end_if_drifting(self._highest, self._criterion)
            self._highest = point


def end_if_drifting(point: Point, criterion: Criterion) -> None:
    """Follow the plain map from this point, for as long as it does not behave as EM does.

    A step r of EM raises ℓ by at least ½ rᵀ I r, where I is the complete-data information. If the
    complete data tell anything of θ, that is at least the square of the step relative to θ. So on
    a true EM, two passes end the search.
    """
    # A tiny element that grows while ℓ is flat may be leaving a bound, so no unit is under 1.
    units = np.maximum(scale_of(point).values, 1)

    def length(vector: Vector) -> float:
        return float(np.linalg.norm(vector / units))

    size, rise_per_square = length(point.theta) or 1.0, math.inf
    settled, steady_steps = point, 0
    for _ in range(_MOST_PLAIN_STEPS):
        if (image := point.image()) is None:
            return
        if (step := length(point.update - point.theta) / size) < _TRAVELLED / _MOST_PLAIN_STEPS:
            return
        rise = image.loglik - point.loglik + point.rounding
        before, rise_per_square = rise_per_square, rise / step**2
        if rise_per_square >= 1 and rise_per_square > _FADING * before > 0:
            return
        # The mean of an empty component also moves while ℓ is flat, but its steps die away.
        steady = length(point.update - point.theta) > _STEADY * length(
            settled.update - settled.theta
        )
        change = abs(image.loglik - settled.loglik)
        point, steady_steps = image, steady_steps + 1
        if not steady or change > criterion.negligible_change(point):
            settled, steady_steps = point, 0
        elif (
            steady_steps >= _DRIFT_PATIENCE
            and length(point.theta - settled.theta) >= _TRAVELLED * size
        ):
            raise Ended(
                Status.STALLED,
                "ℓ has settled, but the map goes on moving θ along a direction in which ℓ is flat. "
                "Such a drift means that some parameters, often a scale, are not identified; θ is "
                "the point at which ℓ settled",
                settled,
            )
