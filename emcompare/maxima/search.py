"""Search among starts for the highest proper maximum.

There are two kinds of start. A *nearby* start is one that the model makes from the best maximum so
far, as by splitting a component. A *random* start is drawn independently of every run. Each start
is run in short stages, and is abandoned once it cannot catch up with the best. Effort is counted in
passes, never by the clock, so a seed always gives the same answer.

On large data the starts are tried on a subsample, and only its leading maxima are carried to all
the data. Each start then counts as having reached whatever its maximum led to.

The constants here are judgements, which trade time against the chance of missing a maximum.
benchmarks/search.py measures that chance.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.maxima.ranking import SAME_MAXIMUM, FinishedRun, RankedRuns
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Problem
from emcompare.solving.solution import Solution, Status
from emcompare.solving.trace import uncounted_loglik

Solve = Callable[[InternalModel[Any], Vector, int | None], Solution]
"""Run the chosen algorithm on a model from θ, for at most so many passes or else to its end."""

_BUDGET_PASSES, _BUDGET_RUNS = 4000, 10
"""A small problem's budget is this many passes, or so many times the first run if that is more."""
_LARGE_PROBLEM = 1e5
"""The rows × parameters at which the budget is halved. At about this size, the arithmetic of a pass
takes as long as the Python calls around it."""
_LEAST_BUDGET_RUNS = 4
"""However large the problem, the budget is at least this many times the first run."""
_STAGE_PASSES, _USUAL_RUN_PASSES = (4, 6, 12, 24), 40
"""The passes in each stage of a run. They grow in proportion where runs are longer than usual."""
_CATCH_UP_FACTOR = 3
"""A run is abandoned if it trails the best by over this many times its rise in the last stage. If
its rises shrink geometrically, it could catch up only with a ratio above 3/4."""
_NEARBY_PER_RANDOM = 3
"""How many nearby starts are tried for each random one, while the model has any."""
_DECISIVE_LEAD = 20
"""The search ends early once the starts at the best outnumber all the others by this many."""
_AMPLE_AGREEMENT = 50
"""It also ends once this many starts have reached the best, unless they are still weak evidence."""

_SUBSAMPLE_SHARE = 1 / 16
"""The share of the rows in a subsample. With 1/80 of a million rows, two components that overlapped
heavily gained less by being told apart than a spare component gained by fitting noise."""
_FEWEST_ROWS, _ROWS_PER_PARAMETER = 12_000, 12
"""The least size of a subsample. One with fewer rows would save little time."""
_LEAST_SAVING = 4
"""A subsample is used if the data have at least this many times its rows."""
_WORST_ROWS, _SHARE_OF_WORST = 0.02, 0.25
"""The 2% of the rows that are fitted worst make up a quarter of a subsample. A cluster that the fit
has missed thus gets about 17 times as many rows as the same number of ordinary ones."""
_SUBSAMPLE_BUDGET = 60
"""The search on a subsample may cost as much as this many passes over all the data."""
_SUBSAMPLE_LEAD = 10
"""`_DECISIVE_LEAD` for a subsample, where each start costs far more than on small data."""
_MOST_CARRIED = 6
"""The most maxima of a subsample that are tried on all the data."""


class _Start(NamedTuple):
    theta: Vector
    independent: bool


def search(
    model: InternalModel[Any],
    solve: Solve,
    start: Vector,
    first: Solution,
    rng: np.random.Generator,
) -> RankedRuns:
    """Add to `first`, the run from `start`, as many runs as the problem needs and can afford."""
    ranking = RankedRuns.of(model, [first])
    whole = _Search(model, solve, start, rng, _budget(model, first))
    if subsample := draw_subsample(model, whole.centre(ranking), rng):
        ranking = whole.by_subsample(ranking, subsample)
        if ranking.best.proper:
            return ranking
    return whole.with_more_starts(ranking, spent=_usual_passes(first))


def draw_subsample(
    model: InternalModel[Any], theta: Vector, rng: np.random.Generator
) -> InternalModel[Any] | None:
    """A subsample to search on, if the model has them and the data are large enough.

    It oversamples the rows that θ fits worst, and weights them down to match, so that its ℓ stays
    an unbiased estimate of a share of the whole ℓ. Each of its other rows counts as one case.
    """
    rows = model.rows_swept
    size = max(_SUBSAMPLE_SHARE * rows, _FEWEST_ROWS, _ROWS_PER_PARAMETER * model.dimension)
    if rows < _LEAST_SAVING * size or (by_unit := model.unit_logliks(theta)) is None:
        return None
    logliks, cases = by_unit
    worst = logliks <= np.quantile(logliks[cases > 0], _WORST_ROWS)
    rate = size * (1 - _SHARE_OF_WORST) / cases.sum()
    chances = np.minimum(cases * (rate + worst * size * _SHARE_OF_WORST / cases[worst].sum()), 1)
    units = np.flatnonzero(rng.random(len(chances)) < chances)
    return model.subsample(units, rate / chances[units])


