"""Choose a regression's predictors, and turn them into the columns of a design matrix."""

from collections.abc import Sequence

import numpy as np

from emcompare.datasets.cells import as_number, is_number
from emcompare.datasets.conversion import holds_booleans
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Mask, Matrix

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
