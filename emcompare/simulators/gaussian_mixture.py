"""Rows from a mixture of normal distributions."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Positive
from emcompare.parameters.blocks import Block
from emcompare.parameters.symmetric import triangle
from emcompare.simulators.continuous import simulated, variable_names


def simulate(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    means: list[list[float]],
    covariances: list[list[list[float]]] | None = None,
) -> Dataset:
    """Rows from k components, whose covariances are the identity unless given."""
    k, size = len(means), len(means[0])
    shares = Block("weight", k, "simplex").read("weights", weights)
    centres = Block("mean", (k, size)).read("means", means)
    stack = Block("covariance", (k, size, size), "covariance", strict=True)
    matrices = stack.read("covariances", covariances or [np.eye(size)] * k)
    shape, names = triangle(size), variable_names(size)
    labels, values = rng.choice(k, rows, p=shares), rng.standard_normal((rows, size))
    truth: dict[str, float] = {}
    for label, j in enumerate(sorted(range(k), key=means.__getitem__), start=1):
        mean, matrix = centres[j], matrices[j]
        values[labels == j] = mean + values[labels == j] @ np.linalg.cholesky(matrix).T
        keys = [f"weight[{label}]", *(f"mean[{label}][{name}]" for name in names)]
        keys += shape.names(f"covariance[{label}]", names)
        truth |= zip(keys, np.hstack([shares[j], mean, shape.pack(matrix)]).tolist(), strict=True)
    return simulated(values, truth)
