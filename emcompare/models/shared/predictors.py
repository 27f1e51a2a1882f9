"""What the regression models share: choosing predictors, and screening a design matrix."""

from collections.abc import Sequence

import numpy as np

from emcompare.datasets.dataset import Dataset, spell
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.shared.screening import require_independence

_ROUNDING = 1e-13
"""A residual this small beside the terms that it is the difference of is rounding error."""


def resolve_distinct(data: Dataset, key: str, names: Sequence[str]) -> list[str]:
    """The columns that the option `key` names, each of which it may name only once."""
    columns = [data.resolve(name) for name in names]
    for name in columns:
        if columns.count(name) > 1:
            raise InputError(f"{key} names column {name!r} twice")
    return columns


def resolve_predictors(
    data: Dataset, key: str, names: Sequence[str], responses: Sequence[str]
) -> list[str]:
    columns = resolve_distinct(data, key, names)
    for name in columns:
        if name in responses:
            raise InputError(f"{key}: column {name!r} is a response, so it cannot be a predictor")
    return columns


def require_distinct_effects(
    data: Dataset, names: Sequence[str], predictors: Matrix, weights: Vector, *, intercept: bool
) -> None:
    """Refuse a predictor whose effect cannot be told from the intercept or from the others'."""
    for name, column in zip(names, predictors.T, strict=True):
        if column.min() == column.max() and (intercept or column[0] == 0):
            raise InputError(
                f"{data.source}: predictor {name!r} is constant (it is {spell(column[0])} in every "
                "row used), so its effect cannot be estimated; leave it out of `predictors`"
            )
    if intercept:
        predictors = predictors - weights @ predictors / weights.sum()
    require_independence(data, names, (predictors.T * weights) @ predictors)


def least_squares(design: Matrix, response: Vector, weights: Vector) -> Vector:
    """Weighted least squares, on columns of unit length so that their units cannot matter."""
    roots = np.sqrt(weights)
    weighted = design * roots[:, None]
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1.0
    return np.linalg.lstsq(weighted / lengths, response * roots, rcond=1e-15)[0] / lengths


def fits_exactly(design: Matrix, response: Vector) -> bool:
    """Whether the response is a linear function of the design, but for rounding.

    The columns should be as the user gave them, because an offset coarsens their rounding.
    """
    coefficients = least_squares(design, response, np.ones(len(response)))
    sizes = np.abs(response) + np.abs(design) @ np.abs(coefficients)
    residuals = np.abs(response - design @ coefficients)
    return bool(np.all(residuals <= _ROUNDING * (sizes + np.median(sizes))))


def require_residuals(data: Dataset, name: str, design: Matrix, response: Vector) -> None:
    """Refuse a response that leaves nothing for the errors to explain."""
    if fits_exactly(design, response):
        cause = "constant" if np.ptp(response) == 0 else "fitted exactly by the predictors"
        raise InputError(
            f"{data.source}: the response {name!r} is {cause}, so there is no error whose spread "
            "could be estimated, and the likelihood has no maximum"
        )
