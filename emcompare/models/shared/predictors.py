"""What the regression models share: choosing predictors, and screening a design matrix."""

from collections.abc import Sequence

import numpy as np

from emcompare.datasets.cells import is_number, spell
from emcompare.datasets.conversion import holds_booleans
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Mask, Matrix, Vector
from emcompare.models.shared.screening import require_independence

_MOST_LEVELS = 50
_LEAVE_OUT = "leave it out of the predictors, or name the other columns in `--columns`"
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


def expand_predictors(
    data: Dataset, names: Sequence[str], rows: Mask | None = None
) -> tuple[list[str], Matrix]:
    """The labels and the columns of a design, with NaN for missing, and no intercept.

    A text column becomes indicators `name=level`, against its first level in alphabetical order.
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
    """Whether a column is text, and not numbers that a stray word or two have spoilt."""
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
    """The levels in `rows`, in alphabetical order, and an indicator for each but the first."""
    codes, labels = data.factor(name)
    counted = codes if rows is None else codes[rows]
    present = sorted(np.unique(counted[counted >= 0]).tolist(), key=labels.__getitem__)
    if len(present) < 2:
        found = f"always {labels[present[0]]!r}" if present else "empty in every row used"
        raise InputError(f"{data.source}: column {name!r} is {found}; {_LEAVE_OUT}")
    if len(present) > _MOST_LEVELS or len(present) == np.sum(counted >= 0) > 2:
        raise InputError(
            f"{data.source}: column {name!r} is text with {len(present)} different values in "
            f"{np.sum(counted >= 0)} rows, too many to fit (the most is {_MOST_LEVELS}); group "
            f"them, write them as numbers, or {_LEAVE_OUT}"
        )
    values = (codes[:, None] == present[1:]).astype(float)
    values[~np.isin(codes, present)] = np.nan
    return [labels[code] for code in present], values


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
