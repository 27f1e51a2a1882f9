"""The one loop that drives every algorithm, so that all of them stop and fail alike."""

import math
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from emcompare.errors import Infeasible, NotReal, describe_failure
from emcompare.foundation.arrays import Vector
from emcompare.models.hooks import ExplainsBreakdown
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Problem, Spent, Stalled, why_infeasible
from emcompare.solving.rest import Rest
from emcompare.solving.solution import Ended, Solution, Status
from emcompare.solving.stepper import Accelerator, Algorithm, Step
from emcompare.solving.stopping import RULES, Stop, accepts_standstill, distance
from emcompare.solving.trace import Recorder, silent_loglik
from emcompare.solving.watches import AscentWatch, StallWatch

_TINY = 1e-4
"""Where all of a user's θ is smaller than this, the residual is judged beside it."""
_NOISE = 1e-16
"""A residual this small is accepted however small θ is."""
_MOST_SLIDES = 4
_LONGEST_ESCORT = 1000
"""The most plain steps that lead a run away from a point to which it came back."""


def drive(
    model: InternalModel[Any],
    algorithm: Algorithm,
    start: Vector,
    stop: Stop,
    recorder: Recorder | None = None,
    seed: int = 0,
    *,
    ceiling: int | None = None,
    on_step: Callable[[], object] | None = None,
) -> Solution:
    """Run an algorithm to its end. A failure is a Solution too, never an exception.

    Unlike the budget in `stop`, the `ceiling` on passes holds within an update as well.
    """
    with np.errstate(all="ignore"):
        started = perf_counter()
        problem = Problem(model, algorithm.base_map, seed, ceiling)
        run = _Run(problem.at(start.copy()), algorithm, stop)
        status, message = run.finish(recorder, started, on_step)
        seconds = perf_counter() - started - (recorder.overhead if recorder else 0.0)
        point = run.step.point
        loglik, log_prior = silent_loglik(point)
        if reason := run.degeneracy_in_hindsight(status):
            status, message = Status.DEGENERATE, reason
    if status is Status.CONVERGED and "loglik" in model.capabilities and not math.isfinite(loglik):
        status, message = Status.LEFT_DOMAIN, "the log-likelihood is not finite at the end"
    counts = problem.evaluations
    return Solution(
        point.theta, status, message, run.iterations, loglik, log_prior, counts, seconds
    )


