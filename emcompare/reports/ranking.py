"""What each run cost, the ranking of algorithms by cost, and how sure that ranking is.

A run that did not reach the best maximum by its own steps is a miss. From each start, a run's
cost is divided by the lowest cost of any algorithm (Dolan and Moré 2002). An algorithm's relative
cost is the geometric mean of these ratios, in which every case weighs the same.

Its logarithm is therefore a mean, and gets Student's interval. Two algorithms are compared by
the differences of their log ratios, start by start, so that the luck which they share cancels.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from emcompare.foundation.arrays import Vector
from emcompare.results.schema import Case, Outcome, Run

Cost = Callable[[Case, Run], float]
"""A measure of the work of a run. It is infinite for a miss."""
Bounds = tuple[float, float]

CONFIDENCE = 0.95
WORST_RATIO = 1000
"""In the ranking, a miss counts as this multiple of the lowest cost, and no run counts as more.
It is a judgement: a larger value would favour reliable algorithms more, and fast ones less."""
_FEWEST_CASES = 5
"""For an interval over cases. It is a judgement: fewer say next to nothing of other problems."""
_DIGITS = 9
"""Relative costs are rounded to this many decimals, so that rounding error decides no place."""


def own_cost(case: Case, run: Run) -> float:
    """`Case.own_cost`. Results saved without a `cost_level` are charged for the whole run."""
    if "cost_level" not in case.settings:
        return run.evaluations["passes"] if run.succeeded else math.inf
    cost = case.own_cost(run)
    return math.inf if cost is None or run.outcome is Outcome.STATIONARY else cost


def coarse_cost(case: Case, run: Run) -> float:
    """The cost to the coarse level. Another maximum will do, if its ℓ is that near the best."""
    cost = case.own_cost(run, coarse=True)
    return math.inf if cost is None else cost


def iterations(case: Case, run: Run) -> float:
    return run.iterations if solved(case, run) else math.inf


def seconds(case: Case, run: Run) -> float:
    return run.seconds if solved(case, run) else math.inf


def solved(case: Case, run: Run) -> bool:
    """Whether the run converged to the best maximum, and did not owe that to the fallback."""
    return run.succeeded and not (run.fallbacks and case.own_cost(run) is None)


def _ending(run: Run, coarse: bool) -> Outcome:
    """How a miss ended. One that did reach the best maximum got there only after a fallback."""
    reached = (run.coarse_cost if coarse else run.cost) is not None
    if reached and run.fallbacks and (coarse or run.outcome is not Outcome.STATIONARY):
        return Outcome.BEST
    # A run can end near enough for `success_within`, and yet not for the level that is costed.
    return Outcome.SHORT if run.succeeded else run.outcome


def labels_in(cases: Sequence[Case]) -> dict[str, str]:
    """Each label, in order of appearance, with its algorithm."""
    return {each.label: each.algorithm for case in cases for each in case.algorithms}


@dataclass(frozen=True)
class Tally:
    """A set of runs: the costs of those that succeeded, and how many misses ended in each way."""

    costs: list[float]
    misses: dict[Outcome, int]

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        counts = {end: sum(part.misses.get(end, 0) for part in parts) for end in Outcome}
        costs = [cost for part in parts for cost in part.costs]
        return cls(costs, {end: count for end, count in counts.items() if count})

    @property
    def runs(self) -> int:
        return len(self.costs) + sum(self.misses.values())

    @property
    def median(self) -> float:
        return float(np.median(self.costs)) if self.costs else math.inf

    @property
    def commonest_miss(self) -> Outcome:
        return max(self.misses, key=self.misses.__getitem__)


class Estimate(NamedTuple):
    """A relative cost, or the ratio of two, with the intervals that the study's design allows."""

    value: float
    over_starts: Bounds | None
    """What other starts and samples might give, on these same cases."""
    over_cases: Bounds | None
    """What other cases might give, if these are taken for a random sample of problems."""

    @property
    def interval(self) -> Bounds | None:
        """The interval that decides ties."""
        return self.over_starts or self.over_cases

    @property
    def sign(self) -> int:
        """-1 if the ratio is shown to be below 1, +1 if it is shown to be above, and 0 for a tie.

        With no interval, the ratio is taken at face value.
        """
        low, high = self.interval or (self.value, self.value)
        return (low > 1) - (high < 1)


