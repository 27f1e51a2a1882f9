"""Continuous responses: plain samples, factor models and regressions."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Count, NonNegative, Positive, Share, Whole
from emcompare.parameters.blocks import Block, read_covariance, read_vector
from emcompare.parameters.symmetric import lower_root

Numbers = Annotated[list[float], Field(min_length=1)]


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


def factor(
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


def t_regression(
    rng: np.random.Generator,
    rows: Count,
    coefficients: Numbers | None = None,
    scale: Positive = 1.0,
    df: Positive = 4.0,
) -> Dataset:
    """A response y on standard normal predictors x1, x2, ..., with t errors.

    `coefficients` has the intercept first, and is (1, 2) by default.
    """
    intercept, *slopes = coefficients or [1.0, 2.0]
    names = [f"x{number}" for number in range(1, len(slopes) + 1)]
    predictors = rng.standard_normal((len(slopes), rows))
    response = intercept + np.array(slopes) @ predictors + scale * rng.standard_t(df, rows)
    truth = {f"coefficient[{name}]": slope for name, slope in zip(names, slopes, strict=True)}
    return Dataset(
        {**dict(zip(names, predictors, strict=True)), "y": response},
        source="simulated data",
        truth={"intercept": intercept, **truth, "scale": scale, "df": df},
    )


def multivariate_regression(
    rng: np.random.Generator,
    rows: Count,
    coefficients: list[Numbers] | None = None,
    shared: Numbers | None = None,
    covariance: Annotated[list[Numbers], Field(min_length=1)] | None = None,
    unobserved: Whole = 0,
    missing: Share = 0.0,
) -> Dataset:
    """Responses y1, y2, ... on standard normal predictors, by default as in Zhang's (2025) lecture.

    `coefficients` has a list for each response: its intercept, then its slopes on x1, x2, ...
    `shared` holds coefficients z1, z2, ... common to all responses, with columns z1_y1, z1_y2, ...
    With neither, `shared` is (2, 1). The last `unobserved` rows have no response, and any other
    response is missing with probability `missing`.
    """
    covariance = covariance or [[1.0, 0.1], [0.1, 2.0]]
    size = len(covariance)
    matrix = read_covariance("covariance", covariance, size)
    if unobserved >= rows:
        raise InputError(f"unobserved should be less than rows ({rows}), not {unobserved}")
    responses = [f"y{number}" for number in range(1, size + 1)]
    columns, means = {}, np.zeros((size, rows))
    truth: dict[str, float] = {}

    if coefficients is not None:
        if len(coefficients) != size or len({len(each) for each in coefficients}) > 1:
            raise InputError(
                f"coefficients should be {size} lists of one length: one for each row of covariance"
            )
        columns = {f"x{j}": rng.standard_normal(rows) for j in range(1, len(coefficients[0]))}
        means += np.array(coefficients) @ np.vstack([np.ones(rows), *columns.values()])
        for response, own in zip(responses, coefficients, strict=True):
            names = [f"intercept[{response}]", *(f"coefficient[{response},{x}]" for x in columns)]
            truth.update(zip(names, own, strict=True))

    for number, value in enumerate(shared or ([] if coefficients else [2.0, 1.0]), start=1):
        draws = rng.standard_normal((size, rows))
        columns.update(zip((f"z{number}_{name}" for name in responses), draws, strict=True))
        truth[f"coefficient[z{number}]"] = value
        means += value * draws

    values = means + np.linalg.cholesky(matrix) @ rng.standard_normal(means.shape)
    values[rng.random(values.shape) < missing] = np.nan
    values[:, rows - unobserved :] = np.nan
    columns.update(zip(responses, values, strict=True))
    truth |= Block("covariance", (responses, responses), "covariance").named(matrix)
    return Dataset(columns, source="simulated data", truth=truth)


def linear_mixed(
    rng: np.random.Generator,
    subjects: Count,
    visits: Count,
    coefficients: Numbers | None = None,
    covariance: Annotated[list[list[float]], Field(min_length=1)] | None = None,
    residual_variance: Positive = 1.0,
) -> Dataset:
    """A response y on standard normal predictors x1, x2, ..., at each visit of each `subject`.

    `coefficients` has the intercept first, and is (1, 2) by default. `covariance` is that of the
    random intercept and of the slopes of the first predictors; by default, an intercept's of 1.
    """
    fixed, given = coefficients or [1.0, 2.0], covariance or [[1.0]]
    if len(given) > len(fixed):
        raise InputError(f"covariance has {len(given)} rows, but only {len(fixed)} coefficients")
    names, rows = variable_names(len(fixed) - 1), subjects * visits
    effects = ["intercept", *names][: len(given)]
    block = Block("covariance", (effects, effects), "covariance")
    matrix = block.read("covariance", given)
    design = np.vstack([np.ones(rows), rng.standard_normal((len(names), rows))])
    root = lower_root(matrix)
    random = (root @ rng.standard_normal((len(root), subjects))).repeat(visits, axis=1)
    response = np.array(fixed) @ design + (random * design[: len(root)]).sum(axis=0)
    response += np.sqrt(residual_variance) * rng.standard_normal(rows)
    truth = {"intercept": fixed[0], **Block("coefficient", names).named(fixed[1:])}
    truth |= block.named(matrix)
    subject = np.arange(1.0, subjects + 1).repeat(visits)
    return Dataset(
        {"subject": subject, **dict(zip(names, design[1:], strict=True)), "y": response},
        source="simulated data",
        truth=truth | {"residual_variance": residual_variance},
    )
