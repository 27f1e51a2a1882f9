"""How often `fit` misses the highest maximum, and how well its warnings tell when it has.

The first table is for the models that are always searched. The second is for small samples from
those that usually have one maximum. The highest maximum of a sample is taken to be the best that
any fit found, with any seed or from many random starts.

Usage: python benchmarks/search.py [searched | others]
"""

import sys
from collections import Counter

import numpy as np
from manual import write_table

import emcompare
from emcompare.simulators import coarsened, continuous

MISS = 0.01
"""A fit has missed if its ℓ is this far below the highest."""
OUTCOMES = ["Found", "Found, but warned", "Missed silently", "Missed, and warned"]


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


SEARCHED = [  # Each is fitted with too few components or factors, enough, and too many.
    ("gaussian_mixture", normal_clusters, "components", (2, 3, 4, 5)),
    ("poisson_mixture", poisson_clusters, "components", (2, 4, 6)),
    ("factor", four_factors, "factors", (1, 3, 4, 6)),
]


def panel(rng):
    """Illness and death in 50 subjects, seen four times."""
    ratios = {f"{a}-{b}": {"treated": 1.35, "marker": 1.2} for a, b in PANEL["transitions"]}
    rates = [0.3, 0.15, 0.25, 0.05]
    return coarsened.markov(rng, 50, PANEL["transitions"], rates, ratios, visits=4, spacing=2.0)


def sparse_rows(rng):
    return continuous.normal(rng, 20, 3, correlation=0.4, missing=0.3)


def two_regressions(rng):
    return continuous.multivariate_regression(rng, 15, [[0, 1, 0], [0, 0, 1]], missing=0.25)


def sparse_table(rng):
    return coarsened.loglinear(rng, 40, [2, 2, 3], CHAIN["generators"], missing=0.5)


PANEL = {name: name for name in ("subject", "time", "state")}
PANEL["transitions"] = [["1", "2"], ["2", "1"], ["2", "3"], ["1", "3"]]
CHAIN = {"generators": [["x1", "x2"], ["x2", "x3"]]}
UNRELATED = {"responses": ["y1", "y2"], "predictors": {"y1": "x1", "y2": "x2"}}
OTHERS = [  # The last two items are the number of samples, and how the reference is fitted.
    ("markov", panel, PANEL | {"covariates": ["treated", "marker"]}, 30, {"seed": 2}),
    ("markov", panel, PANEL, 60, {"starts": 10}),
    ("normal", sparse_rows, {}, 120, {"starts": 20}),
    ("t", sparse_rows, {"df": 3}, 120, {"starts": 10}),
    ("multivariate_regression", two_regressions, UNRELATED, 60, {"starts": 10}),
    ("loglinear", sparse_table, CHAIN, 60, {"starts": 10}),
]


def fit_each(data, model, options, ways):
    return [emcompare.fit(data, model, errors=False, **options, **way) for way in ways]


def has_missed(fit, others):
    return any(other.converged and other.loglik > fit.loglik + MISS for other in others)


def warns(fit):
    doubts = ("there may be a higher one", "above this maximum")
    return not fit.converged or any(each in " ".join(fit.warnings) for each in doubts)


def in_order(tally):
    return [tally[missed, warned] for missed in (False, True) for warned in (False, True)]


def searched():
    """Three samples of each kind, fitted with three seeds and from 100 random starts."""
    rows, ways = [], [{"seed": 1}, {"seed": 2}, {"seed": 3}, {"starts": 100}]
    for model, draw, option, numbers in SEARCHED:
        tally = Counter()
        for sample in range(3):
            data = draw(np.random.default_rng(sample))
            for number in numbers:
                fits = fit_each(data, model, {option: number}, ways)
                tally.update((has_missed(fit, fits), warns(fit)) for fit in fits[:-1])
        rows.append([f"`{model}`", tally.total(), *in_order(tally)])
    write_table("fitting.md", "searched", ["Model", "Fits", *OUTCOMES], rows)


def others():
    """Each sample is fitted by default, from the first start alone, and for a reference."""
    rows = []
    for model, draw, options, samples, reference in OTHERS:
        tally, first_missed = Counter(), 0
        for sample in range(samples):
            data = draw(np.random.default_rng(sample))
            try:
                fits = fit_each(data, model, options, [{}, {"starts": 1}, reference])
            except emcompare.InputError:  # The sample is too sparse for the model.
                continue
            tally[has_missed(fits[0], fits), warns(fits[0])] += 1
            first_missed += fits[1].converged and has_missed(fits[1], fits)
        name = f"`{model}`" + " with covariates" * ("covariates" in options)
        rows.append([name, tally.total(), first_missed, *in_order(tally)])
    write_table("fitting.md", "others", ["Model", "Fits", "One start missed", *OUTCOMES], rows)


if __name__ == "__main__":
    for table in searched, others:
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
