"""Samples from the normal, t and Dirichlet distributions."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Count, Positive, Share
from emcompare.models.shared.screening import read_vector
from emcompare.parameters.symmetric import triangle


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
        matrix = triangle(len(covariance)).read("covariance", covariance)
    elif covariance is None and variables is not None:
        matrix = correlation + (1 - correlation) * np.eye(variables)
    else:
        raise InputError("give either `covariance`, or `variables` and `correlation`")
    size = len(matrix)
    centre = np.zeros(size) if mean is None else read_vector("mean", mean, size)
    values = centre + rng.standard_normal((rows, size)) @ np.linalg.cholesky(matrix).T
    shares = read_vector("missing", missing, size) if isinstance(missing, list) else missing
    values[rng.random(values.shape) < shares] = np.nan
    return simulated(values, _truth(centre, "covariance", matrix))


def student_t(
    rng: np.random.Generator, rows: Count, df: Positive, mean: list[float], scale: list[list[float]]
) -> Dataset:
    """Multivariate t rows."""
    matrix = triangle(len(mean)).read("scale", scale)
    normals = rng.standard_normal((rows, len(mean))) @ np.linalg.cholesky(matrix).T
    values = np.array(mean) + normals / np.sqrt(rng.chisquare(df, (rows, 1)) / df)
    return simulated(values, _truth(np.array(mean), "scale", matrix))


def dirichlet(rng: np.random.Generator, rows: Count, alpha: list[Positive]) -> Dataset:
    """Rows of proportions."""
    names = [f"alpha[{name}]" for name in variable_names(len(alpha))]
    return simulated(rng.dirichlet(alpha, rows), dict(zip(names, alpha, strict=True)))


def _truth(mean: Vector, symbol: str, matrix: Matrix) -> dict[str, float]:
    variables, shape = variable_names(len(mean)), triangle(len(mean))
    names = [f"mean[{name}]" for name in variables] + shape.names(symbol, variables)
    return dict(zip(names, [*mean.tolist(), *shape.pack(matrix).tolist()], strict=True))