@dataclass(frozen=True)
class _Search:
    """A search on one sample: all the data, or a subsample."""

    model: InternalModel[Any]
    solve: Solve
    start: Vector
    rng: np.random.Generator
    budget: float
    """In passes over this sample."""
    noise: float = 0.0
    """For a subsample, how far below its best a maximum may be that is the best on all the data."""
    decisive_lead: int = _DECISIVE_LEAD

    def centre(self, ranking: RankedRuns) -> Vector:
        """Where nearby starts come from. Those from a spurious maximum mostly return to it."""
        return ranking.best.solution.theta if ranking.best.proper else self.start

    def with_more_starts(self, ranking: RankedRuns, spent: float) -> RankedRuns:
        """Try starts until the result is conclusive, or the budget is spent."""
        model, rng = self.model, self.rng
        starts = _starts(model, self.centre(ranking), rng)
        while spent < self.budget and not _is_conclusive(ranking, self.decisive_lead):
            if (following := next(starts, None) or _start_if_in_doubt(model, ranking, rng)) is None:
                break
            best = ranking.best
            run, finished = self._run_in_stages(following.theta, ranking)
            spent += 1 + run.evaluations.passes  # Making a start takes about one pass.
            if not finished:
                ranking = ranking.plus(abandoned=1, passes=run.evaluations.passes)
                continue
            end = FinishedRun.of(model, run, following.independent)
            ranking = ranking.plus([end], passes=run.evaluations.passes)
            if ranking.best is end and end.proper and not end.agrees_with(best):
                starts = _starts(model, run.theta, rng)
        return ranking

    def by_subsample(self, ranking: RankedRuns, subsample: InternalModel[Any]) -> RankedRuns:
        """Add to one run the starts of a search on a subsample, which begins at that run's end."""
        model, first, centre = self.model, ranking.best, self.centre(ranking)
        # Fitting p parameters raises a sample's ℓ by χ²ₚ/2. This is twice its standard deviation.
        noise = 2 * math.sqrt(model.dimension / 2)
        run = self.solve(subsample, centre, None)
        saving = _cost_of_pass(model, centre) / _cost_of_pass(subsample, centre)
        budget = max(_SUBSAMPLE_BUDGET * saving, _budget(subsample, run))
        on_subsample = _Search(
            subsample, self.solve, self.start, self.rng, budget, noise, _SUBSAMPLE_LEAD
        )
        trial = on_subsample.with_more_starts(RankedRuns.of(subsample, [run]), spent=0)
        ranking = ranking.plus(passes=trial.passes * subsample.rows_swept / model.rows_swept)

        maxima, counterpart = trial.by_maximum, trial.finished[0]
        rise = counterpart.height - _height(subsample, centre)
        if first.proper and rise < model.dimension / 2 + 2 * noise:
            # Sampling error explains that rise, so this maximum is the first run's, and is known.
            same = [each for each in trial.finished[1:] if each.agrees_with(counterpart)]
            ranking = ranking.plus([first._replace(independent=each.independent) for each in same])
            maxima = [runs for runs in maxima if not runs[0].agrees_with(counterpart)]
        margin = 2 * noise * model.observations / subsample.observations
        ranking = self._carry(ranking, maxima, counterpart, subsample.rows_swept, margin)
        return replace(ranking, abandoned=max(trial.starts - len(ranking.finished), 0))

    def _carry(
        self,
        ranking: RankedRuns,
        maxima: list[list[FinishedRun]],
        counterpart: FinishedRun,
        rows: int,
        margin: float,
    ) -> RankedRuns:
        """Continue from a subsample's maxima, given as the runs that reached each.

        They are first compared by their ℓ on all the data, which gives no credit for fitting noise.
        Spurious ones take part, since a real cluster may have few rows in the subsample, but they
        cannot displace the best proper one, which comes first in `maxima`.
        """
        others = sorted(maxima[1:], key=lambda runs: -runs[0].height)
        maxima = [*maxima[:1], *others[: _MOST_CARRIED - 1]]
        # One row's worth of the start revives any probability that the subsample has sent to zero.
        ends = (runs[0].solution.theta for runs in maxima)
        thetas = [theta + (self.start - theta) / rows for theta in ends]
        heights = [_height(self.model, theta) for theta in thetas]
        rivals = [height for height, runs in zip(heights, maxima, strict=True) if runs[0].proper]
        rivals += [_height(self.model, counterpart.solution.theta)] if counterpart.proper else []
        least = max(rivals, default=-math.inf) - margin
        ranking = ranking.plus(passes=len(heights) + 1)
        for j in np.argsort(np.negative(heights), kind="stable"):
            if heights[j] < least:
                break
            run, finished = self._run_in_stages(thetas[j], ranking)
            end = FinishedRun.of(self.model, run)
            copies = [end._replace(independent=each.independent) for each in maxima[j]]
            ranking = ranking.plus(copies if finished else [], passes=run.evaluations.passes)
        return ranking

    def _run_in_stages(self, theta: Vector, ranking: RankedRuns) -> tuple[Solution, bool]:
        """A run from θ, and whether it was carried to its end.

        Short runs before long ones are due to Biernacki, Celeux and Govaert (2003).
        """
        theta, best = np.array(theta, dtype=float, ndmin=1), ranking.best
        if not best.proper or best.height == -math.inf:
            return self.solve(self.model, theta, None), True
        runs = [each.solution for each in ranking.finished]
        typical = median_low(run.evaluations.passes for run in runs if run.converged)
        stages = [round(max(1, typical / _USUAL_RUN_PASSES) * each) for each in _STAGE_PASSES]
        run = self.solve(self.model, theta, stages[0])
        for passes in stages[1:]:
            if run.status is not Status.BUDGET:
                break
            before, run = run, _joined(run, self.solve(self.model, run.theta, passes))
            rise, gap = run.objective - before.objective, best.height - run.objective - SAME_MAXIMUM
            if run.status is Status.BUDGET and gap > self.noise + _CATCH_UP_FACTOR * rise:
                return run, False
        if run.status is Status.BUDGET:
            most = round(max(self.budget, _BUDGET_RUNS * stages[-1]))
            run = _joined(run, self.solve(self.model, run.theta, most))
        return run, True


