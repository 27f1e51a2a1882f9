"""Samples from the normal, t and Dirichlet distributions."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Count, Positive, Share
from emcompare.parameters.blocks import Block, read_covariance, read_vector


def variable_names(size: int) -> list[str]:
    return [f"x{j}" for j in range(1, size + 1)]


def simulated(values: Matrix, truth: Mapping[str, float]) -> Dataset:
    columns = dict(zip(variable_names(values.shape[1]), values.T, strict=True))
    return Dataset(columns, "simulated data", truth=truth)


def normal(
    rng: np.random.Generator,
    rows: Count,
    variables: Annotated[int, Field(ge=1, le=5000)] | None = None,
    correlation: Share = 0.0,
    mean: list[float] | None = None,
    covariance: list[list[float]] | None = None,
    missing: Share | list[Share] = 0.0,
) -> Dataset:
    """Normal rows, with a share of cells (overall, or by column) deleted at random.

    Give a `covariance`, or a number of `variables` with unit variances and one `correlation`.
    """
    if covariance is not None and variables is None and not correlation:
        matrix = read_covariance("covariance", covariance, len(covariance))
    elif covariance is None and variables is not None:
        matrix = correlation + (1 - correlation) * np.eye(variables)
    else:
        raise InputError("give either `covariance`, or `variables` and `correlation`")
    size = len(matrix)
    centre = np.zeros(size) if mean is None else read_vector("mean", mean, size)
    values = centre + rng.standard_normal((rows, size)) @ np.linalg.cholesky(matrix).T
    shares = read_vector("missing", missing, size) if isinstance(missing, list) else missing
    values[rng.random(values.shape) < shares] = np.nan
    return simulated(values, named_moments(centre, "covariance", matrix))


def student_t(
    rng: np.random.Generator, rows: Count, df: Positive, mean: list[float], scale: list[list[float]]
) -> Dataset:
    """Multivariate t rows."""
    matrix = read_covariance("scale", scale, len(mean))
    normals = rng.standard_normal((rows, len(mean))) @ np.linalg.cholesky(matrix).T
    values = np.array(mean) + normals / np.sqrt(rng.chisquare(df, (rows, 1)) / df)
    return simulated(values, named_moments(np.array(mean), "scale", matrix))


def dirichlet(rng: np.random.Generator, rows: Count, alpha: list[Positive]) -> Dataset:
    """Rows of proportions."""
    truth = Block("alpha", variable_names(len(alpha))).named(alpha)
    return simulated(rng.dirichlet(alpha, rows), truth)


def named_moments(mean: Vector, symbol: str, matrix: Matrix, label: str = "") -> dict[str, float]:
    names = variable_names(len(mean))
    spread = Block(symbol + label, (names, names), "covariance")
    return Block(f"mean{label}", names).named(mean) | spread.named(matrix)
