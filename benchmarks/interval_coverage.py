"""How often the 95% intervals of `emcompare.fit` hold the true value, by simulation.

Usage: python benchmarks/interval_coverage.py [SAMPLES]
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from manual import write_table

import emcompare

SIZES = (50, 500)
SAMPLES = 500


class Study(NamedTuple):
    title: str
    draw: Callable
    model: str
    options: dict
    truth: dict[str, float]


def incomplete_pairs(rng, rows):
    """y is missing at random: half the time where x > 0, and a tenth of the time elsewhere."""
    x, y = rng.multivariate_normal([0, 1], [[1, 0.6], [0.6, 2]], rows).T
    hidden = rng.random(rows) < np.where(x > 0, 0.5, 0.1)
    return pd.DataFrame({"x": x, "y": np.where(hidden, np.nan, y)})


def two_poissons(rng, rows):
    return rng.poisson(rng.choice([2, 8], rows, p=[0.4, 0.6]))


def groups_alike(rng, rows):
    """Groups of five, which differ in nothing."""
    x = rng.normal(size=rows)
    return pd.DataFrame({"group": np.arange(rows) // 5, "x": x, "y": rng.normal(1 + 2 * x)})


STUDIES = [
    Study(
        "Normal, 30% of y missing",
        incomplete_pairs,
        "normal",
        {},
        {"mean[y]": 1, "covariance[x,y]": 0.6, "covariance[y,y]": 2},
    ),
    Study(
        "Two Poissons",
        two_poissons,
        "poisson_mixture",
        {"starts": 3},
        {"weight[1]": 0.4, "mean[1]": 2, "mean[2]": 8},
    ),
    Study(
        "Mixed, group variance 0",
        groups_alike,
        "linear_mixed",
        {"response": "y", "group": "group"},
        {
            "intercept": 1,
            "coefficient[x]": 2,
            "residual_variance": 1,
            "covariance[intercept,intercept]": 0,
        },
    ),
]


def fitted(study, rng, rows):
    """The parameters of one sample's fit, or None if it was refused or found no maximum."""
    try:
        fit = emcompare.fit(study.draw(rng, rows), study.model, progress=False, **study.options)
    except emcompare.InputError:
        return None
    return fit.parameters if fit.converged else None


def coverage(study, rows, samples):
    """For each parameter, the share of its intervals that hold the truth, and what is missing."""
    fits = [fitted(study, rng, rows) for rng in np.random.default_rng(rows).spawn(samples)]
    for name, truth in study.truth.items():
        given = [fit[name] for fit in fits if fit and math.isfinite(fit[name].standard_error)]
        covered = sum(each.lower <= truth <= each.upper for each in given) / max(len(given), 1)
        lacking = f" (no interval in {1 - len(given) / samples:.1%})" * (len(given) < samples)
        yield f"{covered:.1%}{lacking}"


def main():
    samples, lines = int(sys.argv[1]) if sys.argv[1:] else SAMPLES, []
    for study in STUDIES:
        titles = [study.title, *[""] * (len(study.truth) - 1)]
        names = [f"`{name}`" for name in study.truth]
        shares = (coverage(study, rows, samples) for rows in SIZES)
        lines += zip(titles, names, *shares, strict=True)
    header = [f"Model, {samples:,} samples", "Parameter", *(f"n = {rows}" for rows in SIZES)]
    write_table("standard-errors.md", "coverage", header, lines)


if __name__ == "__main__":
    main()
