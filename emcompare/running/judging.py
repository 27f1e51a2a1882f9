"""Find the best maximum of each problem, and judge every run against it.

Runs that come from a baseline have no θ, and were judged against the baseline's own maximum. That
maximum stands unless a new run is higher.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emcompare.config.plan import CasePlan
from emcompare.config.schema import CaseConfig
from emcompare.foundation.arrays import Matrix
from emcompare.maxima.confirmation import confirm_for_experiment, polish
from emcompare.maxima.description import describe
from emcompare.maxima.ranking import SAME_MAXIMUM, FinishedRun
from emcompare.results.diff import STORED_PRECISION, moved
from emcompare.results.schema import Best, Kind, Outcome, Run
from emcompare.running.baseline import Stored
from emcompare.running.jobs import Finished, Slot
from emcompare.solving.problem import rounded_passes
from emcompare.solving.solution import Solution, Status
from emcompare.solving.trace import COLUMNS
from emcompare.uncertainty.examination.maximum import Maximum


class Judge:
    """The runs on one replicate of a case, and the best maximum that they lead to.

    `perform` makes runs. It is called for those stored runs that turn out not to be reusable, which
    then move from `stored` to `finished`.
    """

    best: Best
    maximum: Maximum | None = None
    """The point itself. It is None if the baseline's maximum stands, since its θ is not stored."""

    def __init__(
        self,
        plan: CasePlan,
        replicate: int,
        finished: Mapping[Slot, Finished],
        stored: Mapping[Slot, Stored],
        perform: Callable[[list[Slot]], Mapping[Slot, Finished]],
    ) -> None:
        self.finished, self.stored = dict(finished), dict(stored)
        self._plan, self._perform, self._model = plan, perform, plan.instances[replicate].model
        self._with_errors = bool(plan.standard_errors) and replicate == 0
        self._could_rise = {
            run.objective: run.outcome is Outcome.SHORT
            for run in (each.run for each in stored.values())
            if run.outcome in (Outcome.SHORT, Outcome.STATIONARY)
        }
        if not self.stored:
            self._find_maximum()
        elif self._stored_maximum_stands():
            self.best = self.highest_stored.best.model_copy(deep=True)
        else:
            # With one run that leads to the stored maximum, the new runs lead to the best of all.
            self._run_again([min(self.stored, key=lambda slot: _promise(self.stored[slot].run))])
            self._find_maximum()
        while unfit := [slot for slot, each in self.stored.items() if not self._can_judge(each)]:
            self._run_again(unfit)
            if self.maximum is not None:
                self._find_maximum()

    @property
    def highest_stored(self) -> Stored:
        return max(self.stored.values(), key=lambda each: _height(each.best))

    def outcome(self, solution: Solution, stochastic: bool) -> Outcome:
        """A converged run succeeded if its ℓ is within `success_within` of the maximum's.

        Comparing ℓ makes a switch of labels irrelevant. A map with no ℓ is compared by θ.
        """
        if stochastic and solution.status is Status.STALLED:  # It ended by its own rule.
            return Outcome.SHORT
        if not solution.converged:
            return Outcome.BUDGET if solution.status is Status.BUDGET else Outcome.FAILURE
        if "loglik" not in self._model.capabilities and self.maximum is not None:
            distance = np.linalg.norm(self._model.canonical(solution.theta) - self.maximum.theta)
            same = distance <= SAME_MAXIMUM * (1 + np.linalg.norm(self.maximum.theta))
            return Outcome.BEST if same else Outcome.STATIONARY
        if abs(solution.objective - self.best.objective) <= self._plan.config.success_within:
            return Outcome.STATIONARY if self.best.kind is Kind.SADDLE else Outcome.BEST
        return Outcome.SHORT if self._still_rises(solution) else Outcome.STATIONARY

    def costs(self, run: Run, trace: Matrix) -> dict[str, float | None]:
        """The fields of a new run that say what it cost to come near the maximum."""

        def cost(level: float, column: str) -> float | None:
            row = self._first_within(level, run, trace)
            return None if row is None else rounded_passes(trace[row, COLUMNS.index(column)])

        config = self._plan.config
        costs = {"cost": cost(config.cost_level, "asked")}
        if config.coarse_cost_level:
            costs["coarse_cost"] = cost(config.coarse_cost_level, "asked")
        if self._model.separate_functions:
            costs["cost_in_calls"] = cost(config.cost_level, "calls")
        return costs

    def gaps(self, trace: Matrix) -> Matrix:
        """Δℓ at each iterate of a new run."""
        objective = trace[:, COLUMNS.index("loglik")] + trace[:, COLUMNS.index("log_prior")]
        return np.abs(self.best.objective - objective)

    def rejudged(self, stored: Stored) -> dict[str, Any]:
        """The fields of a stored run that change, if its own maximum has been surpassed."""
        if self._is_best(stored.best):
            return {}
        run = stored.run
        return {
            "outcome": Outcome.STATIONARY if run.succeeded else run.outcome,
            "delta_loglik": abs(self.best.objective - run.objective),
            **dict.fromkeys(("cost", "coarse_cost", "cost_in_calls")),
        }

    def _find_maximum(self) -> None:
        runs = [self.finished[slot].solution for slot in sorted(self.finished)]
        self.maximum = confirm_for_experiment(self._model, runs, self._with_errors)
        self.best = describe(self._model, self.maximum)

    def _run_again(self, slots: list[Slot]) -> None:
        self.finished.update(self._perform(slots))
        for slot in slots:
            del self.stored[slot]

    def _stored_maximum_stands(self) -> bool:
        """Whether its height is all that is needed of it, and no new run improves on it."""
        best, config = self.highest_stored.best, self._plan.config
        too_fine = config.cost_level < 100 * STORED_PRECISION
        if self._with_errors or too_fine or "loglik" not in self._model.capabilities:
            return False
        doubtful = best.kind in (Kind.UNCONVERGED, Kind.UNCONFIRMED)
        bar = _height(best) + _negligible(best, config)
        hopeful = [
            FinishedRun.of(self._model, run)
            for run, _ in self.finished.values()
            if run.objective > bar or (doubtful and run.converged)
        ]
        return all(run.degenerate or run.why_spurious for run in hopeful)

    def _is_best(self, other: Best) -> bool:
        if (other.kind is Kind.SADDLE) != (self.best.kind is Kind.SADDLE):
            return False
        if "loglik" not in self._model.capabilities:
            comparable = bool(other.estimate) or not self.best.estimate
            return comparable and not moved(other, self.best, SAME_MAXIMUM)
        difference = abs(other.objective - self.best.objective)
        neither_found = _height(other) == _height(self.best) == -math.inf
        return neither_found or difference <= _negligible(self.best, self._plan.config)

    def _can_judge(self, stored: Stored) -> bool:
        """Against a higher maximum, a run is a plain miss only if it ended well below that."""
        config = self._plan.config
        margin = max(config.success_within, config.cost_level, config.coarse_cost_level or 0)
        surpassed = _height(self.best) > _height(stored.best)
        far_below = _height(stored.run) < self.best.objective - margin
        return self._is_best(stored.best) or (surpassed and far_below)

    def _still_rises(self, solution: Solution) -> bool:
        """Whether going on from a run's end raises ℓ. That is tried once for each height."""
        for height, rises in self._could_rise.items():
            if abs(height - solution.objective) <= SAME_MAXIMUM:
                return rises
        further = polish(self._model, solution.theta)
        bar = solution.objective + self._plan.config.success_within
        self._could_rise[solution.objective] = further is not None and further.objective > bar
        return self._could_rise[solution.objective]

    def _first_within(self, level: float, run: Run, trace: Matrix) -> int | None:
        """The first row of a trace with Δℓ below `level`. Without ℓ, the last of a success."""
        if math.isnan(self.best.objective):
            return len(trace) - 1 if run.succeeded else None
        if run.status == Status.DESCENDED or self.best.kind is Kind.SADDLE:
            return None
        near = np.flatnonzero(self.gaps(trace) < level)
        return int(near[0]) if len(near) else None


def _height(point: Best | Run) -> float:
    return point.objective if math.isfinite(point.objective) else -math.inf


def _promise(run: Run) -> tuple[bool, float]:
    """The order in which stored runs lead to their maximum: cheap successes, then the highest."""
    return not run.succeeded, run.evaluations["passes"] if run.succeeded else -_height(run)


def _negligible(best: Best, config: CaseConfig) -> float:
    """A change in the height of a maximum that moves `cost_level` by under 1%, or is rounding."""
    return max(config.cost_level / 100, 1e-12 * abs(best.objective))
