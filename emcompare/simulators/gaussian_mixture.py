"""Rows from a mixture of normal distributions."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Positive
from emcompare.parameters.blocks import Block, read_weights
from emcompare.simulators.continuous import named_moments, simulated


def simulate(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    means: list[list[float]],
    covariances: list[list[list[float]]] | None = None,
) -> Dataset:
    """Rows from k components, whose covariances are the identity unless given."""
    k, size = len(means), len(means[0])
    shares = read_weights(weights, k)
    centres = Block("mean", (k, size)).read("means", means)
    stack = Block("covariance", (k, size, size), "covariance", strict=True)
    matrices = stack.read("covariances", covariances or [np.eye(size)] * k)
    labels, values = rng.choice(k, rows, p=shares), rng.standard_normal((rows, size))
    truth: dict[str, float] = {}
    for label, j in enumerate(sorted(range(k), key=means.__getitem__), start=1):
        mean, matrix = centres[j], matrices[j]
        values[labels == j] = mean + values[labels == j] @ np.linalg.cholesky(matrix).T
        truth[f"weight[{label}]"] = float(shares[j])
        truth |= named_moments(mean, "covariance", matrix, f"[{label}]")
    return simulated(values, truth)
