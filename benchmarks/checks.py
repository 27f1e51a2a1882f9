"""What each check of convergence costs and wins, when it alone is switched off.

The runs are those of own_em.py. A run is solved if it ends within 1e-4 of a local maximum's ℓ.
Usage: python benchmarks/checks.py --help
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean
from unittest.mock import patch

from own_em import SOLVED, solve
from own_em_problems import PROBLEMS
from own_em_problems.judge import shortfall
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from emcompare.solving.convergence import decision

CHECKS = [
    *("Stall", "Settling", "WrongScore", "Descent", "Drift"),
    *("LostStep", "NearBound", "FrozenParameters", "Saddle"),
]
ENTRANTS = [
    *(("default", setting) for setting in ("declared", "score", "blind")),
    *((rival, "score") for rival in ("squarem", "daarem")),
]


def without_each(run):
    """The passes and whether the run was solved: with every check, and then without each one."""
    all_checks, gaps, outcomes = decision._checks, {}, []
    for name in (None, *CHECKS):

        def others(*arguments, name=name):
            return [each for each in all_checks(*arguments) if type(each).__name__ != name]

        with patch.object(decision, "_checks", others):
            problem, solution, theta = solve(*run)
        if (end := problem.flat().pack(theta).tobytes()) not in gaps:
            gaps[end] = shortfall(problem, theta)
        outcomes.append((solution.evaluations.passes, gaps[end] < SOLVED))
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", default=range(2), type=int)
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
        won = sum(on[1] > off[1] for on, off in pairs)
        lost = sum(on[1] < off[1] for on, off in pairs)
        rows.append([name, sum(on != off for on, off in pairs), won, lost, f"{cost:+.1%}"])
    print(f"With every check, {sum(solved for _, solved in with_all)} of {len(runs)} are solved.\n")
    print(tabulate(rows, ["Check", "Runs changed", "Runs won", "Runs lost", "Passes"], "github"))


if __name__ == "__main__":
    main()
