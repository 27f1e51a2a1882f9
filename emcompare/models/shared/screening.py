"""Checks that several models make of their data and starts, worded in the user's terms."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf

from emcompare.datasets.cells import spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Mask, Matrix, Vector

_COLLINEAR = 1e-12
"""A column is collinear if the others leave less than this share of its variance unexplained."""


def read_counts(data: Dataset, name: str) -> Vector:
    """A column of counts, with NaN for missing."""
    counts = data.numbers(name, missing=True)
    whole = np.isnan(counts) | (counts == np.abs(counts.round()))
    data.require(whole, name, "a count must be a whole number, zero or more")
    return counts


def require_rows(data: Dataset, have: float, need: int, purpose: str) -> None:
    if have >= need:
        return
    fault = f"{data.source}: too few rows: {purpose} needs at least {need}, and there are {have:g}"
    if (data.weights % 1).any():
        fault += (
            f"; frequencies are counts of cases, and these sum to {data.weights.sum():g}: if they "
            "are shares, multiply them by the size of the sample"
        )
    raise InputError(fault)


def require_variation(data: Dataset, names: Sequence[str], values: Matrix) -> None:
    """Refuse a column that is never observed, or is constant."""
    lows, highs = (each.reduce(values, initial=np.nan) for each in (np.fmin, np.fmax))
    for place in np.flatnonzero(~(lows < highs))[:1]:
        if np.isnan(lows[place]):
            raise InputError(
                f"{data.source}: column {names[place]!r} is never observed; leave it out with "
                "`columns`"
            )
        raise InputError(
            f"{data.source}: column {names[place]!r} is constant (every observed value is "
            f"{spell(lows[place])}), so it has no variance to estimate; leave it out"
        )


def first_dependent(products: Matrix) -> int | None:
    """The first column that earlier ones determine, given the columns' matrix of cross-products."""
    factor, failure = dpotrf(products, lower=True, clean=False)
    left = factor.diagonal()[: failure - 1 if failure else None] ** 2
    weak = np.flatnonzero(left < _COLLINEAR * products.diagonal()[: len(left)])
    return int(weak[0]) if len(weak) else failure - 1 if failure else None


def require_independence(data: Dataset, names: Sequence[str], products: Matrix) -> None:
    """Refuse a column that earlier ones determine, given the columns' matrix of cross-products."""
    if not len(names) or (index := first_dependent(products)) is None:
        return
    scales = np.sqrt(np.diag(products))
    if not scales.all():
        raise InputError(f"{data.source}: column {names[int(scales.argmin())]!r} does not vary")
    scaled = products / np.outer(scales, scales)
    slopes = np.linalg.solve(scaled[:index, :index], scaled[:index, index])
    others = ", ".join(repr(names[each]) for each in range(index) if abs(slopes[each]) > 1e-6)
    raise InputError(
        f"{data.source}: column {names[index]!r} is collinear with {others}: it can be computed "
        "from the rest, so leave one of these columns out"
    )


def refuse_collinear(data: Dataset, values: Matrix, *, centre: bool = True) -> None:
    """`require_independence` for all the columns, of about unit size, with NaN for missing.

    Suspects are found in the complete rows, and tried on all rows that have them.
    """
    suspects = np.arange(values.shape[1])
    for narrowing in (True, False):
        rows = values[:, suspects]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) <= len(suspects):
            return
        rows = rows - rows.mean(axis=0) if centre else rows
        products = rows.T @ rows
        if not narrowing:
            require_independence(data, [data.names[each] for each in suspects], products)
        elif (last := first_dependent(products)) is None:
            return
        else:
            null = np.linalg.eigh(products[: last + 1, : last + 1])[1][:, 0]
            suspects = np.flatnonzero(np.abs(null) > 1e-7)


def spread_over(used: Mask, values: Matrix) -> Matrix:
    """Values for the rows `used`, in their places among all the rows, with NaN for the others."""
    whole = np.full((len(used), *values.shape[1:]), np.nan)
    whole[used] = values
    return whole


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


def medians(values: Matrix) -> Vector:
    """The median of each column's observed cells, in a fraction of the time of `np.nanmedian`."""
    ordered, counts = np.sort(values, axis=0), (values == values).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2


def typical_variances(values: Matrix) -> Vector:
    """Each column's squared median distance from its median, which outliers and ties spare."""
    distances = np.abs(values - medians(values))
    typical = medians(np.where(distances > 0, distances, np.nan))
    return np.where(typical > 0, typical**2, 1.0)


def empty_component(cases: Vector) -> str | None:
    """The boundary of a mixture, given each component's expected number of cases."""
    if cases.min() > 1e-6:
        return None
    return (
        f"component {cases.argmin() + 1} has no cases, so either fewer components fit as well, "
        "or the start was poor; try other starts"
    )
