"""The search for the highest proper maximum, for any model that can vary its start.

Starts come from moves away from the best maximum so far, and from random draws. Each is run in
short legs, and given up once it cannot catch the best. Effort is counted in passes, never by the
clock, so a seed always gives the same answer.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from enum import IntEnum
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Evaluations
from emcompare.solving.solution import Solution, Status, height_of

Solve = Callable[[Vector, int | None], Solution]
"""Run the chosen algorithm from θ, for at most so many passes, or with None to its end."""

_PASSES, _RUNS = 4000, 10
"""A small problem's budget is this many passes, or so many times the first run if that is more."""
_LARGE = 1e5
"""Rows × parameters, at which a pass costs twice the calls that make it, and the budget halves."""
_FEWEST_RUNS = 4
"""However large the problem, the budget is this many times the first run."""
_LEGS, _USUAL_RUN = (4, 6, 12, 24), 40
"""The passes in each short run, which grow in proportion where whole runs are longer than usual."""
_HOPE = 3
"""A run is given up if it trails the best by more than this many times its last leg's rise."""
_MOVES_PER_DRAW = 3
_MAJORITY, _PLENTY = 20, 50
"""The search ends once the starts at the best outnumber the rest by the one, or reach the other."""
_RARE = 3
"""A best maximum reached by fewer starts than this, while others went elsewhere, is in doubt."""
_OFTEN = 0.1
"""Among many starts a few will always degenerate. A share this large says something of the data."""
_SAME = 1e-4


@dataclass(frozen=True)
class Search:
    """What came of several starts."""

    solutions: list[Solution]
    """The runs carried to their end: proper maxima by height, spurious ones, then failures."""
    starts: int
    """How many starts were tried, including those given up after a short run."""
    starts_at_best: int
    warnings: list[str]


class _Grade(IntEnum):
    DEGENERATE = 0
    UNCONVERGED = 1
    SPURIOUS = 2
    PROPER = 3


class _End(NamedTuple):
    """A finished run, with what it is ranked by."""

    grade: _Grade
    height: float
    solution: Solution
    canonical: Vector | None = None
    """Its θ, if it converged."""
    flaw: str | None = None

    @property
    def proper(self) -> bool:
        return self.grade is _Grade.PROPER

    def matches(self, other: "_End") -> bool:
        """Whether both converged to one maximum: by height, or by θ for a model with no ℓ."""
        if self.canonical is None or other.canonical is None or self.grade != other.grade:
            return False
        if self.height == -math.inf:
            return np.allclose(self.canonical, other.canonical, _SAME, _SAME)
        return math.isclose(self.height, other.height, rel_tol=1e-10, abs_tol=_SAME)


