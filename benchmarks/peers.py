"""Time emcompare's public calls beside other packages, on the same data.

Each time is the least of several warm rounds, and leaves out imports and making the data. A peer
that is not installed is skipped. Usage: python benchmarks/peers.py [NAME...]
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import contests
import numpy as np
from timing import choose, duration, show, verdict

SAME_MAXIMUM = 1e-3
"""Two fits whose ℓ differ by less than this have reached the same maximum."""
TURNS = 2
"""The sides take turns, so that a slow spell of the machine cannot fall on one alone."""

FIT = "`fit` from a DataFrame and one start: checks, the solve and standard errors"
BARE = "`fit` from a DataFrame and one start, with `errors=False`: checks and the solve"
SOLVE = "the solve alone, as `run` records it"


class Row(NamedTuple):
    contest: Callable
    work: str
    peer: str
    theirs: str
    """What the peer's time includes."""
    ours: str = FIT
    target: float | None = None
    """The least ratio of the peer's time to ours."""


def _london(contest, style, work, function, ours, target=None):
    peer = f"{function}, {'its own example' if style == 'documented' else 'map tuned in R'}"
    theirs = "the solve alone, to a residual of 1e-7"
    return Row(partial(contest, style=style), f"London deaths, {work}", peer, theirs, ours, target)


ROWS = {
    "london_fit": _london(contests.london_fit, "documented", "a whole fit", "squarem", FIT),
    "london_solve": _london(contests.london_solve, "documented", "a solve", "squarem", SOLVE, 3),
    "london_solve_tuned": _london(contests.london_solve, "tuned", "a solve", "squarem", SOLVE),
    "london_step": _london(contests.london_step, "documented", "an EM step", "fpiter", SOLVE, 1.5),
    "london_step_tuned": _london(contests.london_step, "tuned", "an EM step", "fpiter", SOLVE),
    "normal": Row(
        contests.normal,
        "Normal, 20,000 × 12, a quarter missing",
        "lavaan",
        "`lavCor` by maximum likelihood, with no standard errors",
        BARE,
        target=10,
    ),
    "markov": Row(contests.markov, "Markov panel, cav", "msm", "`msm` and its Hessian", target=20),
    "gaussian_mixture": Row(
        contests.gaussian_mixture,
        "Gaussian mixture, 1,000,000 × 4, one pass",
        "scikit-learn",
        "ten EM steps from our start, and its set-up",
        "ten EM steps as `run` records them, with no set-up",
        target=5,
    ),
    "hidden_markov": Row(
        contests.hidden_markov,
        "Hidden Markov, 100,000 steps, 3 states",
        "hmmlearn",
        "EM from our start, in its default form, with no standard errors",
        BARE,
        target=10,
    ),
    "latent_class": Row(
        contests.latent_class,
        "Latent classes, 50,000 × 20, 4 classes",
        "StepMix",
        "EM from one start of its own, with no standard errors",
        BARE,
        target=10,
    ),
    "linear_mixed": Row(
        contests.linear_mixed,
        "Linear mixed, 5,000 groups with slopes",
        "lme4",
        "`lmer` by maximum likelihood, with its check of derivatives turned off",
        target=3,
    ),
    "factor": Row(
        contests.factor,
        "Factor analysis, 2,000 × 50, 5 factors",
        "factanal",
        "the correlations and the solve, with no rotation and no standard errors",
        BARE,
        target=1,
    ),
    "normal_means": Row(
        contests.normal_means,
        "Normal means, 20,000 × 200",
        "mixsqp",
        "the matrix of densities and the solve, at its default settings",
        "`fit` from a DataFrame: checks, the matrix of densities and the solve",
        target=2,
    ),
}
ROWS["hidden_markov_scaling"] = ROWS["hidden_markov"]._replace(
    contest=partial(contests.hidden_markov, form="scaling"),
    peer="hmmlearn, `scaling`",
    theirs="EM from our start, in its faster form, with no standard errors",
)
ROWS |= {
    f"{name}_errors": ROWS[name]._replace(
        contest=partial(ROWS[name].contest, errors=True),
        work=f"{ROWS[name].work}; ours with errors",
        ours=FIT,
        target=None,
    )
    for name in ("hidden_markov", "hidden_markov_scaling", "latent_class", "factor")
}


def summary(row, peer, ours):
    """A start succeeds if it reaches the best ℓ that either side found from any start."""
    best, ratio = np.nanmax(peer.logliks + ours.logliks), peer.seconds / ours.seconds
    theirs, mine = (sum(best - x < SAME_MAXIMUM for x in side.logliks) for side in (peer, ours))
    target = ""
    if row.target:
        target = f"{row.target:g}× {verdict(ratio >= row.target and mine >= theirs)}"
    times = duration(peer.seconds), duration(ours.seconds), f"{ratio:.3g}×"
    worst = np.min(np.subtract(ours.logliks, peer.logliks))
    return *times, target, f"{theirs} and {mine} of {len(ours.logliks)}", f"{worst:+.0e}"


def main():
    names, scale = choose(__doc__, ROWS)
    results, included = [], []
    for name in names:
        row = ROWS[name]
        try:
            with tempfile.TemporaryDirectory() as folder:
                turns = [row.contest(Path(folder), scale) for _ in range(TURNS)]
        except contests.Absent as reason:
            print(f"Skipped {name}: {reason}.\n")
            continue
        results.append([row.work, row.peer, *summary(row, *map(min, zip(*turns, strict=True)))])
        included.append([name, row.theirs, row.ours])
    times = ["Peer's time", "Ours", "Ratio", "Target"]
    show(
        results,
        ["Work", "Peer", *times, "At the best ℓ: peer, ours", "Our ℓ less theirs, at worst"],
    )
    show(included, ["Row", "The peer's time includes", "Ours includes"])


if __name__ == "__main__":
    main()
