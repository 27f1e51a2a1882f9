"""Rows from a factor model, or with the moments of a published sample."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix
from emcompare.foundation.settings import Count, NonNegative
from emcompare.parameters.blocks import Block, read_covariance, read_vector
from emcompare.simulators.continuous import simulated, variable_names


def simulate(
    rng: np.random.Generator,
    rows: Count,
    variables: Count | None = None,
    factors: Count | None = None,
    loadings: list[list[float]] | None = None,
    uniqueness: list[NonNegative] | None = None,
    sample_covariance: list[list[float]] | None = None,
) -> Dataset:
    """Rows with mean zero, from `loadings` (a row for each variable) or from random ones.

    Random loadings need the numbers of `variables` and `factors`. By default, `uniqueness` brings
    each variance to 1. Or give only `sample_covariance`, and the rows will have exactly that.
    """
    if sample_covariance and not (variables or factors or loadings or uniqueness):
        return simulated(_matching(rng, rows, sample_covariance), {})
    if loadings and not (variables or factors or sample_covariance):
        matrix = Block("loadings", (len(loadings), len(loadings[0]))).read("loadings", loadings)
    elif variables and not (loadings or sample_covariance):
        matrix = rng.standard_normal((variables, factors or 1))
        matrix *= np.sqrt(rng.uniform(0.2, 0.8, variables) / (matrix**2).sum(axis=1))[:, None]
    else:
        raise InputError("give one of `loadings`, `variables` with `factors`, `sample_covariance`")
    (size, count), names = matrix.shape, variable_names(len(matrix))
    unique = 1 - (matrix**2).sum(axis=1)
    if uniqueness is not None:
        unique = read_vector("uniqueness", uniqueness, size)
    elif unique.min() < -1e-12:
        raise InputError(
            f"the loadings of {names[unique.argmin()]} explain a variance above 1; "
            "give `uniqueness` as well"
        )
    unique = unique.clip(0)
    values = rng.standard_normal((rows, count)) @ matrix.T
    values += rng.standard_normal((rows, size)) * np.sqrt(unique)
    truth = {f"mean[{name}]": 0.0 for name in names}
    if count == 1:  # With more, the loadings are known only up to a rotation.
        signed = matrix[:, 0] * np.copysign(1, (matrix[:, 0] / values.std(axis=0)).sum())
        truth |= Block("loading", (names, 1)).named(signed)
    return simulated(values, truth | Block("uniqueness", names).named(unique))


def _matching(rng: np.random.Generator, rows: int, given: list[list[float]]) -> Matrix:
    """Rows whose mean is zero, and whose covariance (with divisor n) is the given one."""
    covariance = read_covariance("sample_covariance", given, len(given))
    if rows <= len(given):
        raise InputError(f"a covariance of {len(given)} variables needs more rows than {rows}")
    noise = rng.standard_normal((rows, len(given)))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0]
    return np.sqrt(rows) * basis @ np.linalg.cholesky(covariance).T
