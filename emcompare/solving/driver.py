"""The one loop that drives every algorithm, so that all of them stop, fail and recover alike."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.errors import Infeasible, InputError, NotReal, describe_failure
from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel, why_infeasible
from emcompare.solving.convergence.decision import ConvergenceTest
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Problem, Spent, Stalled, rounded_passes
from emcompare.solving.recovery import Recovery
from emcompare.solving.solution import Ended, Solution, Status
from emcompare.solving.stepper import Algorithm, Step
from emcompare.solving.stopping import Stop, distance
from emcompare.solving.trace import Recorder, uncounted_loglik

_MOST_RESTARTS = 10
"""The plain steps after a restart double each time, so the last one is followed by about 500."""
_MONTE_CARLO_ERROR = 0.01
"""How far below the maximum of ℓ a stochastic algorithm may stop. That is a seventh of a standard
error, and is also the default of `success_within`. Without ℓ, it is a share of the size of θ."""


def drive(
    model: InternalModel[Any],
    algorithm: Algorithm,
    start: Vector,
    stop: Stop,
    recorder: Recorder | None = None,
    seed: int = 0,
    *,
    ceiling: float | None = None,
    on_step: Callable[[], object] | None = None,
) -> Solution:
    """Run an algorithm to its end. A failure is a Solution too, never an exception.

    The budget in `stop` limits the passes that the algorithm asks for. The `ceiling` limits all
    the passes, including those of the stopping rule and the checks.
    """
    with np.errstate(all="ignore"):
        started = perf_counter()
        limits = stop.max_passes or math.inf, math.inf if ceiling is None else ceiling
        problem = Problem(model, algorithm.base_map, seed, *limits)
        problem.charging = False
        run = _Run(problem.at(start.copy()), algorithm, stop, recorder, started)
        status, message = run.finish(on_step)
        seconds = perf_counter() - started - (recorder.overhead if recorder else 0.0)
        point = run.step.point
        loglik, log_prior = uncounted_loglik(point)
        if reason := run.degeneracy_in_hindsight(status):
            status, message = Status.DEGENERATE, reason
    if status is Status.CONVERGED and "loglik" in model.capabilities and not math.isfinite(loglik):
        status, message = Status.LEFT_DOMAIN, "the log-likelihood is not finite at the end"
    problem.forget_points()
    counts, recovery = problem.evaluations, run.recovery
    counts.passes = rounded_passes(counts.passes)
    return Solution(
        *(point.theta, status, message, run.iterations, loglik, log_prior, counts, seconds),
        *(recovery.fallbacks, recovery.restarts, recovery.fell_back_at),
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
        self.step, self.iterations = Step(start, math.nan), 0
        self.recovery = Recovery(algorithm, start, stop.fallback)
        self._problem, self._start, self._stop = start.problem, start.theta, stop
        self._recorder, self._started = recorder, started
        self._test = ConvergenceTest(start, stop, algorithm.stochastic)

    def finish(self, on_step: Callable[[], object] | None) -> tuple[Status, str]:
        """Iterate until something ends the run, and say what that was."""
        try:
            self._iterate(on_step)
            if self._test.criterion.stochastic:
                return self._judge_stochastic_end()
            return Status.CONVERGED, self._test.criterion.caveat()
        except Ended as end:
            self.step = Step(end.point) if end.point else self.step
            return end.status, str(end)
        except Spent:
            budget = min(self._problem.budget, self._problem.ceiling)
            return Status.BUDGET, f"spent the budget of {budget:.0f} passes"
        except Stalled as stall:
            return Status.STALLED, str(stall)
        except DOMAIN_ERRORS as failure:
            return Status.LEFT_DOMAIN, f"iteration {self.iterations + 1}: {failure}"
        except NotReal:
            raise  # Bad input, which shows only when the map is first called.
        except Exception as failure:
            return Status.ERROR, describe_failure(failure)
        finally:
            self.recovery.steps.close()

    def degeneracy_in_hindsight(self, status: Status) -> str | None:
        """Why a run that has ended was on its way to no proper maximum, if the model can tell."""
        model, theta = self._problem.model, self.step.point.theta
        if not self.iterations:  # The start is not judged until the run turns out to end there.
            return model.degeneracy(theta)
        failed = status in (Status.LEFT_DOMAIN, Status.STALLED)
        return model.why_broke_down(theta) if failed else None

    def _iterate(self, on_step: Callable[[], object] | None) -> None:
        """Take steps until the run has converged. Every other end is an exception."""
        try:
            rule_met = self._test.observe(self.step, None)
        finally:
            self._record()
        stall: Stalled | StopIteration | None = None
        while True:
            try:
                step = self._next_step(rule_met) if stall is None else self._after_stall(stall)
                if step is None:
                    return
                rule_met, stall = self._visit(step), None
            except (Stalled, StopIteration) as raised:
                if stall is not None:
                    raise
                stall = raised
            except DOMAIN_ERRORS:
                if not self._fall_back():
                    raise
                rule_met, stall = False, None
            if on_step:
                on_step()

    def _next_step(self, rule_met: bool) -> Step | None:
        """The algorithm's next step, or a restart, or None if the run has converged."""
        if rule_met:
            objection = next(self._test.objections(self.step.point), None)
            if objection is None:
                return None
            if objection.restart:
                return self._restart(objection.restart, objection.reason)
        self._require_budget()
        self._problem.charging = True
        try:
            return next(self.recovery.steps)
        finally:
            self._problem.charging = False

    def _after_stall(self, stall: Stalled | StopIteration) -> Step | None:
        """An algorithm that can go no further has converged if there is nothing left to gain."""
        point, criterion = self.step.point, self._test.criterion
        if criterion.stochastic and isinstance(stall, StopIteration):
            return None
        if not criterion.zero_step_is_converged(point):
            self._test.explain_stall(point)
            reason = str(stall) or "the algorithm yielded no further step"
            raise Ended(Status.STALLED, f"{reason}, {criterion.why_unmet(point)}")
        for objection in self._test.objections(point):
            if objection.restart:
                return self._restart(objection.restart, objection.reason)
        return None

    def _restart(self, point: Point, reason: str) -> Step:
        if self.recovery.restarts == _MOST_RESTARTS:
            raise Ended(Status.STALLED, f"it keeps returning to {reason}")
        self._require_budget()
        self.recovery.restart(point)
        return Step(point)

    def _fall_back(self) -> bool:
        """Go back after the run has left the domain, unless it was heading for no maximum."""
        hopeless = self.iterations and self.degeneracy_in_hindsight(Status.LEFT_DOMAIN)
        return not hopeless and self.recovery.fall_back()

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
        except (*DOMAIN_ERRORS, Spent):  # The point cannot be judged, so it is no iterate.
            self.step, self.iterations = previous, self.iterations - 1
            raise
        finally:
            if self._recorder and self.step is step:
                self._record()
        self.recovery.note(step)
        return rule_met

    def _record(self) -> None:
        if self._recorder:
            self._recorder.record(self.iterations, self.step, self._started)

    def _require_budget(self) -> None:
        if self.iterations >= (most := self._stop.max_iterations):
            raise Ended(Status.BUDGET, f"spent the budget of {most} iterations")
        if self._problem.is_spent:
            raise Spent

    def _judge_stochastic_end(self) -> tuple[Status, str]:
        """No rule can judge noisy iterates, so see how far an exact algorithm goes on from here."""
        problem, point = self._problem, self.step.point
        unchecked = "it stopped by itself, and the model has no exact step by which to check that"
        try:
            algorithm = best_algorithm(problem.capabilities)[1]
        except InputError:
            return Status.CONVERGED, unchecked
        stop = Stop(max_iterations=self._stop.max_iterations)
        passes_left = problem.ceiling - problem.evaluations.passes
        exact = drive(problem.model, algorithm, point.theta, stop, ceiling=passes_left)
        problem.evaluations.passes += exact.evaluations.passes
        if exact.status is Status.ERROR:
            return Status.CONVERGED, unchecked
        if "loglik" in problem.capabilities:
            gap = exact.objective - sum(uncounted_loglik(point))
            allowed, place = _MONTE_CARLO_ERROR, f"{gap:.3g} below the maximum of ℓ"
        else:
            gap = distance(exact.theta, point.theta)
            size = max(float(np.linalg.norm(exact.theta)), distance(exact.theta, self._start))
            allowed, place = _MONTE_CARLO_ERROR * size, f"{gap:.3g} from the fixed point"
        if gap > allowed:
            return Status.STALLED, f"it stopped by itself, {place}"
        if not exact.converged:
            return exact.status, f"it stopped by itself, and exact steps failed: {exact.message}"
        return Status.CONVERGED, "settled within its Monte Carlo noise"
