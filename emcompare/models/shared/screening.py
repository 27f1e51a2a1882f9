"""Checks that several models make of their data and starts, worded in the user's terms."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf

from emcompare.datasets.cells import spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector

_COLLINEAR = 1e-12
"""A column is collinear if the others leave less than this share of its variance unexplained.

Cross-products are accurate to about 1e-16, so a smaller share would keep under four digits.
"""
_NEGLIGIBLE_SLOPE = 1e-6
"""A standardised slope below the square root of `_COLLINEAR` plays no part in a collinearity."""
_NEGLIGIBLE_LOADING = 1e-7
"""An element of a null vector counts as zero below this, about the root of machine precision."""
_NEGLIGIBLE_CASES = 1e-6
"""A judgement: a component with fewer expected cases than this is empty."""
_MOST_LEVELS = 5000
"""The most levels of a factor that has parameters for each level.

This is a judgement. Larger factors are nearly always ids, and their fits take gigabytes.
"""


def read_counts(data: Dataset, name: str) -> Vector:
    """A column of counts, with NaN for missing."""
    counts = data.numbers(name, missing=True)
    whole = np.isnan(counts) | (counts == np.abs(counts.round()))
    data.require(whole, name, "a count must be a whole number, zero or more")
    return counts


def read_factor(data: Dataset, name: str) -> tuple[Indices, list[str]]:
    """`Dataset.factor`, for a model that has parameters for each level of the column."""
    codes, levels = data.factor(name)
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"{data.source}: column {name!r} has {len(levels):,} levels, and this model, which has "
            f"parameters for each, takes at most {_MOST_LEVELS:,}. If it is an id, leave it out "
            "with `columns`; otherwise, group its values"
        )
    return codes, levels


def require_rows(data: Dataset, have: float, need: int, purpose: str) -> None:
    """Refuse data that have fewer rows than are needed for this purpose."""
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
    others = ", ".join(
        repr(names[each]) for each in range(index) if abs(slopes[each]) > _NEGLIGIBLE_SLOPE
    )
    raise InputError(
        f"{data.source}: column {names[index]!r} is collinear with {others}: it can be computed "
        "from the rest, so leave one of these columns out"
    )


def refuse_collinear(data: Dataset, values: Matrix, *, centre: bool = True) -> None:
    """`require_independence` for all the columns, of about unit size, with NaN for missing.

    A set of collinear columns is sought in the complete rows. It is refused only if it is also
    collinear in the larger set of rows that have just those columns.
    """
    candidates = np.arange(values.shape[1])
    for searching in (True, False):
        rows = values[:, candidates]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) <= len(candidates):
            return
        rows = rows - rows.mean(axis=0) if centre else rows
        products = rows.T @ rows
        if not searching:
            require_independence(data, [data.names[each] for each in candidates], products)
        elif (last := first_dependent(products)) is None:
            return
        else:
            null = np.linalg.eigh(products[: last + 1, : last + 1])[1][:, 0]
            candidates = np.flatnonzero(np.abs(null) > _NEGLIGIBLE_LOADING)


def spread_over(used: Mask, values: Matrix) -> Matrix:
    """Values for the rows `used`, in their places among all the rows, with NaN for the others."""
    whole = np.full((len(used), *values.shape[1:]), np.nan)
    whole[used] = values
    return whole


def left_out(count: float, reason: str) -> list[str]:
    """The note for rows that a model does not use, if there are any."""
    return [f"Left out {count:g} row{'' if count == 1 else 's'} {reason}."] if count else []


def require_full_rank(data: Dataset, values: Matrix, weights: Vector) -> tuple[Vector, Matrix]:
    """The mean and the covariance of complete rows. A singular covariance is refused."""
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
    """A robust variance for each column: its squared median nonzero distance from its median."""
    distances = np.abs(values - medians(values))
    typical = medians(np.where(distances > 0, distances, np.nan))
    return np.where(typical > 0, typical**2, 1.0)


def empty_component(cases: Vector) -> str | None:
    """A warning if a mixture has an empty component, given each one's expected cases."""
    if cases.min() > _NEGLIGIBLE_CASES:
        return None
    return (
        f"component {cases.argmin() + 1} has no cases, so either fewer components fit as well, "
        "or the start was poor; try other starts"
    )
