"""A slow EM as a user would write it: two Poissons for the London deaths (Hasselblad 1969)."""

import numpy as np
from scipy.special import gammaln

ACCELERATORS = [
    "shifted_anderson",
    "anderson",
    "squarem",
    "daarem",
    "zal",
    "epsilon",
    "acx",
    "aitken",
]
"""Those that need only the map."""
MAP_ONLY = ["em", *ACCELERATORS]
EVERY_METHOD = [*MAP_ONLY, "nesterov", "parabolic", "decme"]

DAYS = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1])
DEATHS = np.arange(10)[:, None]
START = {"weights": [0.3, 0.7], "means": [1, 2.5]}
CONSTRAINTS = {"weights": "simplex", "means": "positive"}


def joint(theta):
    means = theta["means"]
    return theta["weights"] * np.exp(DEATHS * np.log(means) - means - gammaln(DEATHS + 1))


def loglik(theta):
    return DAYS @ np.log(joint(theta).sum(axis=1))


def update(theta):
    counts = joint(theta)
    counts *= (DAYS / counts.sum(axis=1))[:, None]
    totals = counts.sum(axis=0)
    return {"weights": totals / DAYS.sum(), "means": (DEATHS * counts).sum(axis=0) / totals}