class _Priced:
    """The runs of one case. Each label has a vector, with an element for each start."""

    def __init__(self, case: Case, cost: Cost) -> None:
        starts = sorted({(run.replicate, run.start) for run in case.runs})
        places = {start: place for place, start in enumerate(starts)}
        self.case = case
        self.costs = {each.label: np.full(len(starts), math.inf) for each in case.algorithms}
        misses: dict[str, Counter[Outcome]] = defaultdict(Counter)
        for run in case.runs:
            self.costs[run.label][places[run.replicate, run.start]] = price = cost(case, run)
            if price == math.inf:
                misses[run.label][_ending(run, cost is coarse_cost)] += 1
        self.tallies = {
            label: Tally(own[own < math.inf].tolist(), misses[label])
            for label, own in self.costs.items()
        }
        least = np.min(list(self.costs.values()), axis=0, initial=math.inf)
        self.ratios = {label: ratio(own, least) for label, own in self.costs.items()}
        # The starts of one replicate share a sample, so replicates are the independent units.
        units = [replicate if len(case.maxima) > 1 else start for replicate, start in starts]
        self._units = np.unique(units, return_inverse=True)[1]
        # Two cases with one seed may draw the same starts or samples: if they have one model, or
        # belong to a grid, or are simulated many times. Such cases have the same `relation`.
        alone = not case.varied and len(case.maxima) == 1
        self.relation = case.settings.get("seed"), case.model if alone else ""

    def log_ratios(self, label: str, cap: float = WORST_RATIO) -> Vector:
        """The mean log ratio of each independent unit."""
        logs = np.log(np.minimum(self.ratios[label], cap))
        return np.bincount(self._units, logs) / np.bincount(self._units)


def ratio(own: Vector, least: Vector) -> Vector:
    """Costs over the lowest costs. A start at the maximum costs 0 passes, which counts as 1."""
    ratios = own / np.where((least > 0) & (least < math.inf), least, 1)
    return np.where(least > 0, ratios, np.maximum(ratios, 1))


