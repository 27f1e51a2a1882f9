"""How far rounding error moves the papers' iteration counts, and which verdicts it decides.

    python benchmarks/rounding.py [TRIALS] [EXPERIMENT...]

Another processor rounds differently. Each trial imitates that in two ways, and reruns the
experiments. It moves every start by a relative 1e-12. Since EM soon forgets so small a move, it
also makes the model evaluate each θ with an error in its last bit.

The `band` of an algorithm in a paper's config is at least twice the largest change that this shows.
"""

import sys
from collections import Counter, defaultdict
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from noise import last_bit_noise
from tabulate import tabulate

from emcompare.config.plan import Instance, Plan, load_plan
from emcompare.results.results import Experiment
from emcompare.running.runner import execute
from emcompare.running.workers import Workers
from emcompare.scoreboard.board import EXPERIMENTS, score

NUDGE = 1e-12


def rerun(plan: Plan, seed: int | None = None) -> Experiment:
    """The plan's results without its repeats for timing. With a seed, they are disturbed."""
    rng, cases = np.random.default_rng(seed), []
    for case in plan.cases:
        instances = [each if seed is None else moved(each, rng) for each in case.instances]
        untimed = case.config.model_copy(update={"timing": None})
        cases.append(replace(case, instances=instances, config=untimed))
    with nullcontext() if seed is None else last_bit_noise(seed):
        return execute(replace(plan, cases=cases), Workers())


def moved(instance: Instance, rng: np.random.Generator) -> Instance:
    starts = [start * (1 + NUDGE * rng.normal(size=len(start))) for start in instance.starts]
    return replace(instance, starts=starts)


def print_counts(original: dict[str, Experiment], trials: list[dict[str, Experiment]]) -> None:
    """For each algorithm whose count moved or which has a band, its largest relative change."""
    rows = []
    for name, results in original.items():
        for place, case in enumerate(results.cases):
            for entry in case.algorithms:
                before, *after = (
                    np.array(
                        [run.iterations for run in each[name].cases[place].runs_of(entry.label)]
                    )
                    for each in (original, *trials)
                )
                change = np.max(np.abs(after - before) / np.maximum(before, 1))
                if change or entry.band:
                    counts = f"{before[0]} ({np.min(after)} to {np.max(after)})"
                    rows.append([name, case.name, entry.label, counts, change, entry.band])
    header = ["Experiment", "Case", "Algorithm", "Iterations", "Largest change", "Band"]
    print(tabulate(rows, header, floatfmt=".3f"))


def print_verdicts(trials: list[dict[str, Experiment]]) -> None:
    """Each result whose verdict was not the same in every trial."""
    verdicts: dict[str, Counter[str]] = defaultdict(Counter)
    for found in trials:
        for claims in score(found).claims.values():
            for claim in claims:
                verdicts[f"{claim.experiment}: {claim.result}"][claim.verdict.value] += 1
    for result, counts in verdicts.items():
        if len(counts) > 1:
            print(f"{result}: {dict(counts)}")


def main() -> None:
    count, names = int(sys.argv[1]) if sys.argv[1:] else 10, sys.argv[2:] or EXPERIMENTS
    plans = {name: load_plan(name) for name in names}
    original, *trials = (
        {name: rerun(plan, seed) for name, plan in plans.items()} for seed in [None, *range(count)]
    )
    print_counts(original, trials)
    if set(EXPERIMENTS) <= set(names):
        print_verdicts([original, *trials])


if __name__ == "__main__":
    main()
