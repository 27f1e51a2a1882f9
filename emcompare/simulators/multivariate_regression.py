"""Data from a normal regression of several responses, with some of them missing."""

from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.settings import Count, Share, Whole
from emcompare.parameters.blocks import Block, read_covariance

Numbers = Annotated[list[float], Field(min_length=1)]


def simulate(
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
