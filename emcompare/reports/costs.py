"""What runs cost, summarised over starts, and compared across problems."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.results.schema import Case, Run

Cost = Callable[[Run], float]

COSTS: dict[str, Cost] = {
    "iterations": lambda run: run.iterations,
    "passes": lambda run: run.evaluations["passes"],
    "map calls": lambda run: run.evaluations["em_map"],
    "ℓ calls": lambda run: run.evaluations["loglik"],
    "time": lambda run: 1000 * run.seconds,
}
"""Time is in milliseconds."""


def labels_in(cases: Sequence[Case]) -> dict[str, str]:
    """Each label, in order of appearance, with its algorithm."""
    return {each.label: each.algorithm for case in cases for each in case.algorithms}


def median_cost(runs: Sequence[Run], cost: Cost) -> float:
    """The median over all runs, in which a run that missed the best maximum costs infinity."""
    return float(np.median([cost(run) if run.succeeded else math.inf for run in runs]))


def performance_ratios(cases: Sequence[Case], cost: Cost) -> dict[str, tuple[Vector, Vector]]:
    """For each label, its cost over the least cost from the same start, and that start's weight.

    This is Dolan and Moré's (2002) ratio. A failure costs infinity, every case weighs the same,
    and an algorithm is judged on the cases that it applies to.
    """
    ratios, weights = defaultdict(list), defaultdict(list)
    for case in cases:
        contests = list(_contests(case))
        for runs in contests:
            costs = [max(cost(run), 1e-9) if run.succeeded else math.inf for run in runs]
            for run, own in zip(runs, costs, strict=True):
                ratios[run.label].append(own / min(costs) if run.succeeded else math.inf)
                weights[run.label].append(1 / len(contests))
    return {
        label: (np.array(ratios[label]), np.array(weights[label]) / sum(weights[label]))
        for label in labels_in(cases)
    }


def ranking(cases: Sequence[Case]) -> list[str]:
    """Labels by the area under their profile of passes, out to a ratio of 1000."""
    ratios = performance_ratios(cases, COSTS["passes"])
    return sorted(
        ratios, key=lambda each: np.log(np.minimum(ratios[each][0], 1000)) @ ratios[each][1]
    )


def _contests(case: Case) -> Iterator[list[Run]]:
    by_start = defaultdict(list)
    for run in case.runs:
        by_start[run.replicate, run.start].append(run)
    return iter(by_start.values())
