"""How far rounding error moves the papers' iteration counts, and which verdicts it decides.

    python benchmarks/rounding.py [TRIALS] [EXPERIMENT...]

Another processor rounds differently. Each trial imitates that in two ways, and reruns the
experiments. It moves every start by a relative 1e-12. Since EM soon forgets so small a move, it
also makes the model evaluate each θ with an error in its last bit.

The `band` of an algorithm in a paper's config is at least twice the largest change that this shows.
A run of all the experiments writes its findings into docs/papers.md.
"""

import sys
import textwrap
from collections import Counter, defaultdict
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from manual import write_block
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


def moved_counts(original: dict[str, Experiment], trials: list[dict[str, Experiment]]) -> list[str]:
    """Name the algorithms whose counts moved, and print each largest change beside its band."""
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
    return list(dict.fromkeys(f"{row[2]} in `{row[0]}`" for row in rows if row[4]))


def changed_verdicts(trials: list[dict[str, Experiment]]) -> list[str]:
    """Print each verdict that was not the same in every trial, and give the experiment of each."""
    verdicts: dict[tuple[str, str, bool], Counter[str]] = defaultdict(Counter)
    for found in trials:
        for claims in score(found).claims.values():
            for each in claims:
                verdicts[each.experiment, each.result, each.set_by_rounding][
                    each.verdict.value
                ] += 1
    changed = {key: counts for key, counts in verdicts.items() if len(counts) > 1}
    for (experiment, result, marked), counts in changed.items():
        print(f"{experiment}: {result}: {dict(counts)}" + ("" if marked else ", NOT MARKED"))
    return [experiment for experiment, _, _ in changed]


def main() -> None:
    count, names = int(sys.argv[1]) if sys.argv[1:] else 10, sys.argv[2:] or EXPERIMENTS
    plans = {name: load_plan(name) for name in names}
    original, *trials = (
        {name: rerun(plan, seed) for name, plan in plans.items()} for seed in [None, *range(count)]
    )
    counts = moved_counts(original, trials)
    if set(EXPERIMENTS) <= set(names):
        changed = Counter(changed_verdicts([original, *trials]))
        where = ", ".join(f"{number} in `{name}`" for name, number in changed.items())
        text = (
            f"In {count} trials, {changed.total()} verdicts changed: {where}. "
            f"These iteration counts moved: {', '.join(counts)}."
        )
        write_block("papers.md", "rounding", textwrap.fill(text, 120))


if __name__ == "__main__":
    main()
