"""How often `fit` misses the highest maximum, and how well its warning tells when it has.

Each simulated problem is fitted with several seeds. Its highest maximum is taken to be the best
that any of them found, or that a further fit from many random starts did.

Usage: python benchmarks/search.py
"""

from collections import Counter

import numpy as np
from timing import show

import emcompare

SEEDS = (1, 2, 3)
REFERENCE_STARTS = 100
MISS = 0.01
"""A fit has missed if its ℓ is this far below the highest."""


def normal_clusters(rng):
    """Four clusters in the plane, of unequal sizes and spreads."""
    cluster = rng.choice(4, 200, p=[0.4, 0.3, 0.2, 0.1])
    centres, spreads = rng.normal(0, 4, (4, 2)), rng.uniform(0.5, 1.5, (4, 2))
    return rng.normal(centres[cluster], spreads[cluster])


def poisson_clusters(rng):
    return rng.poisson(rng.choice(np.exp(rng.uniform(0, 5, 6)), 200))


def four_factors(rng):
    loadings = rng.normal(0, 0.7, (4, 12)) * (rng.random((4, 12)) < 0.5)
    return rng.normal(size=(120, 4)) @ loadings + rng.normal(size=(120, 12))


KINDS = [  # Each is fitted with too few components or factors, enough, and too many.
    ("gaussian_mixture", normal_clusters, "components", (2, 3, 4, 5)),
    ("poisson_mixture", poisson_clusters, "components", (2, 4, 6)),
    ("factor", four_factors, "factors", (1, 3, 4, 6)),
]
SAMPLES = 3


def fits_and_highest(data, model, options):
    fits = [emcompare.fit(data, model, errors=False, seed=seed, **options) for seed in SEEDS]
    reference = emcompare.fit(data, model, errors=False, starts=REFERENCE_STARTS, **options)
    return fits, max(fit.loglik for fit in [*fits, reference] if fit.converged)


def warns(fit):
    return any("there may be a higher one" in warning for warning in fit.warnings)


def main():
    rows = []
    for model, draw, option, numbers in KINDS:
        tally = Counter()
        for sample in range(SAMPLES):
            data = draw(np.random.default_rng(sample))
            for number in numbers:
                fits, highest = fits_and_highest(data, model, {option: number})
                tally.update((fit.loglik < highest - MISS, warns(fit)) for fit in fits)
        counts = [tally[missed, warned] for missed in (False, True) for warned in (False, True)]
        rows.append([model, tally.total(), *counts])
    outcomes = ["Found, silent", "Found, warned", "Missed, silent", "Missed, warned"]
    show(rows, ["Model", "Fits", *outcomes])


if __name__ == "__main__":
    main()
