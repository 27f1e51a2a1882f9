"""The one loop that drives every algorithm, so that all of them stop, fail and recover alike."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NoReturn

import numpy as np

from emcompare.errors import Infeasible, NotReal, describe_failure
from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.solving.convergence.check import Objection
from emcompare.solving.convergence.decision import ConvergenceTest
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Problem, Spent, Stalled, why_infeasible
from emcompare.solving.recovery import Recovery
from emcompare.solving.solution import Ended, Solution, Status
from emcompare.solving.stepper import Algorithm, Step
from emcompare.solving.stopping import Stop
from emcompare.solving.trace import Recorder, silent_loglik

_MOST_RESTARTS = 10
"""The plain steps after a restart double each time, so the last one is followed by about 500."""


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
        run = _Run(problem.at(start.copy()), algorithm, stop, recorder, started)
        status, message = run.finish(on_step)
        seconds = perf_counter() - started - (recorder.overhead if recorder else 0.0)
        point = run.step.point
        loglik, log_prior = silent_loglik(point)
        if reason := run.degeneracy_in_hindsight(status):
            status, message = Status.DEGENERATE, reason
    if status is Status.CONVERGED and "loglik" in model.capabilities and not math.isfinite(loglik):
        status, message = Status.LEFT_DOMAIN, "the log-likelihood is not finite at the end"
    problem.forget_points()
    counts = problem.evaluations
    return Solution(
        point.theta, status, message, run.iterations, loglik, log_prior, counts, seconds
    )


class _Run:
    def __init__(
        self,
        start: Point,
        algorithm: Algorithm,
        stop: Stop,
        recorder: Recorder | None,
        started: float,
    ) -> None:
        self.step, self.iterations, self._restarts = Step(start, math.nan), 0, 0
        self._problem, self._stop = start.problem, stop
        self._recorder, self._started = recorder, started
        self._test = ConvergenceTest(start, stop, algorithm.stochastic)
        self._recovery = Recovery(algorithm, start)

    def finish(self, on_step: Callable[[], object] | None) -> tuple[Status, str]:
        """Iterate until something ends the run, and say what that was."""
        try:
            self._iterate(on_step)
        except Ended as end:
            self.step = Step(end.point) if end.point else self.step
            return end.status, str(end)
        except Spent:
            return Status.BUDGET, f"spent the budget of {self._problem.evaluations.passes} passes"
        except Stalled as stall:
            return Status.STALLED, str(stall)
        except DOMAIN_ERRORS as failure:
            return Status.LEFT_DOMAIN, f"iteration {self.iterations + 1}: {failure}"
        except NotReal:
            raise  # Bad input, which shows only when the map is first called.
        except Exception as failure:
            return Status.ERROR, describe_failure(failure)
        finally:
            self._recovery.steps.close()

    def degeneracy_in_hindsight(self, status: Status) -> str | None:
        """Why a run that has ended was on its way to no proper maximum, if the model can tell."""
        model, theta = self._problem.model, self.step.point.theta
        if not self.iterations:  # The start is not judged until the run turns out to end there.
            return model.degeneracy(theta)
        failed = status in (Status.LEFT_DOMAIN, Status.STALLED)
        return model.why_broke_down(theta) if failed else None

    def _iterate(self, on_step: Callable[[], object] | None) -> NoReturn:
        try:
            rule_met = self._test.observe(self.step, None)
        finally:
            self._record()
        while True:
            try:
                try:
                    rule_met = self._visit(self._next_step(rule_met))
                except (Stalled, StopIteration) as stall:
                    rule_met = self._visit(self._after_stall(stall))
            except DOMAIN_ERRORS:
                hopeless = self.iterations and self.degeneracy_in_hindsight(Status.LEFT_DOMAIN)
                if hopeless or not self._recovery.fall_back():
                    raise
                rule_met = False
            if on_step:
                on_step()

    def _next_step(self, rule_met: bool) -> Step:
        if rule_met:
            objection = next(self._test.objections(self.step.point), None)
            if objection is None or objection.restart:
                return self._restart_or_end(objection)
        self._check_budget()
        return next(self._recovery.steps)

    def _after_stall(self, stall: Stalled | StopIteration) -> Step:
        """An algorithm that can go no further has converged if there is nothing left to gain."""
        point, criterion = self.step.point, self._test.criterion
        if criterion.stochastic and isinstance(stall, StopIteration):
            raise Ended(Status.CONVERGED, "settled within its Monte Carlo noise")
        if not criterion.zero_step_is_converged(point):
            self._test.explain_stall(point)
            reason = str(stall) or "the algorithm yielded no further step"
            raise Ended(Status.STALLED, f"{reason}, {criterion.why_unmet(point)}")
        restarts = (each for each in self._test.objections(point) if each.restart)
        return self._restart_or_end(next(restarts, None))

    def _restart_or_end(self, objection: Objection | None) -> Step:
        if objection is None or objection.restart is None:
            raise Ended(Status.CONVERGED, self._test.criterion.caveat())
        if self._restarts == _MOST_RESTARTS:
            raise Ended(Status.STALLED, f"it keeps returning to {objection.reason}")
        self._check_budget()
        self._restarts += 1
        self._recovery.restart(objection.restart)
        return Step(objection.restart)

    def _visit(self, step: Step) -> bool:
        """Make a step the current one, and say whether it meets the stopping rule."""
        if type(step) is not Step:
            raise TypeError(f"`steps` should yield Step(point), not a {type(step).__name__}")
        if not step.point.feasible:
            raise Infeasible(f"θ is {why_infeasible(self._problem.model, step.point.theta)}")
        previous, self.step = self.step, step
        self.iterations += 1
        try:
            rule_met = self._test.observe(step, previous.point)
        except DOMAIN_ERRORS:  # The model fails at this point, so it is no iterate after all.
            self.step, self.iterations = previous, self.iterations - 1
            raise
        finally:
            if self._recorder and self.step is step:
                self._record()
        self._recovery.note(step)
        return rule_met

    def _record(self) -> None:
        if self._recorder:
            self._recorder.record(self.iterations, self.step, self._started)

    def _check_budget(self) -> None:
        stop = self._stop
        if self.iterations >= stop.max_iterations:
            raise Ended(Status.BUDGET, f"spent the budget of {stop.max_iterations} iterations")
        if stop.max_passes and self._problem.evaluations.passes >= stop.max_passes:
            raise Ended(Status.BUDGET, f"spent the budget of {stop.max_passes} passes")
