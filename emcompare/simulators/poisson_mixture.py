"""Counts from a mixture of Poisson distributions."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Positive
from emcompare.parameters.blocks import read_weights


def simulate(
    rng: np.random.Generator, rows: Count, weights: list[Positive], means: list[Positive]
) -> Dataset:
    """One column of counts."""
    shares = read_weights(weights, len(means))
    counts = rng.poisson(rng.choice(means, rows, p=shares)).astype(float)
    truth: dict[str, float] = {}
    for label, j in enumerate(np.argsort(means).tolist(), start=1):
        truth |= {f"weight[{label}]": float(shares[j]), f"mean[{label}]": means[j]}
    return Dataset({"count": counts}, "simulated data", truth=truth)