def _budget(model: InternalModel[Any], first: Solution) -> float:
    """The passes to spend, given the first run."""
    usual = _usual_passes(first)
    if_small = max(_BUDGET_PASSES, _BUDGET_RUNS * usual)
    return max(if_small / _cost_of_pass(model, first.theta), _LEAST_BUDGET_RUNS * usual)


def _usual_passes(first: Solution) -> float:
    """What a run takes, to judge by the first. A failed run is no measure of the problem."""
    passes = first.evaluations.passes
    return passes if first.converged else min(passes, _BUDGET_PASSES // _BUDGET_RUNS)


def _cost_of_pass(model: InternalModel[Any], theta: Vector) -> float:
    """In units of a pass over very few rows."""
    return 1 + model.rows_swept * len(theta) / _LARGE_PROBLEM


def _height(model: InternalModel[Any], theta: Vector) -> float:
    """ℓ plus any log-prior, or −∞ if there is none."""
    height = sum(uncounted_loglik(Problem(model).at(theta)))
    return height if math.isfinite(height) else -math.inf


def _is_conclusive(ranking: RankedRuns, decisive_lead: int) -> bool:
    at_best = len(ranking.at_best)
    if at_best - (ranking.starts - at_best) >= decisive_lead:
        return True
    return at_best >= _AMPLE_AGREEMENT and not ranking.best_is_rare


def _starts(
    model: InternalModel[Any], centre: Vector, rng: np.random.Generator
) -> Iterator[_Start]:
    """The model's starts near `centre`, with random starts among them and after them."""
    at_random = "random_start" in model.capabilities and not model.scans_for_maxima
    for count, theta in enumerate(model.nearby_starts(centre, rng)):
        yield _Start(theta, independent=False)
        if at_random and count % _NEARBY_PER_RANDOM == 0:
            yield _Start(model.random_start(rng), independent=True)
    while at_random:
        yield _Start(model.random_start(rng), independent=True)


def _start_if_in_doubt(
    model: InternalModel[Any], ranking: RankedRuns, rng: np.random.Generator
) -> _Start | None:
    """A random start, unless the model's own few starts have agreed on one proper maximum."""
    in_doubt = ranking.converged_elsewhere or ranking.best_is_rare or not ranking.best.proper
    if in_doubt and "random_start" in model.capabilities:
        return _Start(model.random_start(rng), independent=True)
    return None


def _joined(first: Solution, rest: Solution) -> Solution:
    """Two stages as one run, with their costs added."""
    return replace(
        rest,
        iterations=first.iterations + rest.iterations,
        evaluations=first.evaluations + rest.evaluations,
        seconds=first.seconds + rest.seconds,
    )