@dataclass(frozen=True)
class Standings:
    """The algorithms of some cases, compared by one measure of cost. `rank` makes one.

    An algorithm is judged on the cases that it applies to, and two on those that both apply to.
    """

    cost: Cost
    _priced: Sequence[_Priced]

    @cached_property
    def cases(self) -> list[Case]:
        return [each.case for each in self._priced]

    @cached_property
    def each_case(self) -> list["Standings"]:
        return [Standings(self.cost, [each]) for each in self._priced]

    @property
    def coarse(self) -> bool:
        return self.cost is coarse_cost

    def file_name(self, name: str) -> str:
        """The name of a table or figure, which a report may have at both levels of cost."""
        return f"coarse-{name}" if self.coarse else name

    @property
    def timed_here(self) -> bool:
        """Whether every time was taken on one machine, so that times may be compared."""
        return all(run.timed_here for case in self.cases for run in case.runs)

    @cached_property
    def entered(self) -> Counter[str]:
        """How many cases each algorithm applies to."""
        return Counter(label for each in self._priced for label in each.costs)

    @cached_property
    def order(self) -> list[str]:
        """The labels, best first."""
        return sorted(self._merits, key=self._merits.__getitem__)

    def among(self, labels: Container[str]) -> list[str]:
        """Those of these labels that ran, best first."""
        return [label for label in self.order if label in labels]

    def place(self, label: str) -> int:
        """Algorithms of exactly equal cost share a place."""
        return 1 + sum(merit < self._merits[label] for merit in self._merits.values())

    @cached_property
    def contenders(self) -> list[str]:
        """The algorithms that may be called first, best first.

        Each must have succeeded once, and apply to more than half as many cases as any other
        that did.
        """
        able = [label for label in self.order if self.tally(label).costs]
        most = max((self.entered[label] for label in able), default=0)
        return sorted((e for e in able if 2 * self.entered[e] > most), key=self.relative_cost)

    def tally(self, label: str | None = None) -> Tally:
        """The runs of the algorithm with this label or, with no label, all the runs."""
        tallies = (each.tallies.items() for each in self._priced)
        return Tally.joined([own for each in tallies for e, own in each if label in (None, e)])

    def share(self, label: str, ending: Outcome | None = None) -> float:
        """The share of its runs that succeeded, or that missed so. Cases weigh equally."""
        tallies = [each.tallies[label] for each in self._shared(label)]
        counts = [each.misses.get(ending, 0) if ending else len(each.costs) for each in tallies]
        return float(np.mean(np.divide(counts, [each.runs for each in tallies])))

    def profile(self, label: str, factors: Vector) -> Vector:
        """The share of starts that it solved within each multiple of the lowest cost."""
        within = [each.ratios[label] <= factors[:, None] for each in self._shared(label)]
        return np.mean([each.mean(axis=1) for each in within], axis=0)

    @property
    def largest_ratio(self) -> float:
        """The most that a successful run cost, as a multiple of the lowest cost from its start."""
        ratios = np.concatenate([own for each in self._priced for own in each.ratios.values()])
        return float(ratios[ratios < math.inf].max(initial=1))

    def paired_costs(self, label: str, other: str) -> tuple[Vector, Vector]:
        """The costs of two algorithms from each start that both ran."""
        pairs = [(each.costs[label], each.costs[other]) for each in self._shared(label, other)]
        own, theirs = np.hstack([np.empty((2, 0)), *pairs])
        return own, theirs

    def relative_cost(self, label: str) -> float:
        return self._merits[label][1]

    def estimate(self, label: str) -> Estimate:
        """An algorithm's relative cost. Its intervals stay within the values that it can take."""
        cases = self._shared(label)
        return _estimate(
            cases, [each.log_ratios(label) for each in cases], (0, math.log(WORST_RATIO))
        )

    def versus(self, label: str, other: str) -> Estimate | None:
        """The ratio of one algorithm's relative cost to another's. None if they share no case."""
        cases, most = self._shared(label, other), math.log(WORST_RATIO)
        logs = [each.log_ratios(label) - each.log_ratios(other) for each in cases]
        return _estimate(cases, logs, (-most, most)) if cases else None

    @cached_property
    def has_intervals(self) -> bool:
        return len(self.order) > 1 and any(self.estimate(label).interval for label in self.order)

    def _shared(self, *labels: str) -> list[_Priced]:
        return [each for each in self._priced if each.costs.keys() >= set(labels)]

    @cached_property
    def _merits(self) -> dict[str, tuple[bool, float, float]]:
        """What each label is sorted by.

        An algorithm that applies to a quarter of the cases or fewer had an easier test, and goes
        last. Where the cap on ratios makes two equal, a very slow one precedes one that missed.
        """

        def mean(label: str, cap: float) -> float:
            logs = [each.log_ratios(label, cap).mean() for each in self._shared(label)]
            return round(math.exp(np.mean(logs)), _DIGITS)

        most = max(self.entered.values(), default=0)
        return {
            label: (4 * count <= most, mean(label, WORST_RATIO), mean(label, WORST_RATIO**4))
            for label, count in self.entered.items()
        }


def rank(cases: Sequence[Case], cost: Cost = own_cost) -> Standings:
    return Standings(cost, [_Priced(case, cost) for case in cases])


def _estimate(cases: Sequence[_Priced], logs: Sequence[Vector], limits: Bounds) -> Estimate:
    """The geometric mean over cases, given the log ratio of each independent unit of each case."""
    means = np.array([each.mean() for each in logs])

    def bounds(margin: float) -> Bounds:
        ends = np.exp(np.clip(means.mean() + np.array([-margin, margin]), *limits))
        return round(float(ends[0]), _DIGITS), round(float(ends[1]), _DIGITS)

    # Related cases are added up unit by unit, which allows for whatever luck they share.
    related = defaultdict(list)
    for case, own in zip(cases, logs, strict=True):
        related[case.relation, len(own)].append(own / len(logs))
    sums = [np.sum(each, axis=0) for (_, units), each in related.items() if units > 1]
    margin = _margin(sums)
    return Estimate(
        round(math.exp(means.mean()), _DIGITS),
        bounds(margin) if sums else None,
        # Other cases bring other starts too, so they can give no more certainty.
        bounds(max(margin, _margin([means]))) if len(means) >= _FEWEST_CASES else None,
    )


def _margin(samples: Sequence[Vector]) -> float:
    """Half the width of Student's interval for the sum of the means of independent samples.

    The degrees of freedom are Satterthwaite's (1946).
    """
    sizes = np.array([len(each) for each in samples])
    variances = np.array([each.var(ddof=1) for each in samples]) / sizes
    if not variances.any():
        return 0.0
    df = 1 / np.sum((variances / variances.sum()) ** 2 / (sizes - 1))
    return float(stdtrit(df, (1 + CONFIDENCE) / 2) * math.sqrt(variances.sum()))
