"""What each run cost, and the ranking of algorithms by cost.

A run that never reached the best maximum is called a miss.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.results.schema import Case, Outcome, Run

Cost = Callable[[Case, Run], float]
"""A measure of the work of a run. It is infinite for a miss."""

WORST_RATIO = 1000
"""In the ranking, a miss counts as this multiple of the lowest cost, and no run counts as more.
It is a judgement: a larger value would favour reliable algorithms more, and fast ones less."""


class Miss(Enum):
    """How a miss ended, as a word for tables and as a phrase for sentences."""

    ELSEWHERE = "elsewhere", "converged elsewhere"
    SHORT = "short", "stopped short"
    BUDGET = "budget", "ran out of budget"
    FAILED = "failed", "failed"

    def __init__(self, word: str, verb: str) -> None:
        self.word, self.verb = word, verb


_MISSES = {
    Outcome.BEST: Miss.SHORT,  # Near enough for `success_within`, but not for `cost_level`.
    Outcome.STATIONARY: Miss.ELSEWHERE,
    Outcome.SHORT: Miss.SHORT,
    Outcome.BUDGET: Miss.BUDGET,
    Outcome.FAILURE: Miss.FAILED,
}


def passes(case: Case, run: Run) -> float:
    """`Run.cost`. Results saved without a `cost_level` are charged for the whole run instead."""
    if "cost_level" not in case.settings:
        return run.evaluations["passes"] if run.succeeded else math.inf
    return math.inf if run.cost is None or run.outcome is Outcome.STATIONARY else run.cost


def iterations(_: Case, run: Run) -> float:
    return run.iterations if run.succeeded else math.inf


def seconds(_: Case, run: Run) -> float:
    return run.seconds if run.succeeded else math.inf


@dataclass(frozen=True)
class Tally:
    """A set of runs: the costs of those that reached the best maximum, and counts of the misses."""

    costs: list[float]
    misses: dict[Miss, int]

    @property
    def runs(self) -> int:
        return len(self.costs) + sum(self.misses.values())

    @property
    def median(self) -> float:
        return float(np.median(self.costs)) if self.costs else math.inf

    @property
    def commonest_miss(self) -> Miss:
        return max(self.misses, key=self.misses.__getitem__)


def tally(cases: Sequence[Case], label: str | None = None, cost: Cost = passes) -> Tally:
    """Tally the runs of the algorithm with this label, or with no label, all the runs."""
    priced = [
        (cost(case, run), run) for case in cases for run in case.runs if label in (None, run.label)
    ]
    counts = Counter(_MISSES[run.outcome] for price, run in priced if price == math.inf)
    return Tally(
        [price for price, _ in priced if price < math.inf],
        {each: counts[each] for each in Miss if counts[each]},
    )


def labels_in(cases: Sequence[Case]) -> dict[str, str]:
    """Each label, in order of appearance, with its algorithm."""
    return {each.label: each.algorithm for case in cases for each in case.algorithms}


def costs_by_start(case: Case, cost: Cost = passes) -> dict[tuple[int, int], dict[str, float]]:
    """For each pair of a replicate and a start, the cost of each algorithm."""
    by_start: dict[tuple[int, int], dict[str, float]] = defaultdict(dict)
    for run in case.runs:
        by_start[run.replicate, run.start][run.label] = cost(case, run)
    return by_start


def ratio(own: float, least: float) -> float:
    """A cost over the lowest cost. A start at the maximum costs 0 passes, which counts as 1."""
    if own == math.inf:
        return math.inf
    return own / least if least else max(own, 1)


def performance_ratios(cases: Sequence[Case], cost: Cost) -> dict[str, tuple[Vector, Vector]]:
    """For each label, its cost over the lowest cost from the same start, and that start's weight.

    This is Dolan and Moré's (2002) ratio. A miss costs infinity, every case weighs the same,
    and an algorithm is judged on the cases that it applies to.
    """
    ratios, weights = defaultdict(list), defaultdict(list)
    for case in cases:
        starts = costs_by_start(case, cost).values()
        for paid in starts:
            least = min(paid.values())
            for label, own in paid.items():
                ratios[label].append(ratio(own, least))
                weights[label].append(1 / len(starts))
    return {
        label: (np.array(ratios[label]), np.array(weights[label]) / sum(weights[label]))
        for label in labels_in(cases)
    }


def ranking(cases: Sequence[Case]) -> dict[str, float]:
    """Labels, best first, each with its relative cost: the geometric mean of its ratios."""
    profiles = performance_ratios(cases, passes)

    def mean(label: str, cap: float = WORST_RATIO) -> float:
        ratios, weights = profiles[label]
        return round(math.exp(np.log(np.minimum(ratios, cap)) @ weights), 9)

    entered = Counter(each.label for case in cases for each in case.algorithms)
    # Where the cap makes two equal, a very slow algorithm comes before one that missed.
    order = sorted(profiles, key=lambda label: (mean(label), mean(label, WORST_RATIO**4)))
    # An algorithm that applies to a quarter of the cases or fewer had an easier test, and is last.
    order.sort(key=lambda label: 4 * entered[label] <= max(entered.values()))
    return {label: mean(label) for label in order}
