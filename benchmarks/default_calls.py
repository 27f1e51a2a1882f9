"""Time a default `fit` beside the default call of the usual Python tool, on large and small data.

The two calls do different work. Ours searches among starts, converges tightly and gives standard
errors. The peer's has one start, a loose tolerance and no errors. So ℓ is compared as well.
Usage: python benchmarks/default_calls.py [NAME...]
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from hmmlearn.hmm import GaussianHMM
from scipy.special import expit
from sklearn.mixture import GaussianMixture
from stepmix import StepMix
from timing import choose, duration, once, publish, timed

import emcompare

LONG = 1.0
"""A call that takes this many seconds is not repeated."""


def ellipsoids(rng, rows, columns, count):
    """Normal clusters of unequal sizes, each with its own shape."""
    cluster = rng.choice(count, rows, p=rng.dirichlet(np.full(count, 8)))
    values = rng.normal(size=(rows, columns))
    for j in range(count):
        shape = np.eye(columns) + rng.normal(0, 0.4 / np.sqrt(columns), (columns, columns))
        centre = rng.normal(0, 4 / np.sqrt(columns), columns)
        values[cluster == j] = centre + values[cluster == j] @ shape
    return values


def lognormal(rng, rows, columns, count):
    """Clusters with long right tails, for which a Gaussian mixture is the wrong model."""
    return np.exp(ellipsoids(rng, rows, columns, count) / 8)


def answers(rng, rows, columns, count):
    chances = expit(rng.normal(size=(count, columns)))
    return (rng.random((rows, columns)) < rng.choice(chances, rows)).astype(int)


def series(rng, rows, columns, count):
    states = (rng.random(rows) < 0.1).cumsum() % count
    return rng.normal(2.0 * states)[:, None]


def scikit_learn(values, count):
    peer = GaussianMixture(count, random_state=0).fit(values)
    return lambda: peer.score(values) * len(values)


def stepmix(values, count):
    peer = StepMix(count, measurement="binary", random_state=0, progress_bar=0).fit(values)
    return lambda: peer.score(values) * len(values)


def hmmlearn(values, count):
    peer = GaussianHMM(count, random_state=0).fit(values)
    return lambda: peer.score(values)


PEERS = {  # Each call returns a function for its ℓ, which is not timed.
    "gaussian_mixture": ("scikit-learn", scikit_learn),
    "latent_class": ("StepMix", stepmix),
    "hidden_markov": ("hmmlearn", hmmlearn),
}


class Problem(NamedTuple):
    title: str
    model: str
    draw: Callable
    rows: int
    columns: int
    components: int


PROBLEMS = {
    "tall": Problem("Gaussians", "gaussian_mixture", ellipsoids, 1_000_000, 4, 6),
    "skewed": Problem("Gaussians, on skewed data", "gaussian_mixture", lognormal, 400_000, 3, 4),
    "wide": Problem("Gaussians", "gaussian_mixture", ellipsoids, 100_000, 16, 6),
    "small": Problem("Gaussians", "gaussian_mixture", ellipsoids, 300, 2, 3),
    "classes": Problem("latent classes", "latent_class", answers, 200_000, 24, 6),
    "few_answers": Problem("latent classes", "latent_class", answers, 300, 8, 3),
    "series": Problem("hidden states", "hidden_markov", series, 100_000, 1, 3),
    "short_series": Problem("hidden states", "hidden_markov", series, 300, 1, 3),
}


def clocked(call):
    seconds, result = once(call)
    return (seconds, result) if seconds > LONG else timed(call)


def contest(problem, scale):
    count, rows = problem.components, max(300, round(problem.rows * scale))
    values = problem.draw(np.random.default_rng(1), rows, problem.columns, count)
    name, peer = PEERS[problem.model]
    # Neither side is timed while it loads or compiles its code.
    emcompare.fit(values[:300], problem.model, starts=1)
    peer(values[:300], 2)
    ours, fit = clocked(partial(emcompare.fit, values, problem.model, components=count))
    theirs, loglik = clocked(partial(peer, values, count))
    work = f"{count} {problem.title}, {rows:,} × {problem.columns}"
    times = duration(theirs), duration(ours), f"{float(f'{ours / theirs:.2g}'):g}"
    starts = f"{fit.starts}" + ("" if fit.error_method else ", and no errors")
    return work, name, *times, starts, f"{fit.loglik - loglik():,.2f}"


def main():
    names, scale = choose(__doc__, PROBLEMS)
    with warnings.catch_warnings(action="ignore"):
        rows = [contest(PROBLEMS[name], scale) for name in names]
    header = ["Model and data", "Peer", "Theirs", "Ours", "Ours ÷ theirs", "Our starts"]
    publish("defaults", [*header, "Our ℓ − theirs"], rows)


if __name__ == "__main__":
    main()
