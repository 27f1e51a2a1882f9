"""Time one start of emcompare beside other packages, on the same data and to the same maximum.

Each time is the least of several warm rounds, and leaves out imports and making the data. There is
a table for the peers in Python, and one for those in R. If one of a table's peers is not installed,
the manual keeps the table that it has. Usage: python benchmarks/peers.py [NAME...]
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import contests
import numpy as np
from timing import choose, duration, publish, show

import emcompare

SAME_MAXIMUM = 1e-3
"""Two fits whose ℓ differ by less than this have reached the same maximum."""

FIT, BARE, SOLVE = "`fit`", "`fit`, no errors", "the solve alone"


class Row(NamedTuple):
    contest: Callable
    work: str
    theirs: str
    ours: str = FIT


def london(contest, style, work, function, ours):
    peer = f"`{function}`" + ", with a tuned map" * (style == "tuned")
    return Row(partial(contest, style=style), f"London deaths, {work}", peer, ours)


CHAIN = "Hidden Markov, 100,000 steps"
PYTHON = {
    "gaussian_mixture": Row(
        contests.gaussian_mixture,
        "5 Gaussians, 1,000,000 × 4, one pass",
        "scikit-learn, with its set-up",
        SOLVE,
    ),
    "latent_class": Row(contests.latent_class, "4 latent classes, 50,000 × 20", "StepMix"),
    "hidden_markov": Row(contests.hidden_markov, CHAIN, "hmmlearn"),
    "hidden_markov_scaling": Row(
        partial(contests.hidden_markov, form="scaling"),
        CHAIN,
        "hmmlearn, in its `scaling` mode",
    ),
}
FACTORS = "5 factors, 2,000 × 50"
R = {
    "london_fit": london(contests.london_fit, "documented", "a solve", "squarem", FIT),
    "london_solve": london(contests.london_solve, "documented", "a solve", "squarem", SOLVE),
    "london_solve_tuned": london(contests.london_solve, "tuned", "a solve", "squarem", SOLVE),
    "london_step": london(contests.london_step, "documented", "an EM step", "fpiter", SOLVE),
    "london_step_tuned": london(contests.london_step, "tuned", "an EM step", "fpiter", SOLVE),
    "normal": Row(contests.normal, "Normal, 20,000 × 12, a quarter missing", "lavaan", BARE),
    "markov": Row(contests.markov, "Markov panel, cav", "msm, with its Hessian"),
    "linear_mixed": Row(
        contests.linear_mixed,
        "Linear mixed, 5,000 groups with slopes",
        "lme4, without its check of derivatives",
    ),
    "factor": Row(contests.factor, FACTORS, "`factanal`, unrotated", BARE),
    "factor_errors": Row(partial(contests.factor, errors=True), FACTORS, "`factanal`, unrotated"),
    "normal_means": Row(contests.normal_means, "Normal means, 20,000 × 200", "mixsqp"),
}


def measure(row, scale):
    with tempfile.TemporaryDirectory() as folder:
        peer, ours = row.contest(Path(folder), scale)
    gap = np.nanmax(ours.logliks) - np.nanmax(peer.logliks)
    lower = f", which ends {abs(gap):.2g} lower in ℓ" * int(abs(gap) > SAME_MAXIMUM)
    sides = (row.theirs + lower, row.ours) if gap > 0 else (row.theirs, row.ours + lower)
    ratio = f"{ours.seconds / peer.seconds:.2g}"
    return row.work, *sides, duration(peer.seconds), duration(ours.seconds), ratio


def main():
    names, scale = choose(__doc__, PYTHON | R)
    ours = f"emcompare {emcompare.__version__}"
    header = ["Work", "Peer", ours, "Theirs", "Ours", "Ours ÷ theirs"]
    for table, rows in {"python-peers": PYTHON, "r-peers": R}.items():
        results, wanted = [], [name for name in names if name in rows]
        for name in wanted:
            try:
                results.append(measure(rows[name], scale))
            except contests.Absent as reason:
                print(f"Skipped {name}: {reason}.")
        if len(results) == len(rows):
            publish(table, header, results)
        else:
            show(results, header)


if __name__ == "__main__":
    main()
