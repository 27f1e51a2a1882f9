"""The record of every iterate, kept as packed numbers and taken off the clock."""

import math
from array import array
from time import perf_counter

import numpy as np

from emcompare.foundation.arrays import Matrix
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

COLUMNS = (
    *("iteration", "loglik", "log_prior", "steplength", "backtracks", "passes", "seconds"),
    *("asked", "calls"),  # They give a run's cost. `calls` is not saved.
)


def uncounted_loglik(point: Point) -> tuple[float, float]:
    """ℓ and the log-prior at a point, at no cost to its run. ℓ is NaN if it cannot be had."""
    model = point.problem.model
    if "loglik" not in point.problem.capabilities or not point.feasible:
        return math.nan, 0.0
    try:
        if (known := point.known_loglik) is not None and not model.defines("log_prior"):
            return (known if math.isfinite(known) else math.nan), 0.0
        stats = point.stats if point.evaluated else model.e_step(point.theta)
        return float(model.loglik(point.theta, stats)), float(model.log_prior(point.theta))
    except Exception:  # The run itself meets this failure, and reports it.
        return math.nan, 0.0


class Recorder:
    """Collects a row per iterate, and the time that doing so took."""

    def __init__(self) -> None:
        self.overhead = 0.0
        self._values = array("d")
        self._pending: tuple[int, Step, float, float, float, float] | None = None

    def record(self, iteration: int, step: Step, started: float) -> None:
        # A row is written one step late, when the algorithm has usually made the pass it needs.
        now = perf_counter()
        self._flush()
        problem, seconds = step.point.problem, now - started - self.overhead
        passes = problem.evaluations.passes
        self._pending = (iteration, step, passes, seconds, problem.asked, problem.calls)
        self.overhead += perf_counter() - now

    def rows(self) -> Matrix:
        """The trace, with the columns of COLUMNS."""
        self._flush()
        return np.frombuffer(self._values).reshape(-1, len(COLUMNS))

    def _flush(self) -> None:
        if self._pending is not None:
            (iteration, step, *costs), self._pending = self._pending, None
            row = (*uncounted_loglik(step.point), step.steplength, step.backtracks, *costs)
            self._values.frombytes(np.array((iteration, *row), dtype=float).tobytes())
