"""Checks that several models make of their data and starts, worded in the user's terms."""

from collections.abc import Sequence

import numpy as np

from emcompare.datasets.dataset import Dataset, spell
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector

_COLLINEAR = 1e-12
"""A column is collinear if the others leave less than this share of its variance unexplained."""


def read_vector(key: str, given: Sequence[float], size: int) -> Vector:
    if len(given) != size:
        raise InputError(f"{key} should have {size} values, not {len(given)}")
    return np.array(given, dtype=float)


def read_weights(given: Sequence[float], components: int) -> Vector:
    """A user's mixing weights, which may miss a sum of 1 by rounding alone."""
    weights = read_vector("weights", given, components)
    if weights.min() <= 0 or abs(weights.sum() - 1) > 0.005 * components:
        raise InputError(f"weights should be positive and sum to 1, not {list(given)}")
    return weights / weights.sum()


def require_rows(data: Dataset, have: float, need: int, purpose: str) -> None:
    if have < need:
        raise InputError(
            f"{data.source}: too few rows: {purpose} needs at least {need}, and there are {have:g}"
        )


def require_variation(data: Dataset, names: Sequence[str], values: Matrix) -> None:
    """Refuse a column that is never observed, or is constant."""
    for name, column in zip(names, values.T, strict=True):
        seen = column[~np.isnan(column)]
        if not len(seen):
            raise InputError(
                f"{data.source}: column {name!r} is never observed; leave it out with `columns`"
            )
        if seen.min() == seen.max():
            raise InputError(
                f"{data.source}: column {name!r} is constant (every observed value is "
                f"{spell(seen[0])}), so it has no variance to estimate; leave it out"
            )


def require_independence(data: Dataset, names: Sequence[str], products: Matrix) -> None:
    """Refuse a column that earlier ones determine, given the columns' matrix of cross-products."""
    scales = np.sqrt(np.diag(products))
    if not scales.all():
        raise InputError(f"{data.source}: column {names[int(scales.argmin())]!r} does not vary")
    residual = products / np.outer(scales, scales)
    scaled = residual.copy()
    for index, name in enumerate(names):
        if residual[index, index] < _COLLINEAR:
            slopes = np.linalg.solve(scaled[:index, :index], scaled[:index, index])
            others = ", ".join(
                repr(names[each]) for each in range(index) if abs(slopes[each]) > 1e-6
            )
            raise InputError(
                f"{data.source}: column {name!r} is collinear with {others}: it can be computed "
                "from the rest, so leave one of these columns out"
            )
        residual -= np.outer(residual[index], residual[index]) / residual[index, index]


def left_out(count: float, reason: str) -> list[str]:
    """The note for rows that a model does not use, if there are any."""
    return [f"Left out {count:g} row{'' if count == 1 else 's'} {reason}."] if count else []


def require_full_rank(data: Dataset, values: Matrix, weights: Vector) -> tuple[Vector, Matrix]:
    """The mean and covariance of complete rows, once they are known to span every column."""
    total = weights.sum()
    require_rows(data, total, len(data.names) + 1, f"a covariance of {len(data.names)} columns")
    require_variation(data, data.names, values)
    mean = weights @ values / total
    centred = values - mean
    covariance = (centred.T * weights) @ centred / total
    require_independence(data, data.names, covariance)
    return mean, covariance


def typical_variances(values: Matrix) -> Vector:
    """Each column's squared median distance from its median, which outliers and ties spare."""
    distances = (np.abs(column - np.median(column)) for column in values.T)
    return np.array([np.median(each[each > 0]) ** 2 if each.any() else 1.0 for each in distances])


def empty_component(cases: Vector) -> str | None:
    """The boundary of a mixture, given each component's expected number of cases."""
    if cases.min() > 1e-6:
        return None
    return (
        f"component {cases.argmin() + 1} has no cases, so either fewer components fit as well, "
        "or the start was poor; try other starts"
    )
