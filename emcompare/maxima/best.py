"""The one place that decides which maximum is reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from emcompare.algorithms.em import Em
from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.foundation.arrays import Vector
from emcompare.foundation.progress import Advance, ticking
from emcompare.maxima.confirmation import PLAIN_EM_STOP, confirm, plain_em_may_succeed
from emcompare.maxima.doubts import doubts_about_best
from emcompare.maxima.ranking import RankedRuns
from emcompare.maxima.search import search
from emcompare.models.internal import InternalModel
from emcompare.results.schema import Kind
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution
from emcompare.solving.stepper import Algorithm
from emcompare.solving.stopping import Stop
from emcompare.uncertainty.examination.maximum import Maximum


@dataclass(frozen=True)
class Solver:
    """How a fit makes its runs, and which further ones it may make if those fall short."""

    model: InternalModel[Any]
    algorithm: Algorithm
    stop: Stop
    starts: Sequence[Vector]
    seed: int
    advance: Advance
    """Moves the progress bar."""
    may_search: bool
    """False if the user fixed the number of starts."""
    may_use_plain_em: bool
    """False if the user chose the algorithm."""

    def maximise(self, errors: bool | None) -> "BestMaximum":
        """The highest proper maximum that can be found. Plain EM is the last resort for a map."""
        best = self._search_if_needed(errors)
        if self.may_use_plain_em and plain_em_may_succeed(self.model, best.ranking.best.solution):
            plain = replace(self, algorithm=Em(), stop=PLAIN_EM_STOP)
            if (second := plain._search_if_needed(errors)).found:
                return replace(second, by_plain_em=True)
        return best

    def _search_if_needed(self, errors: bool | None) -> "BestMaximum":
        """A `multimodal` model is searched at once, and any other only if its runs fail."""
        model, rng = self.model, np.random.default_rng(self.seed)

        def confirmed(ranking: RankedRuns, searched: bool) -> BestMaximum:
            with ticking(self.advance, "second derivatives"):
                return BestMaximum(model, confirm(model, ranking, errors), ranking, searched)

        def solve(sample: InternalModel[Any], theta: Vector, passes: int | None) -> Solution:
            return self._run(sample, theta, passes, next(seeds))

        runs = [self._run(model, theta, None, self.seed) for theta in self.starts]
        seeds = count(self.seed + 1)  # Or every start would draw one subsample, and share its bias.
        searched = partial(search, model, solve, self.starts[0], runs[0], rng)
        if self.may_search and model.multimodal:
            return confirmed(searched(), searched=True)
        best = confirmed(RankedRuns.of(model, runs), searched=False)
        if self.may_search and not best.found and (ranking := searched()).starts > 1:
            return confirmed(ranking, searched=True)
        return best

    def _run(
        self, model: InternalModel[Any], theta: Vector, max_passes: int | None, seed: int
    ) -> Solution:
        stop = self.stop.model_copy(update={"max_passes": max_passes}) if max_passes else self.stop
        algorithm, note = self.algorithm, ""
        if model is not self.model:
            note = f"searching a subsample of {model.rows_swept:,} rows"
            if isinstance(algorithm, EmLbfgs):  # Its own subsamples would lose the rare rows again.
                algorithm = algorithm.model_copy(update={"subsample": False})
        advance = partial(self.advance, 1, note)
        return drive(model, algorithm, theta, stop, seed=seed, on_step=advance)


@dataclass(frozen=True)
class BestMaximum:
    """The point to report, and the runs that led to it."""

    model: InternalModel[Any]
    maximum: Maximum
    ranking: RankedRuns
    searched: bool = False
    """Whether further starts were sought. The model may have offered none."""
    by_plain_em: bool = False
    """True if the solver's own algorithm failed, so that the runs are those of plain EM."""

    @property
    def found(self) -> bool:
        """Whether a run converged to the point, and nothing shows that it is not a maximum."""
        return self.maximum.kind not in (Kind.SADDLE, Kind.UNCONFIRMED, Kind.UNCONVERGED)

    @property
    def doubts(self) -> list[str]:
        """Reasons to think that this is no proper maximum, or not the highest."""
        doubts = list(doubts_about_best(self.ranking))
        needs_starts = self.model.multimodal and not self.model.scans_for_maxima
        if self.found and self.searched and needs_starts and self.ranking.starts == 1:
            doubts.append(
                "The model is `multimodal`, but it could not be searched, so there may be a higher "
                "maximum. Give it `random_start` or `nearby_starts`, or compare fits from several "
                "values of `start`."
            )
        return doubts

    def confirmed_for(self, errors: bool | None) -> "BestMaximum":
        """The result of the same runs, with the further work that standard errors need."""
        return replace(self, maximum=confirm(self.model, self.ranking, errors))
