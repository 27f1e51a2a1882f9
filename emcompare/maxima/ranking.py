"""Order finished runs by how good their end points are, and count those that agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.solving.solution import Solution, Status, comparable_objective

SAME_MAXIMUM = 1e-4
"""Two runs reached one maximum if their ℓ (or with no ℓ, their θ) differ by less than this.

It is a judgement: far more than the default stopping rule leaves, and far less than would change a
likelihood-ratio test."""
_RELATIVE_ROUNDING = 1e-10
"""This share of |ℓ| takes over beyond |ℓ| = 1e6, since rounding error grows with the sum."""

_FEWEST_AGREEING = 3
"""Fewer starts than this at the best are weak evidence, whatever the others did. A judgement."""
_ENOUGH_INDEPENDENT_STARTS = 15
"""A maximum that so many independent starts reached is trusted, even if most went elsewhere.

A higher maximum that attracts a fifth as many starts would then have been missed with probability
exp(−15/5) = 5%."""
_WORTH_OF_NEARBY_START = 1 / 3
"""What a start made from a maximum counts for when it returns there, beside an independent one.

It was tuned on 220 fits of mixtures and factors to real data, of which 10 missed the highest
maximum. With a worth of 1, four of those had no warning. With 1/2 or less, all had one."""


class FinishedRun(NamedTuple):
    """A run that was carried to its end, with what it is ranked by."""

    solution: Solution
    height: float
    """Its final ℓ, plus any log-prior. It is −∞ if there is none."""
    independent: bool
    """False if its start was made from the end of another run, to which it may simply return."""
    canonical: Vector | None = None
    """Its θ in the model's standard labelling, if it converged."""
    why_spurious: str | None = None
    """Why the model calls its maximum an artefact of a few rows, if it does."""
    proper: bool = False
    """Whether it converged to a maximum that is not spurious."""
    degenerate: bool = False
    """Whether it ran off to where ℓ is unbounded, so that its height means nothing."""

    @classmethod
    def of(cls, model: InternalModel[Any], run: Solution, independent: bool = True) -> Self:
        height = comparable_objective(run)
        if not run.converged:
            unbounded = run.status is Status.DEGENERATE and not model.loglik_is_bounded
            return cls(run, height, independent, degenerate=unbounded)
        theta = model.canonical(run.theta)
        reason = model.why_spurious(theta)
        return cls(run, height, independent, theta, reason, proper=not reason)

    def agrees_with(self, other: "FinishedRun") -> bool:
        """Whether both converged to one maximum: by height, or by θ for a model with no ℓ."""
        if self.canonical is None or other.canonical is None or self.proper != other.proper:
            return False
        if self.height == -math.inf:
            return np.allclose(self.canonical, other.canonical, SAME_MAXIMUM, SAME_MAXIMUM)
        return math.isclose(
            self.height, other.height, rel_tol=_RELATIVE_ROUNDING, abs_tol=SAME_MAXIMUM
        )


@dataclass(frozen=True)
class RankedRuns:
    """What came of one or more starts."""

    finished: tuple[FinishedRun, ...]
    """The runs that were carried to their end, in the order in which they were made."""
    abandoned: int = 0
    """How many runs a search gave up, because they could not catch up with the best."""
    passes: float = 0
    """The cost of all the runs."""

    @classmethod
    def of(cls, model: InternalModel[Any], runs: Sequence[Solution]) -> Self:
        finished = tuple(FinishedRun.of(model, run) for run in runs)
        return cls(finished, passes=sum(run.evaluations.passes for run in runs))

    def plus(
        self, finished: Sequence[FinishedRun] = (), abandoned: int = 0, passes: float = 0
    ) -> "RankedRuns":
        """These runs and some more."""
        finished = (*self.finished, *finished)
        return RankedRuns(finished, self.abandoned + abandoned, self.passes + passes)

    @cached_property
    def at_best(self) -> list[FinishedRun]:
        """The runs that converged to the best maximum. It is empty if none converged."""
        highest = max(self.finished, key=_merit)
        return [run for run in self.finished if run.agrees_with(highest)]

    @cached_property
    def best(self) -> FinishedRun:
        """Of runs that differ only by rounding, the earliest wins."""
        return self.at_best[0] if self.at_best else max(self.finished, key=_merit)

    @property
    def in_order(self) -> list[FinishedRun]:
        """Proper maxima by height, then spurious ones, then failures."""
        rest = [run for run in self.finished if run is not self.best]
        return [self.best, *sorted(rest, key=_merit, reverse=True)]

    @property
    def by_maximum(self) -> list[list[FinishedRun]]:
        """The converged runs, in a list for each distinct maximum, in the order of `in_order`."""
        groups: list[list[FinishedRun]] = []
        for run in self.in_order:
            if groups and run.agrees_with(groups[-1][0]):
                groups[-1].append(run)
            elif run.solution.converged:
                groups.append([run])
        return groups

    @property
    def starts(self) -> int:
        return len(self.finished) + self.abandoned

    @property
    def converged_elsewhere(self) -> int:
        return sum(run.solution.converged for run in self.finished) - len(self.at_best)

    @property
    def best_is_rare(self) -> bool:
        """Whether so few starts reached the best maximum that a higher one may have been missed.

        That is so if it was reached by a minority while some starts headed for other maxima, unless
        that minority is itself large. It is also so if almost no runs agree.
        """
        at_best = len(self.at_best)
        if at_best < min(_FEWEST_AGREEING, self.starts):
            return True
        has_rivals = bool(self.converged_elsewhere or self.abandoned)
        evidence = sum(1 if run.independent else _WORTH_OF_NEARBY_START for run in self.at_best)
        return has_rivals and at_best < self.starts / 2 and evidence < _ENOUGH_INDEPENDENT_STARTS


def _merit(run: FinishedRun) -> tuple[bool, bool, bool, float]:
    return run.proper, run.solution.converged, not run.degenerate, run.height
