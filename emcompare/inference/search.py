"""The search for the highest proper maximum, for any model that can vary its start."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.base import Model
from emcompare.solving.driver import Solution, Status
from emcompare.solving.problem import Evaluations

Solve = Callable[[Vector, int | None], Solution]
"""Run the chosen algorithm from θ, for at most so many passes, or with None to its end."""

_PASSES = 5000
"""The budget on a small problem, where a pass costs little more than the calls that make it."""
_LARGE = 1e5
"""Rows × parameters, at which a pass costs twice that."""
_FEWEST_RUNS = 4
"""However large the problem, the budget is this many times the cost of the first run."""
_SHORT = 10
_HEAT = 4
_ENOUGH = 8
_SAME_HEIGHT = 1e-4


@dataclass(frozen=True)
class Search:
    solutions: list[Solution]
    """The runs carried to their end: proper maxima by height, spurious ones, then failures."""
    starts: int
    """How many starts were tried, including those given up after a short run."""
    starts_at_best: int
    warnings: list[str]


def search(model: Model[Any], solve: Solve, start: Vector, rng: np.random.Generator) -> Search:
    """Short runs from many starts, the best of each heat carried on (Biernacki et al. 2003)."""
    ends = [solve(start, None)]
    tried, spent = 1, ends[0].evaluations.passes
    budget = max(_PASSES / (1 + len(model.data) * len(start) / _LARGE), _FEWEST_RUNS * spent)
    best, nearby = None, iter(())
    while spent < budget:
        found = ranked(model, ends)
        if found.starts_at_best == len(ends) >= _ENOUGH:
            break
        if best is None or not _level(best, found.solutions[0]):
            best = found.solutions[0]
            nearby = model.nearby_starts(best.theta, rng) if best.converged else iter(())
        starts = itertools.chain(itertools.islice(nearby, _HEAT // 2), _random(model, rng))
        heat = [solve(each, _SHORT) for each in itertools.islice(starts, _HEAT)]
        if not heat:
            break
        tried, spent = tried + len(heat), spent + sum(1 + each.evaluations.passes for each in heat)
        winner = max(heat, key=lambda each: (each.status is not Status.DEGENERATE, _height(each)))
        if winner.status is Status.BUDGET:
            rest = solve(winner.theta, None)
            winner, spent = _joined(winner, rest), spent + rest.evaluations.passes
        ends.append(winner)
    return replace(ranked(model, ends), starts=tried)


def ranked(model: Model[Any], solutions: Sequence[Solution]) -> Search:
    """Finished runs in order of preference, with what the user should know of them."""
    judged = sorted(((_grade(model, each), each) for each in solutions), key=_preference)
    grade, best = judged[0]
    at_best = sum(own == grade and each.converged and _level(each, best) for own, each in judged)
    warnings = []
    if grade == 1:
        warnings.append(
            f"This maximum is spurious: {model.why_spurious(model.canonical(best.theta))}."
        )
    if at_best == 1 and len(judged) > 1:
        warnings.append("Only one start led to this maximum, so there may be a higher one.")
    return Search([each for _, each in judged], len(judged), at_best, warnings)


def _random(model: Model[Any], rng: np.random.Generator) -> Iterator[Vector]:
    while "random_start" in model.capabilities:
        yield model.random_start(rng)


def _grade(model: Model[Any], solution: Solution) -> int:
    if not solution.converged:
        return 3 if solution.status is Status.DEGENERATE else 2
    return 1 if model.why_spurious(model.canonical(solution.theta)) else 0


def _preference(judged: tuple[int, Solution]) -> tuple[int, float]:
    return judged[0], -_height(judged[1])


def _height(solution: Solution) -> float:
    return solution.objective if math.isfinite(solution.objective) else -math.inf


def _level(one: Solution, other: Solution) -> bool:
    return math.isclose(_height(one), _height(other), rel_tol=1e-10, abs_tol=_SAME_HEIGHT)


def _joined(first: Solution, rest: Solution) -> Solution:
    counts = map(sum, zip(astuple(first.evaluations), astuple(rest.evaluations), strict=True))
    return replace(
        rest,
        iterations=first.iterations + rest.iterations,
        evaluations=Evaluations(*counts),
        seconds=first.seconds + rest.seconds,
    )
