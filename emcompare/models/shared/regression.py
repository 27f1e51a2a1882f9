"""The one screen of a regression's data, and the least squares that it needs.

No verdict depends on the origin of a column: with an intercept, columns are centred first, and an
offset counts only through the digits that it takes from the stored values.
"""

from collections.abc import Sequence

import numpy as np

from emcompare.datasets.cells import spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.shared.screening import require_independence, require_rows

_STORAGE_ERROR = 4 * float(np.finfo(float).eps)
"""The relative error of a stored value that was computed in a few operations."""
_FITTING_ERROR = 1e-13
"""A residual this small beside the centred terms that it is the difference of counts as zero.

This is a judgement: it allows for data saved with 15 digits, and for the error of least squares.
"""
_RANK_TOLERANCE = 1e-15
"""Least squares ignores singular values below this share of the largest, as rounding error."""


def screen_regression(
    data: Dataset,
    response: str,
    names: Sequence[str],
    x: Matrix,
    y: Vector,
    weights: Vector,
    *,
    intercept: bool = True,
    shared: Matrix | None = None,
) -> None:
    """Refuse rows that cannot determine the coefficients of the predictors `x`, and a variance.

    The rows must be complete, with positive weights. `shared` holds any further predictors whose
    coefficients other responses help to determine.
    """
    design = np.hstack(
        [np.ones((len(y), int(intercept))), x, *([] if shared is None else [shared])]
    )
    require_rows(data, len(y), design.shape[1] + 1, f"the regression of {response!r}")
    screen_predictors(data, names, x, weights, intercept=intercept)
    if fits_exactly(design, y):
        cause = "constant" if _is_constant(y) else "fitted exactly by the predictors"
        raise InputError(
            f"{data.source}: the response {response!r} is {cause}, so there is no error whose "
            "spread could be estimated, and the likelihood has no maximum"
        )


def screen_predictors(
    data: Dataset, names: Sequence[str], x: Matrix, weights: Vector, *, intercept: bool = True
) -> None:
    """Refuse a predictor whose effect cannot be told from the intercept or from the others'."""
    for name, column in zip(names, x.T, strict=True):
        if _is_constant(column) and (intercept or column[0] == 0):
            raise InputError(
                f"{data.source}: predictor {name!r} is constant (it is {spell(column[0])} in every "
                "row used), so its effect cannot be estimated; leave it out of the model"
            )
    if intercept:
        x = x - x[0]  # This is exact for a column far from zero, and the mean alone would not be.
        x -= weights @ x / weights.sum()
    require_independence(data, names, (x.T * weights) @ x)


def least_squares(design: Matrix, response: Vector, weights: Vector) -> Vector:
    """Weighted least squares, on columns of unit length so that their units cannot matter."""
    roots = np.sqrt(weights)
    weighted = design * roots[:, None]
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1.0
    return np.linalg.lstsq(weighted / lengths, response * roots, _RANK_TOLERANCE)[0] / lengths


def centre(design: Matrix, response: Vector) -> tuple[Matrix, Vector]:
    """If a column of the design is all ones, measure the rest and the response from their medians.

    That changes no slope and no residual.
    """
    ones = (design == 1).all(axis=0)
    if not ones.any():
        return design, response
    return design - np.where(ones, 0, np.median(design, axis=0)), response - np.median(response)


def fits_exactly(design: Matrix, response: Vector) -> bool:
    """Whether the response is a linear function of the design, but for rounding error.

    The columns should be as the user gave them, because their size tells how they were rounded.
    """
    x, y = centre(design, response)
    coefficients = least_squares(x, y, np.ones(len(y)))
    errors = _FITTING_ERROR * (np.abs(y) + np.abs(x) @ np.abs(coefficients))
    errors += _STORAGE_ERROR * (np.abs(response) + np.abs(design) @ np.abs(coefficients))
    # Least squares spreads each row's error over the others, so every row is allowed a typical one.
    return bool(np.all(np.abs(y - x @ coefficients) <= errors + np.median(errors)))


def _is_constant(values: Vector) -> bool:
    return bool(np.ptp(values) <= _STORAGE_ERROR * abs(values[0]))
