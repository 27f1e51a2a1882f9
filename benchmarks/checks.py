"""What each check of convergence costs and wins, when it alone is switched off.

The runs are those of own_em.py. A run is solved if it ends within 1e-4 of a local maximum's ℓ.
The table is written into docs/architecture.md. Usage: python benchmarks/checks.py --help
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean
from unittest.mock import patch

import manual
from own_em import SOLVED, solve
from own_em_problems import PROBLEMS
from own_em_problems.judge import shortfall
from threadpoolctl import threadpool_limits

from emcompare.solving.convergence import decision

CHECKS = {
    "Degeneracy": "Chasing an unbounded likelihood, as when a component collapses.",
    "Stall": "Circling until the budget is spent.",
    "Settling": "Stopping while ℓ is still rising, because the steps in θ have become small.",
    "WrongScore": "Following a user's score that is not the gradient of ℓ.",
    "Descent": "Trusting a user's map that lowers ℓ, or stopping below an earlier iterate.",
    "Drift": "Moving for ever along a scale that is not identified.",
    "LostStep": "Stopping because θ is so large that its step is lost to rounding.",
    "NearBound": "Stopping at a tiny weight that would grow, or a variance that slowly vanishes.",
    "FrozenParameters": "Stopping where a variance of zero has frozen other parameters.",
    "Saddle": "Stopping at a fixed point that the plain map would leave.",
}
ENTRANTS = [
    *(("default", setting) for setting in ("declared", "score", "blind")),
    ("squarem", "score"),
]


def without_each(run):
    """The passes and whether the run was solved: with every check, and then without each one."""
    all_checks, gaps, outcomes = decision._checks, {}, []
    applied = set()
    for name in (None, *CHECKS):
        if name and name not in applied:
            outcomes.append(outcomes[0])
            continue

        def others(*arguments, name=name):
            checks = {type(each).__name__: each for each in all_checks(*arguments)}
            applied.update(checks)
            return [check for key, check in checks.items() if key != name]

        with patch.object(decision, "_checks", others):
            problem, solution, theta = solve(*run)
        if (end := problem.flat().pack(theta).tobytes()) not in gaps:
            gaps[end] = shortfall(problem, theta)
        outcomes.append((solution.evaluations.passes, gaps[end] < SOLVED))
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", default=[0], type=int)
    parser.add_argument("--jobs", default=1, type=int, help="how many processes to use")
    given = parser.parse_args()
    runs = [
        (make, *entrant, seed)
        for make, entrant, seed in itertools.product(PROBLEMS, ENTRANTS, given.seeds)
    ]
    with ProcessPoolExecutor(given.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        with_all, *without = zip(*pool.map(without_each, runs), strict=True)
    rows = []
    for name, outcomes in zip(CHECKS, without, strict=True):
        pairs = list(zip(with_all, outcomes, strict=True))
        cost = geometric_mean(on[0] / off[0] for on, off in pairs) - 1
        rows.append([f"`{name}`", CHECKS[name], f"{cost:z.1%}"])
        for (make, *how), (on, off) in zip(runs, pairs, strict=True):
            if on[1] != off[1]:
                print(f"{name} {'wins' if on[1] else 'loses'} {make.__name__} {how}: {on}, {off}")
    print(f"With every check, {sum(solved for _, solved in with_all)} of {len(runs)} are solved.\n")
    header = ["Check", "The failure that it prevents", f"Passes added, in {len(runs)} runs"]
    manual.write_table("architecture.md", "checks", header, rows)


if __name__ == "__main__":
    main()
