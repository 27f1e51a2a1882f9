"""How often the 95% intervals of `emcompare.fit` hold the true value, by simulation.

Usage: python benchmarks/interval_coverage.py [SAMPLES]
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import show

import emcompare

SIZES = (50, 500)
SAMPLES = 1000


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


def tally(study, rows, samples):
    """A line for each parameter. Coverage is among the intervals given; the rest are counted."""
    fits = [fitted(study, rng, rows) for rng in np.random.default_rng(rows).spawn(samples)]
    fits = [each for each in fits if each]
    for name, truth in study.truth.items():
        given = [each[name] for each in fits if math.isfinite(each[name].standard_error)]
        coverage = "–"
        if given:
            share = np.mean([each.lower <= truth <= each.upper for each in given])
            coverage = (
                f"{100 * share:.1f} ± {100 * math.sqrt(share * (1 - share) / len(given)):.1f}"
            )
        yield [study.title, rows, name, samples - len(fits), len(fits) - len(given), coverage]


def main():
    samples = int(sys.argv[1]) if sys.argv[1:] else SAMPLES
    lines = [line for study in STUDIES for rows in SIZES for line in tally(study, rows, samples)]
    print(f"{samples:,} samples for each model and size. ± is one Monte Carlo standard error.\n")
    show(lines, ["Model", "n", "Parameter", "Failed fits", "Withheld", "Coverage, %"])


if __name__ == "__main__":
    main()