class _Run:
    def __init__(self, start: Point, algorithm: Algorithm, stop: Stop) -> None:
        self.step, self.iterations, self._slides = Step(start, math.nan), 0, 0
        self._previous: Point | None = None
        self._start = start.theta
        self._algorithm, self._stop, self._problem = algorithm, stop, start.problem
        self._rule, self._tolerance = stop.resolve(start.problem.capabilities)
        self._measure = None if algorithm.stochastic else RULES[self._rule].make(self._tolerance)
        self._stall, self._ascent = StallWatch(start), AscentWatch.wanted(start, algorithm)
        self._rest = Rest(start, self._rule, self._tolerance, isinstance(algorithm, Accelerator))
        self._can_degenerate = self._problem.model.defines("degeneracy")

    def finish(
        self, recorder: Recorder | None, started: float, on_step: Callable[[], object] | None
    ) -> tuple[Status, str]:
        try:
            self._steps = self._algorithm.steps(self.step.point)
            while True:
                try:
                    measure = self._judge()
                finally:
                    if recorder:
                        recorder.record(self.iterations, self.step, started)
                self._advance(measure)
                if on_step:
                    on_step()
        except Ended as end:
            return end.status, str(end)
        except Spent:
            return Status.BUDGET, f"spent the budget of {self._problem.evaluations.passes} passes"
        except Stalled as stall:
            return Status.STALLED, str(stall)
        except DOMAIN_ERRORS as failure:
            return Status.LEFT_DOMAIN, f"update {self.iterations + 1}: {failure}"
        except NotReal:
            raise  # Bad input, which shows only when the map is first called.
        except Exception as failure:
            return Status.ERROR, describe_failure(failure)

    def degeneracy_in_hindsight(self, status: Status) -> str | None:
        model, theta = self._problem.model, self.step.point.theta
        if not self.iterations:  # A poor start may look degenerate, and so was not judged before.
            return model.degeneracy(theta)
        failed = status in (Status.LEFT_DOMAIN, Status.STALLED)
        return model.breakdown(theta) if failed and isinstance(model, ExplainsBreakdown) else None

    def _judge(self) -> float:
        """Judge the new iterate, and give the stopping rule's measure of it."""
        step, previous = self.step, self._previous
        if self._can_degenerate and previous:
            reason = self._problem.model.degeneracy((step.underlying or step.point).theta)
            if reason:
                raise Ended(Status.DEGENERATE, reason)
        measure = self._measure(step.point, previous) if self._measure else math.inf
        if self._ascent:
            self._ascent.see(step.underlying or step.point)
        if measure >= self._tolerance:
            return measure
        direct = self._rule in ("score", "residual")  # The others are met by any null step.
        if step.point is previous and not (direct or self._may_stand_still()):
            return math.inf
        if (
            self._rule == "residual"
            and not self._problem.model.map_is_verified
            and measure > _NOISE
        ):
            size = max(np.abs(step.point.theta).max(), np.abs(self._start).max())
            return measure / size if size < _TINY and self._start.any() else measure
        return measure

    def _advance(self, measure: float) -> None:
        """Take the next step, or end the run."""
        try:
            if measure < self._tolerance and not self.step.climbing:
                step = self._come_to_rest()
            else:
                if self._measure and not self.step.climbing:
                    self._stall.see(measure, self.step, self._previous)
                self._check_budget()
                step = next(self._steps)
        except StopIteration:
            if not self._measure:
                raise Ended(Status.CONVERGED, "settled within its Monte Carlo noise") from None
            step = self._stand_still("the algorithm yielded no further step")
        except Stalled as stall:
            step = self._stand_still(str(stall))
        if type(step) is not Step:
            raise TypeError(f"`steps` should yield Step(point), not a {type(step).__name__}")
        if not step.point.feasible:
            raise Infeasible(f"θ is {why_infeasible(self._problem.model, step.point.theta)}")
        self._previous, self.step = self.step.point, step
        self.iterations += 1

    def _check_budget(self) -> None:
        stop = self._stop
        if self.iterations >= stop.max_iterations:
            raise Ended(Status.BUDGET, f"spent the budget of {stop.max_iterations} iterations")
        if stop.max_passes and self._problem.evaluations.passes >= stop.max_passes:
            raise Ended(Status.BUDGET, f"spent the budget of {stop.max_passes} passes")

    def _come_to_rest(self) -> Step:
        """End as converged, or if the map would leave this point, start afresh beyond it."""
        if self._ascent and (onward := self._ascent.review(self.step.point)):
            returns = self._slides = self._slides + 1
            if returns > _MOST_SLIDES:
                raise Ended(Status.STALLED, "it keeps sliding down to a lower stationary point")
        else:
            onward, returns = self._rest.way_onward(self.step.point), self._rest.returns
        if onward is None:
            raise Ended(Status.CONVERGED)
        self._check_budget()
        self._steps, self._stall = self._afresh(onward, returns), StallWatch(onward)
        return Step(onward)

    def _afresh(self, point: Point, returns: int) -> Iterator[Step]:
        """An algorithm that came back waits while the plain map gathers speed."""
        last_step = 0.0
        for taken in range(_LONGEST_ESCORT if returns else 0):
            step = distance(point.update, point.theta)
            if taken >= 4**returns and step <= last_step:
                break
            point, last_step = point.mapped(), step
            yield Step(point, climbing=True)
        yield from self._algorithm.steps(point)

    def _stand_still(self, reason: str) -> Step:
        if not self._may_stand_still():
            if self._ascent:
                self._ascent.review(self.step.point)
            message = f"{reason}, with the {self._rule} rule still above its tolerance"
            size = np.abs(self.step.point.theta).max()
            if self._rule == "residual" and self._tolerance < 4 * math.ulp(size):
                message += f", which is finer than the rounding of a θ of {size:.3g}"
            raise Ended(Status.STALLED, message)
        return self._come_to_rest()

    def _may_stand_still(self) -> bool:
        try:
            return accepts_standstill(self._rule, self._tolerance, self.step.point)
        except DOMAIN_ERRORS:
            return False  # Where even the gain cannot be computed, a stall stands.
