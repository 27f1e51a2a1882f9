"""Problems with a concave ℓ, and a maximum at which most of the parameters are zero."""

import numpy as np

from .problem import Problem


def normal_means(seed):
    """Kiefer and Wolfowitz's (1956) mixing distribution, on a grid of means (100)."""
    rng, rows = np.random.default_rng(seed), 500
    values = rng.choice([0, 2, -3], rows, p=[0.7, 0.2, 0.1]) + rng.normal(size=rows)
    grid = np.linspace(values.min(), values.max(), 100)
    return _weights(np.exp(-((values[:, None] - grid) ** 2) / 2))


def interval_censoring(seed):
    """Turnbull's (1976) masses, for times known to lie between two visits (about 141)."""
    rng, rows = np.random.default_rng(seed), 380
    times = 5 * rng.weibull(1.5, rows)
    visits = rng.uniform(0.5, 4, (rows, 4)).cumsum(axis=1)
    left = np.where(visits < times[:, None], visits, 0).max(axis=1)
    right = np.where(visits >= times[:, None], visits, np.inf).min(axis=1)
    # Mass can lie only where a left end is followed at once by a right end.
    ends = np.unique([left, right])
    support = ends[1:][np.isin(ends[:-1], left) & np.isin(ends[1:], right)]
    return _weights(((left[:, None] < support) & (support <= right[:, None])).astype(float))


def _weights(likelihoods):
    """The weights of known components, given each row's likelihood under each."""
    rows, components = likelihoods.shape

    def score(theta):
        return {"weights": (1 / (likelihoods @ theta["weights"])) @ likelihoods}

    def update(theta):
        return {"weights": theta["weights"] * score(theta)["weights"] / rows}

    def loglik(theta):
        return np.log(likelihoods @ theta["weights"]).sum()

    def start(rng):
        return {"weights": rng.dirichlet([5] * components)}

    return Problem(update, loglik, score, start, {"weights": "simplex"})


def deconvolution(seed):
    """Emission tomography in one dimension (Shepp and Vardi 1982): blurred Poisson counts (64)."""
    rng, cells = np.random.default_rng(seed), np.arange(64)
    blur = np.exp(-((np.linspace(0, 63, 128)[:, None] - cells) ** 2) / 1.2)
    blur /= blur.sum(axis=0)
    source = 20 + 300 * np.exp(-(((cells - 20) / 6) ** 2)) + 150 * (np.abs(cells - 45) < 6)
    counts = rng.poisson(blur @ source + 1)

    def update(theta):
        return {"intensities": theta["intensities"] * (1 + score(theta)["intensities"])}

    def loglik(theta):
        means = blur @ theta["intensities"] + 1
        return counts @ np.log(means) - means.sum()

    def score(theta):
        return {"intensities": (counts / (blur @ theta["intensities"] + 1)) @ blur - 1}

    def start(rng):
        return {"intensities": rng.uniform(50, 150, len(cells))}

    return Problem(update, loglik, score, start, {"intensities": "positive"})
