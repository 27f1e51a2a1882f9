"""How far rounding error moves the papers' iteration counts, and which verdicts it decides.

    python benchmarks/rounding.py [TRIALS] [EXPERIMENT...]

Another processor rounds differently. Each trial imitates that in two ways, and reruns the
experiments. It moves every start by a relative 1e-12. Since EM soon forgets so small a move, it
also makes the model evaluate each θ with an error in its last bit.

The `band` of an algorithm in a paper's config is at least twice the largest change that this shows.
"""

import copy
import sys
import zlib
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
from tabulate import tabulate

from emcompare.config.plan import Instance, Plan, load_plan
from emcompare.results.results import Experiment
from emcompare.running.runner import execute
from emcompare.running.workers import Workers
from emcompare.scoreboard.board import EXPERIMENTS, score

NUDGE = 1e-12
METHODS = ("e_step", "loglik", "score", "m_step", "cm_step", "px_step")


def disturbed(instance: Instance, rng: np.random.Generator) -> Instance:
    """The instance with moved starts, and with a model that rounds differently."""
    model, size = copy.copy(instance.model), len(instance.starts[0])
    factors = 1 + np.finfo(float).eps * rng.integers(-1, 2, (1009, size))

    def with_error(method):
        # The error is a function of θ, as rounding error is.
        return lambda x, *rest: method(x * factors[zlib.crc32(x.tobytes()) % len(factors)], *rest)

    for name in METHODS:
        setattr(model, name, with_error(getattr(model, name)))
    starts = [start * (1 + NUDGE * rng.normal(size=size)) for start in instance.starts]
    return replace(instance, model=model, starts=starts)


def rerun(plan: Plan, rng: np.random.Generator | None = None) -> Experiment:
    """The plan's results without its repeats for timing. With `rng`, they are disturbed."""
    cases = []
    for case in plan.cases:
        instances = [disturbed(each, rng) if rng else each for each in case.instances]
        untimed = case.config.model_copy(update={"timing": None})
        cases.append(replace(case, instances=instances, config=untimed))
    return execute(replace(plan, cases=cases), Workers())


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
    plans, rng = {name: load_plan(name) for name in names}, np.random.default_rng(1)
    original, *trials = (
        {name: rerun(plan, each) for name, plan in plans.items()} for each in [None, *[rng] * count]
    )
    print_counts(original, trials)
    if set(EXPERIMENTS) <= set(names):
        print_verdicts([original, *trials])


if __name__ == "__main__":
    main()
