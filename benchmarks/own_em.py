"""Accelerators on slow hand-written EM algorithms, through `emcompare.accelerate`.

A cell gives the median passes, then the runs that ended within 1e-4 of a local maximum's ℓ, then
after "!" any that were called converged more than 1e-3 below one. Each seed is a fresh data set
and start. `--manual` writes a summary into docs/own-em.md.
Usage: python benchmarks/own_em.py --help
"""

import argparse
import itertools
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import manual
import numpy as np
from own_em_problems import HELD_OUT, PROBLEMS
from own_em_problems.judge import shortfall
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import emcompare

METHODS = ["default", "em", "squarem", "daarem", "anderson"]
WITH_SCORE = ["default", "lbfgs"]
SETTINGS = {
    "flat": "ℓ and `feasible`, on a flat vector",
    "declared": "ℓ and declared constraints",
    "score": "ℓ, the score and declared constraints",
    "blind": "`feasible` and no ℓ, on a flat vector",
}
MANUAL_SEEDS = (200, 201)
MANUAL_ROWS = [
    ("em_lbfgs", "score"),
    ("shifted_anderson", "declared"),
    ("shifted_anderson", "blind"),
    *((rival, "declared") for rival in ("squarem", "anderson", "em")),
]
CAP, SOLVED, FALSELY_CONVERGED = 3000, 1e-4, 1e-3


class Outcome(NamedTuple):
    passes: int
    status: str
    shortfall: float


def in_other_units(problem, seed):
    """Each array that has a unit is given another, between 1e-6 and 1e6."""
    rng = np.random.default_rng([seed, 2])
    unitless = ("simplex", "probability")
    names = [name for name in problem.start(rng) if problem.constraints.get(name) not in unitless]
    powers = rng.permutation([-6, -3, 3, 6]).tolist()
    return problem.in_units({name: 10.0**p for name, p in zip(names, powers, strict=False)})


def solve(make, method, setting, seed, units=False):
    """The problem, the solution, and its θ as a dict."""
    problem = in_other_units(make(seed), seed) if units else make(seed)
    flat, start = problem.flat(), problem.start(np.random.default_rng([seed, 1]))
    how = {"max_passes": CAP} | ({} if method == "default" else {"method": method})
    if setting in ("declared", "score"):
        how |= {"loglik": problem.loglik, "constraints": problem.constraints}
        how |= {"score": problem.score} if setting == "score" else {}
        solution = emcompare.accelerate(problem.update, start, **how)
        theta = solution.theta
    else:
        how |= {"loglik": flat.loglik if setting == "flat" else None, "feasible": flat.feasible}
        solution = emcompare.accelerate(flat.update, flat.pack(start), **how)
        theta = flat.unpack(solution.theta)
    return problem, solution, theta


def attempt(make, method, setting, seed, units=False):
    problem, solution, theta = solve(make, method, setting, seed, units)
    return Outcome(solution.evaluations.passes, solution.status.value, shortfall(problem, theta))


def tally(outcomes):
    false = sum(o.status == "converged" and o.shortfall > FALSELY_CONVERGED for o in outcomes)
    return f"({sum(o.shortfall < SOLVED for o in outcomes)})" + (f" !{false}" if false else "")


def cell(outcomes):
    median = statistics.median(each.passes for each in outcomes)
    return f"{'cap' if median >= CAP else round(median)} {tally(outcomes)}"


def every_run(outcomes):
    return ", ".join(f"{o.passes} {o.status} {o.shortfall:.0e}" for o in outcomes)


def table(pool, problems, methods, setting, seeds, show, units):
    pending = [
        [
            pool.map(partial(attempt, make, method, setting, units=units), seeds)
            for method in methods
        ]
        for make in problems
    ]
    grid = [[list(outcomes) for outcomes in row] for row in pending]
    rows = [
        [f"{make.__name__} ({make(seeds[0]).flat().size:,})", *map(show, row)]
        for make, row in zip(problems, grid, strict=True)
    ]
    columns = [[run for runs in column for run in runs] for column in zip(*grid, strict=True)]
    means = [statistics.geometric_mean(run.passes for run in column) for column in columns]
    totals = [f"{mean:.0f} {tally(column)}" for mean, column in zip(means, columns, strict=True)]
    rows.append([f"Geometric mean (of {len(columns[0])})", *totals])
    return tabulate(rows, ["Problem (parameters)", *methods], "github")


def write_manual(pool):
    runs, rows = list(itertools.product(PROBLEMS + HELD_OUT, MANUAL_SEEDS)), []
    for method, setting in MANUAL_ROWS:
        rows.append([f"`{method}`", SETTINGS[setting]])
        for units in (False, True):
            pending = [pool.submit(attempt, make, method, setting, s, units) for make, s in runs]
            outcomes = [each.result() for each in pending]
            mean = statistics.geometric_mean(each.passes for each in outcomes)
            rows[-1].append(f"{mean:,.0f} {tally(outcomes)}")
    header = ["Method", "Given", f"Passes (solved, of {len(runs)})", "The same in other units"]
    manual.write_table("own-em.md", "own-em", header, rows)


def main():
    named = {make.__name__: make for make in PROBLEMS + HELD_OUT}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+")
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS), choices=SETTINGS)
    parser.add_argument("--seeds", nargs="+", default=range(5), type=int)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--problems", nargs="+", choices=named, metavar="NAME")
    which.add_argument("--held-out", action="store_true", help="the kinds not tuned on")
    parser.add_argument("--runs", action="store_true", help="show each run, not the summary")
    parser.add_argument("--units", action="store_true", help="give each array another unit")
    parser.add_argument("--manual", action="store_true", help="write the manual's table")
    parser.add_argument("--jobs", default=1, type=int, help="how many processes to use")
    given = parser.parse_args()
    problems = HELD_OUT if given.held_out else PROBLEMS
    problems = [named[name] for name in given.problems] if given.problems else problems
    show = every_run if given.runs else cell
    with ProcessPoolExecutor(given.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        if given.manual:
            write_manual(pool)
            return
        for setting in given.settings:
            methods = given.methods or (WITH_SCORE if setting == "score" else METHODS)
            body = table(pool, problems, methods, setting, given.seeds, show, given.units)
            print(f"With {SETTINGS[setting]}:\n\n{body}\n", flush=True)


if __name__ == "__main__":
    main()
