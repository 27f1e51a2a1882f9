"""What the regressions share: their predictors, the checks of their data, and least squares."""

from collections.abc import Sequence

import numpy as np

from emcompare.datasets.cells import as_number, holds_booleans, is_number, spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.models.shared.screening import require_independence, require_rows

# Choose a regression's predictors, and turn them into the columns of a design matrix.

_MOST_LEVELS = 50
"""A judgement: a predictor with more levels is more likely an id or a remark than a factor."""
_LEAVE_OUT = "leave it out of the predictors, or name the other columns in `--columns`"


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
    """As `resolve_distinct`, and none of the columns may be a response."""
    columns = resolve_distinct(data, key, names)
    for name in columns:
        if name in responses:
            raise InputError(f"{key}: column {name!r} is a response, so it cannot be a predictor")
    return columns


def expand_predictors(
    data: Dataset, names: Sequence[str], rows: Mask | None = None
) -> tuple[list[str], Matrix]:
    """The names and the columns of a design, with NaN for missing, and no intercept.

    A column of levels becomes the `indicators` of all but its reference level, named `name=level`.
    Only levels that occur in `rows` count: give the rows that the model will use.
    """
    labels, columns = [], [np.empty((len(data), 0))]
    for name in map(data.resolve, names):
        if holds_levels(data, name) and not holds_booleans(data.columns[name]):
            levels, values = indicators(data, name, rows)
            labels += [f"{name}={level}" for level in levels[1:]]
        else:
            values = data.numbers(name, missing=True)[:, None]
            labels.append(name)
        columns.append(values)
    return labels, np.hstack(columns)


def holds_levels(data: Dataset, name: str) -> bool:
    """Whether a column is declared categorical, or is text and not numbers with a stray word."""
    if name in data.categorical:
        return True
    if data.columns[name].dtype != object:
        return False
    cells = set(data.columns[name].tolist()) - {None}
    numbers = {cell for cell in cells if not isinstance(cell, str) or is_number(cell)}
    if numbers == cells:  # Short codes that were given as text, such as "1" and "2", are levels.
        return all(isinstance(cell, str) and cell.isdecimal() and len(cell) < 16 for cell in cells)
    return 2 * len(numbers) < len(cells)


def indicators(data: Dataset, name: str, rows: Mask | None = None) -> tuple[list[str], Matrix]:
    """The levels that occur in `rows`, and an indicator for each but the first, the reference.

    Levels are in alphabetical order, but a categorical column's numbers come first, by size.
    """
    codes, levels = data.factor(name)
    counted = codes if rows is None else codes[rows]
    counted = counted[counted >= 0]
    present = np.unique(counted).tolist()
    if len(present) < 2:
        found = f"always {levels[present[0]]!r}" if present else "empty in every row used"
        raise InputError(f"{data.source}: column {name!r} is {found}; {_LEAVE_OUT}")
    if len(present) > _MOST_LEVELS or len(present) == len(counted) > 2:
        raise InputError(
            f"{data.source}: column {name!r} has {len(present):,} different values in "
            f"{len(counted):,} rows, too many to fit as levels (the most is {_MOST_LEVELS}); "
            f"group them, give them as numbers, or {_LEAVE_OUT}"
        )
    present.sort(key=levels.__getitem__)
    if name in data.categorical:
        present.sort(key=lambda code: _size(levels[code]))
    values = (codes[:, None] == present[1:]).astype(float)
    values[~np.isin(codes, present)] = np.nan
    return [levels[code] for code in present], values


def _size(level: str) -> float:
    number = as_number(level)
    return np.inf if number is None else number


# The one screen of a regression's data, and the least squares that it needs.
#
# No verdict depends on the origin of a column: with an intercept, columns are centred first, and an
# offset counts only through the digits that it takes from the stored values.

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
