"""Search among starts for the highest proper maximum.

There are two kinds of start. A *nearby* start is one that the model makes from the best maximum so
far, as by splitting a component. A *random* start is drawn independently of every run. Each start
is run in short stages, and is abandoned once it cannot catch up with the best. Effort is counted in
passes, never by the clock, so a seed always gives the same answer.

The constants here are judgements, which trade time against the chance of missing a maximum.
benchmarks/search.py measures that chance.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.maxima.ranking import SAME_MAXIMUM, Ranking, graded
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Evaluations
from emcompare.solving.solution import Solution, Status

Solve = Callable[[Vector, int | None], Solution]
"""Run the chosen algorithm from θ for at most so many passes, or with None to its end."""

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


class _Start(NamedTuple):
    theta: Vector
    independent: bool


def search(
    model: InternalModel[Any],
    solve: Solve,
    start: Vector,
    first: Solution,
    rng: np.random.Generator,
) -> Ranking:
    """Add to `first`, the run from `start`, as many runs as the problem needs and can afford."""
    ranking, spent = Ranking.of(model, [first]), first.evaluations.passes
    if not first.converged:  # The length of a failed run is no measure of the problem.
        spent = min(spent, _BUDGET_PASSES // _BUDGET_RUNS)
    budget = _budget(model, len(start), spent)
    # Starts near a spurious maximum mostly return to it, so only a proper one is used as a centre.
    starts = _starts(model, first.theta if ranking.best.proper else start, rng)
    while spent < budget and not _is_conclusive(ranking):
        if (following := next(starts, None) or _start_if_in_doubt(model, ranking, rng)) is None:
            break
        best = ranking.best
        run, finished = _run_in_stages(solve, following.theta, ranking)
        spent += 1 + run.evaluations.passes  # Making a start takes about one pass.
        if not finished:
            ranking = replace(ranking, abandoned=(*ranking.abandoned, run))
            continue
        end = graded(model, run, following.independent)
        ranking = replace(ranking, finished=(*ranking.finished, end))
        if ranking.best is end and end.proper and not end.agrees_with(best):
            starts = _starts(model, run.theta, rng)
    return ranking


def _budget(model: InternalModel[Any], parameters: int, first_run: int) -> float:
    """The passes to spend, given those of the first run."""
    cost_of_pass = 1 + model.rows_swept * parameters / _LARGE_PROBLEM
    if_small = max(_BUDGET_PASSES, _BUDGET_RUNS * first_run)
    return max(if_small / cost_of_pass, _LEAST_BUDGET_RUNS * first_run)


def _is_conclusive(ranking: Ranking) -> bool:
    at_best = len(ranking.at_best)
    if at_best - (ranking.starts - at_best) >= _DECISIVE_LEAD:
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
    model: InternalModel[Any], ranking: Ranking, rng: np.random.Generator
) -> _Start | None:
    """A random start, unless the model's own few starts have agreed on one proper maximum."""
    in_doubt = ranking.converged_elsewhere or ranking.best_is_rare or not ranking.best.proper
    if in_doubt and "random_start" in model.capabilities:
        return _Start(model.random_start(rng), independent=True)
    return None


def _run_in_stages(solve: Solve, theta: Vector, ranking: Ranking) -> tuple[Solution, bool]:
    """A run from θ, and whether it was carried to its end.

    Short runs before long ones are due to Biernacki, Celeux and Govaert (2003).
    """
    theta, best = np.array(theta, dtype=float, ndmin=1), ranking.best
    if not best.proper or best.height == -math.inf:
        return solve(theta, None), True
    first_stage, *later_stages = _stages(ranking)
    run = solve(theta, first_stage)
    for passes in (*later_stages, None):
        if run.status is not Status.BUDGET:
            break
        before, run = run, _joined(run, solve(run.theta, passes))
        rise, gap = run.objective - before.objective, best.height - run.objective - SAME_MAXIMUM
        if passes and run.status is Status.BUDGET and gap > _CATCH_UP_FACTOR * rise:
            return run, False
    return run, True


def _stages(ranking: Ranking) -> list[int]:
    runs = [each.solution for each in ranking.finished]
    typical = median_low(run.evaluations.passes for run in runs if run.converged)
    return [round(max(1, typical / _USUAL_RUN_PASSES) * passes) for passes in _STAGE_PASSES]


def _joined(first: Solution, rest: Solution) -> Solution:
    """Two stages as one run, with their costs added."""
    counts = map(sum, zip(astuple(first.evaluations), astuple(rest.evaluations), strict=True))
    return replace(
        rest,
        iterations=first.iterations + rest.iterations,
        evaluations=Evaluations(*counts),
        seconds=first.seconds + rest.seconds,
    )
