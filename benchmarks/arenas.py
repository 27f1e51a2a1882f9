"""Write the arenas' figures into the README and docs/algorithms.md, from the stored runs.

It runs no algorithm. `make arena` calls it after it has renewed those runs.
"""

import math
import textwrap

import numpy as np
from manual import ROOT, write_block, write_table

import emcompare
from emcompare.reports.ranking import coarse_cost, rank

ARENAS = ("arena", "arena_hard", "arena_large")
SHOWN = ["EM-LBFGS", "L-BFGS", "Shifted Anderson", "Anderson", "SQUAREM", "ACX", "DAAREM", "EM"]
ALONE, REDUCED = "EM-LBFGS without subsamples", "Variance-reduced EM"
LARGE = ["EM-LBFGS", ALONE, REDUCED, "Online EM", "Incremental EM", "SQUAREM", "EM"]


def cells(standings, label):
    """An algorithm's share of successes, and its relative cost with the interval."""
    estimate = standings.estimate(label)
    value, low, high = (f"{e:.{int(e < 10)}f}" for e in (estimate.value, *estimate.interval))
    return [f"{standings.share(label):.0%}", f"{value} ({low}–{high})"]


def successes(standings, label):
    return len(standings.tally(label).costs)


def leaders(standings):
    """In words, the first three places and which of them the runs cannot tell apart."""
    first = standings.contenders[:3]
    ties = [
        f"{one} and {other} are tied"
        for place, one in enumerate(first)
        for other in first[place + 1 :]
        if standings.versus(one, other).sign == 0
    ]
    places = ", ".join(f"{label} ({successes(standings, label)})" for label in first)
    return places, f"{', and '.join(ties)}." if ties else "No two of those are tied."


def ratio_of_passes(standings, label, other):
    """The geometric mean over the starts from which both succeeded."""
    own, theirs = standings.paired_costs(label, other)
    both = (own < math.inf) & (theirs < math.inf)
    return float(np.exp(np.log(own[both] / theirs[both]).mean()))


def main():
    cases = {name: emcompare.load(ROOT / "results" / name).cases for name in ARENAS}
    quick, hard, large = (rank(cases[name]) for name in ARENAS)
    coarse = rank(cases["arena_large"], coarse_cost)
    header = ["Algorithm", "Quick: success", "Relative cost", "Hard: success", "Relative cost"]
    rows = [[label, *cells(quick, label), *cells(hard, label)] for label in hard.among(SHOWN)]
    write_table("algorithms.md", "arenas", header, rows)
    header = [
        "Algorithm",
        "Δℓ < 1: success",
        "Relative cost",
        "Δℓ < 1e-4: success",
        "Relative cost",
    ]
    rows = [[label, *cells(coarse, label), *cells(large, label)] for label in coarse.among(LARGE)]
    write_table("algorithms.md", "large", header, rows)

    places, ties = leaders(hard)
    lines = [
        f"- **Hard problems.** On [{len(hard.cases)} hard problems](results/arena_hard/report.md), "
        f"the first places by cost, with their successes in {hard.tally('EM').runs} runs, go to "
        f"{places}. {ties} SQUAREM succeeds {successes(hard, 'SQUAREM')} times, and EM "
        f"{successes(hard, 'EM')}.",
        f"- **Large data.** On [{len(large.cases)} problems](results/arena_large/report.md) of "
        f"100,000 rows or more, EM-LBFGS succeeds in {successes(large, 'EM-LBFGS')} of "
        f"{large.tally('EM').runs} runs, and variance-reduced EM in "
        f"{successes(large, REDUCED)}. Where both do, EM-LBFGS needs "
        f"{ratio_of_passes(large, 'EM-LBFGS', REDUCED):.0%} of the passes.",
    ]
    wrap = {"subsequent_indent": "  ", "break_long_words": False, "break_on_hyphens": False}
    write_block("README.md", "arenas", "\n".join(textwrap.fill(e, 120, **wrap) for e in lines))
    alone, rough, fine, online = (
        f"{ratio_of_passes(standings, 'EM-LBFGS', other):.0%}"
        for standings, other in (
            (large, ALONE),
            (coarse, REDUCED),
            (large, REDUCED),
            (coarse, "Online EM"),
        )
    )
    text = (
        "Misses decide much of that. From the starts where both succeed, EM-LBFGS reaches a Δℓ of "
        f"1 in {rough} of the passes of variance-reduced EM, and {online} of those of online EM. "
        f"It reaches 1e-4 in {fine} of those of variance-reduced EM, and {alone} of its own "
        "without subsamples."
    )
    write_block("algorithms.md", "subsamples", textwrap.fill(text, 120, break_on_hyphens=False))


if __name__ == "__main__":
    main()
