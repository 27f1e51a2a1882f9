"""The one loop that drives every algorithm, so that all of them stop and fail alike."""

import math
from dataclasses import dataclass
from enum import StrEnum
from time import perf_counter
from typing import Any

import numpy as np

from emcompare.errors import Infeasible, describe_failure
from emcompare.foundation.arrays import Vector
from emcompare.models.base import Model
from emcompare.solving.problem import Evaluations, Point, Problem, Stalled
from emcompare.solving.stepper import Algorithm, Step
from emcompare.solving.stopping import RULES, Stop, accepts_standstill
from emcompare.solving.trace import Recorder, silent_loglik

_PATIENCE = 200
"""Updates with no new low in the rule's measure, between two checks for a stall."""


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    """The stopping rule was met."""
    BUDGET = "budget"
    """The iterations or passes allowed were spent first."""
    STALLED = "stalled"
    """The algorithm stopped making progress short of the tolerance."""
    LEFT_DOMAIN = "left the domain"
    """An update gave a θ at which the model is not defined."""
    DEGENERATE = "degenerate"
    """The iterates run off to no proper maximum, as when a component collapses."""
    ERROR = "error"
    """The model or the algorithm raised an exception."""


@dataclass(frozen=True)
class Solution:
    """The end of one run. `theta` is the last feasible iterate."""

    theta: Vector
    status: Status
    message: str
    iterations: int
    loglik: float
    log_prior: float
    evaluations: Evaluations
    seconds: float

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def objective(self) -> float:
        return self.loglik + self.log_prior


def drive(
    model: Model[Any],
    algorithm: Algorithm,
    start: Vector,
    stop: Stop,
    recorder: Recorder | None = None,
    seed: int = 0,
) -> Solution:
    """Run an algorithm to its end. A failure is a Solution too, never an exception."""
    with np.errstate(all="ignore"):
        started = perf_counter()
        run = _Run(Problem(model, algorithm.base_map, seed).at(start.copy()), stop)
        try:
            status, message = run.iterate(algorithm, recorder, started)
        except Stalled as stall:
            status, message = run.judge_standstill(str(stall))
        except (ArithmeticError, np.linalg.LinAlgError) as failure:
            status, message = Status.LEFT_DOMAIN, f"update {run.iterations + 1}: {failure}"
        except Exception as failure:
            status, message = Status.ERROR, describe_failure(failure)
        seconds = perf_counter() - started - (recorder.overhead if recorder else 0.0)
        point = run.point
        loglik, log_prior = silent_loglik(point)
        if reason := run.degeneracy_in_hindsight(status):
            status, message = Status.DEGENERATE, reason
    if status is Status.CONVERGED and "loglik" in model.capabilities and not math.isfinite(loglik):
        status, message = Status.LEFT_DOMAIN, "the log-likelihood is not finite at the end"
    counts = point.problem.evaluations
    return Solution(
        point.theta, status, message, run.iterations, loglik, log_prior, counts, seconds
    )


class _Run:
    def __init__(self, start: Point, stop: Stop) -> None:
        self.point, self.iterations, self._stop = start, 0, stop
        self._rule, self._tolerance = stop.resolve(start.problem.capabilities)

    def iterate(
        self, algorithm: Algorithm, recorder: Recorder | None, started: float
    ) -> tuple[Status, str]:
        point, previous, step = self.point, None, Step(self.point, math.nan)
        model, counts, tolerance = point.problem.model, point.problem.evaluations, self._tolerance
        max_iterations, max_passes = self._stop.max_iterations, self._stop.max_passes or math.inf
        measure = None if algorithm.stochastic else RULES[self._rule].make(tolerance)
        lowest, waited, landmark = math.inf, 0, point
        can_degenerate = type(model).degeneracy is not Model.degeneracy
        steps = algorithm.steps(point)
        while True:
            actual = step.underlying or point
            try:
                if can_degenerate and previous and (reason := model.degeneracy(actual.theta)):
                    return Status.DEGENERATE, reason
                distance = measure(point, previous) if measure else math.inf
            finally:
                if recorder:
                    recorder.record(self.iterations, step, started)
            if distance < tolerance:
                if point is not previous or accepts_standstill(self._rule, tolerance, point):
                    return Status.CONVERGED, ""
                distance = math.inf
            if distance < lowest or not measure:
                lowest, waited, landmark = distance, 0, actual
            elif (waited := waited + 1) % _PATIENCE == 0:
                if waited > _PATIENCE and not _advanced(landmark, actual, point, previous):
                    raise Stalled(f"no progress in the last {_PATIENCE} updates")
                landmark = actual
            if self.iterations >= max_iterations:
                return Status.BUDGET, f"spent the budget of {max_iterations} iterations"
            if counts.passes >= max_passes:
                return Status.BUDGET, f"spent the budget of {max_passes} passes"
            try:
                step = next(steps)
            except StopIteration:
                if measure:
                    raise Stalled("the algorithm yielded no further step") from None
                return Status.CONVERGED, "settled within its Monte Carlo noise"
            if type(step) is not Step:
                raise TypeError(f"`steps` should yield Step(point), not a {type(step).__name__}")
            if not step.point.feasible:
                raise Infeasible("θ is outside the model's domain")
            previous, point = point, step.point
            self.point = point
            self.iterations += 1

    def degeneracy_in_hindsight(self, status: Status) -> str | None:
        model, theta = self.point.problem.model, self.point.theta
        if not self.iterations:  # A poor start may look degenerate, and so was not judged before.
            return model.degeneracy(theta)
        return model.breakdown(theta) if status in (Status.LEFT_DOMAIN, Status.STALLED) else None

    def judge_standstill(self, reason: str) -> tuple[Status, str]:
        try:
            if accepts_standstill(self._rule, self._tolerance, self.point):
                return Status.CONVERGED, ""
        except (ArithmeticError, np.linalg.LinAlgError):
            pass  # Where even the gain cannot be computed, the stall stands.
        return Status.STALLED, f"{reason}, with the {self._rule} rule still above its tolerance"


def _advanced(landmark: Point, actual: Point, point: Point, previous: Point | None) -> bool:
    """Whether the run has gone anywhere since `landmark`, or only circled."""
    if "loglik" in actual.problem.capabilities:
        return actual.peek_loglik() > landmark.peek_loglik() + actual.rounding
    # With no ℓ, a run that drifts has come much further than its last step is long.
    last_step = math.dist(point.theta, previous.theta) if previous and actual is point else 0
    return math.dist(actual.theta, landmark.theta) > 5 * last_step
