"""What runs cost, how those that missed ended, and the ranking that follows."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.results.schema import Case, Outcome, Run

Cost = Callable[[Case, Run], float]
"""It is infinite for a run that missed the best maximum."""

WORST_RATIO = 1000
"""In the ranking, a miss counts as this multiple of the least cost, and so does anything dearer."""


class Miss(Enum):
    """How a run ended that never reached the best maximum: in a word, and in a sentence."""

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
    """`Run.cost`. Results with no `cost_level` have none, and are charged for the whole run."""
    if "cost_level" not in case.settings:
        return run.evaluations["passes"] if run.succeeded else math.inf
    return math.inf if run.cost is None or run.outcome is Outcome.STATIONARY else run.cost


def iterations(_: Case, run: Run) -> float:
    return run.iterations if run.succeeded else math.inf


def seconds(_: Case, run: Run) -> float:
    return run.seconds if run.succeeded else math.inf


@dataclass(frozen=True)
class Tally:
    """Some runs: the costs of those that reached the best maximum, and how the others ended."""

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
    """The runs of one algorithm, or of all."""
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


def contests(case: Case, cost: Cost = passes) -> Iterator[dict[str, float]]:
    """For each start, what each algorithm paid from it."""
    by_start: dict[tuple[int, int], dict[str, float]] = defaultdict(dict)
    for run in case.runs:
        by_start[run.replicate, run.start][run.label] = cost(case, run)
    return iter(by_start.values())


def ratio(own: float, least: float) -> float:
    """A start at the maximum may cost nothing, and is then counted as one pass."""
    if own == math.inf:
        return math.inf
    return own / least if least else max(own, 1)


def performance_ratios(cases: Sequence[Case], cost: Cost) -> dict[str, tuple[Vector, Vector]]:
    """For each label, its cost over the least cost from the same start, and that start's weight.

    This is Dolan and Moré's (2002) ratio. A miss costs infinity, every case weighs the same,
    and an algorithm is judged on the cases that it applies to.
    """
    ratios, weights = defaultdict(list), defaultdict(list)
    for case in cases:
        starts = list(contests(case, cost))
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
    """Labels, best first, with the geometric mean of their ratios: the area over their profile."""
    profiles = performance_ratios(cases, passes)

    def mean(label: str, cap: float = WORST_RATIO) -> float:
        ratios, weights = profiles[label]
        return round(math.exp(np.log(np.minimum(ratios, cap)) @ weights), 9)

    entered = Counter(each.label for case in cases for each in case.algorithms)
    # Of those that the cap makes equal, the very slow come before those that missed.
    order = sorted(profiles, key=lambda label: (mean(label), mean(label, WORST_RATIO**4)))
    # One that applies to few of the cases was not put to the same test.
    order.sort(key=lambda label: 4 * entered[label] <= max(entered.values()))
    return {label: mean(label) for label in order}