def search(
    model: InternalModel[Any], solve: Solve, start: Vector, rng: np.random.Generator
) -> Search:
    """Run from `start`, and then from as many other starts as the problem needs and can afford."""
    best = _judge(model, solve(start, None))
    ends, tried, at_best, spent = [best], 1, 1, best.solution.evaluations.passes
    if not best.solution.converged:  # The length of a failed run is no measure of the problem.
        spent = min(spent, _PASSES // _RUNS)
    budget = _budget(model, len(start), spent)
    # Moves from a spurious maximum mostly keep its flaw, so they wait for a proper one.
    starts = _starts(model, best.solution.theta if best.proper else start, rng)
    while spent < budget and at_best < min(tried - at_best + _MAJORITY, _PLENTY):
        if (theta := next(starts, None)) is None:
            break
        target = best.height if best.proper else -math.inf
        run, finished = _race(solve, np.array(theta, dtype=float, ndmin=1), target, _legs(ends))
        tried, spent = tried + 1, spent + 1 + run.evaluations.passes
        if not finished:
            continue
        ends.append(end := _judge(model, run))
        if end.matches(best):
            at_best += 1
        elif _merit(end) > _merit(best):
            best, at_best = end, 1
            starts = _starts(model, run.theta, rng) if best.proper else starts
    return _conclude(ends, tried)


def ranked(model: InternalModel[Any], solutions: Sequence[Solution]) -> Search:
    """Finished runs in order of preference, with what the user should know of them."""
    return _conclude([_judge(model, each) for each in solutions], len(solutions))


def _budget(model: InternalModel[Any], parameters: int, first_run: int) -> float:
    """The passes to spend."""
    cost = 1 + model.rows_swept * parameters / _LARGE
    return max(max(_PASSES, _RUNS * first_run) / cost, _FEWEST_RUNS * first_run)


def _legs(ends: list[_End]) -> list[int]:
    lengths = [end.solution.evaluations.passes for end in ends if end.solution.converged]
    stretch = max(1, median_low(lengths or [0]) / _USUAL_RUN)
    return [round(stretch * leg) for leg in _LEGS]


def _starts(
    model: InternalModel[Any], centre: Vector, rng: np.random.Generator
) -> Iterator[Vector]:
    """The model's moves from `centre`, with a random start every so often and once they run out."""
    can_draw = "random_start" in model.capabilities
    for count, theta in enumerate(model.nearby_starts(centre, rng)):
        yield theta
        if can_draw and count % _MOVES_PER_DRAW == 0:
            yield model.random_start(rng)
    while can_draw:
        yield model.random_start(rng)


def _race(solve: Solve, theta: Vector, target: float, legs: list[int]) -> tuple[Solution, bool]:
    """A run from θ, and whether it was carried to its end.

    Short runs before long ones are due to Biernacki, Celeux and Govaert (2003).
    """
    if target == -math.inf:
        return solve(theta, None), True
    run = solve(theta, legs[0])
    for passes in (*legs[1:], None):
        if run.status is not Status.BUDGET:
            break
        before, run = run, _joined(run, solve(run.theta, passes))
        rise, gap = run.objective - before.objective, target - run.objective - _SAME
        if passes and run.status is Status.BUDGET and gap > _HOPE * rise:
            return run, False
    return run, True


def _joined(first: Solution, rest: Solution) -> Solution:
    counts = map(sum, zip(astuple(first.evaluations), astuple(rest.evaluations), strict=True))
    return replace(
        rest,
        iterations=first.iterations + rest.iterations,
        evaluations=Evaluations(*counts),
        seconds=first.seconds + rest.seconds,
    )


def _judge(model: InternalModel[Any], run: Solution) -> _End:
    height = height_of(run)
    if run.status is Status.DEGENERATE:
        return _End(_Grade.DEGENERATE, height, run, flaw=run.message)
    if not run.converged:
        return _End(_Grade.UNCONVERGED, height, run)
    theta = model.canonical(run.theta)
    flaw = model.why_spurious(theta)
    return _End(_Grade.SPURIOUS if flaw else _Grade.PROPER, height, run, theta, flaw)


def _merit(end: _End) -> tuple[_Grade, float]:
    return end.grade, end.height


def _conclude(ends: list[_End], starts: int) -> Search:
    top = max(ends, key=_merit)
    # Runs that differ by rounding alone keep their order, so the first start wins a tie.
    at_best = [end for end in ends if end.matches(top)]
    rest = sorted((end for end in ends if not end.matches(top)), key=_merit, reverse=True)
    warnings = list(_warnings(top, len(at_best), rest, starts)) if at_best else []
    return Search([end.solution for end in at_best + rest], starts, len(at_best), warnings)


def _warnings(best: _End, at_best: int, rest: list[_End], starts: int) -> Iterator[str]:
    if best.flaw:
        yield f"This maximum is spurious, and no proper one was found: {best.flaw}."
    if at_best < min(_RARE, starts):
        yield (
            f"Only {at_best} of {starts} starts reached this maximum, so there may be a higher "
            "one; compare the fits from other values of `seed`."
        )
    higher = [end for end in rest if end.height > best.height + _SAME]
    if spurious := next((end for end in higher if end.grade is _Grade.SPURIOUS), None):
        yield (
            f"A maximum higher by {spurious.height - best.height:.3g} was set aside as spurious: "
            f"{spurious.flaw}."
        )
    if lost := next((end for end in higher if end.grade is _Grade.UNCONVERGED), None):
        yield (
            f"A run rose {lost.height - best.height:.3g} above this maximum, but did not converge: "
            f"{lost.solution.message}."
        )
    flaws = [end.flaw for end in rest if end.grade is _Grade.DEGENERATE]
    if len(flaws) >= _OFTEN * starts:
        yield f"{len(flaws)} of {starts} starts degenerated, and were set aside: {flaws[0]}."
