"""Rows from a mixture of normal distributions."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.settings import Count, Positive
from emcompare.models.shared.screening import read_vector, read_weights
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
    shares, size = read_weights(weights, len(means)), len(means[0])
    if covariances is not None and len(covariances) != len(means):
        raise InputError("covariances should have one matrix for each mean")
    shape, names = triangle(size), variable_names(size)
    labels, values = rng.choice(len(means), rows, p=shares), rng.standard_normal((rows, size))
    truth: dict[str, float] = {}
    for label, j in enumerate(sorted(range(len(means)), key=means.__getitem__), start=1):
        mean = read_vector("each mean", means[j], size)
        matrix = shape.read("each covariance", covariances[j]) if covariances else np.eye(size)
        values[labels == j] = mean + values[labels == j] @ np.linalg.cholesky(matrix).T
        keys = [f"weight[{label}]", *(f"mean[{label}][{name}]" for name in names)]
        keys += shape.names(f"covariance[{label}]", names)
        truth |= zip(keys, np.hstack([shares[j], mean, shape.pack(matrix)]).tolist(), strict=True)
    return simulated(values, truth)
