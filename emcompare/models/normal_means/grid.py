"""The grid of means on which the weights lie.

A grid must be fine beside the standard errors. A row whose value lies many errors from every mean
of the grid is explained by none of them, and both ℓ and its posterior mean are then far wrong.
"""

import bisect
import math

import numpy as np

from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector

DEFAULT_SIZE = 100
_MOST_MEANS = 100_000
"""Each mean is a named parameter, and takes over a kilobyte however few the rows are."""
_MOST_DENSITIES = 250_000_000
"""The limit on rows × means. The matrix of densities then takes 2 GB."""
_MOST_DEFAULT_DENSITIES = 50_000_000
"""The default grid adds no means beyond this many densities, which take 400 MB."""
# Distances from a value to the nearest mean of the grid, in standard errors. If rows share a true
# mean that lies midway between two means of the grid, d errors from each, ℓ loses about d⁴/4 a row.
_CLOSE = 0.25
"""Added means bring a value this close, at a loss of 0.001."""
_ADEQUATE = 0.5
"""The default grid is left equally spaced if every value is this close, at a loss of 0.016."""
_TOO_FAR = 1.0
"""Beyond this, the user is warned."""


def make_grid(values: Vector, errors: Vector, size: int | None) -> Vector:
    """`size` equally spaced means. By default 100, and more wherever the errors call for them."""
    _require_room(len(values), size or DEFAULT_SIZE)
    means = np.linspace(values.min(), values.max(), size or DEFAULT_SIZE)
    if not np.diff(means).min() > 0:
        raise InputError("the values differ by rounding alone, so no grid fits between them")
    if size is not None:
        return means
    gaps, most = _distances(values, means), min(_MOST_DEFAULT_DENSITIES // len(values), _MOST_MEANS)
    if most <= len(means) or (gaps <= _ADEQUATE * errors).all():
        return means
    reaches = _CLOSE * errors
    while (refined := _refined(means, values, reaches, most)) is None:
        reaches = 2 * reaches
    return refined


def coarseness_warning(values: Vector, errors: Vector, means: Vector, fixed: bool) -> list[str]:
    """A warning, if some values lie too far from every mean. `fixed` is for a user's own size."""
    distances = _distances(values, means)
    if not (count := np.count_nonzero(distances > _TOO_FAR * errors)):
        return []
    remedy = "Leave `grid` out, so that it adapts to the errors, or raise it"
    if not fixed:
        remedy = "A finer grid would take too much memory: fit the most precise rows separately"
    with np.errstate(over="ignore"):
        worst = (distances / errors).max()
    return [
        f"The grid is too coarse for {count:,} of the {len(values):,} rows, whose values lie up to "
        f"{worst:.3g} standard errors from its nearest mean. So ℓ and the posterior means may be "
        f"far wrong. {remedy}, and check `errors` and any outliers."
    ]


def labels(means: Vector, errors: Vector) -> list[str]:
    """The means, to a hundredth of their spacing. On a refined grid, also of the least error."""
    spacings = np.diff(means)
    equal = spacings.max() < 1.5 * spacings.min()  # An added mean at least halves some spacing.
    unit = spacings.min() if equal else min(spacings.min(), errors.min())
    decimals = 2 - math.floor(math.log10(unit))
    return [repr(round(mean, decimals) + 0.0).removesuffix(".0") for mean in means.tolist()]


def _require_room(rows: int, size: int) -> None:
    if size > _MOST_MEANS:
        raise InputError(
            f"grid: {size:,} means are too many for memory; the limit is {_MOST_MEANS:,}. Use a "
            "smaller `grid`, or leave it out, so that it adapts to the standard errors"
        )
    if rows * size > _MOST_DENSITIES:
        raise InputError(
            f"{rows:,} rows by a grid of {size:,} is too large for memory: the limit "
            f"is {_MOST_DENSITIES:,} densities; use a smaller `grid`"
        )


def _distances(values: Vector, means: Vector) -> Vector:
    """The distance from each value to the nearest mean."""
    above = means.searchsorted(values).clip(1, len(means) - 1)
    return np.minimum(values - means[above - 1], means[above] - values)


def _refined(means: Vector, values: Vector, reaches: Vector, most: int) -> Vector | None:
    """The grid with a mean within reach of every value, or None if that takes over `most` means.

    From the most precise row to the least, a value with no mean in reach becomes a mean itself.
    """
    far = np.flatnonzero(_distances(values, means) > reaches)
    far, grid = far[reaches[far].argsort(kind="stable")], means.tolist()
    for value, reach in zip(values[far].tolist(), reaches[far].tolist(), strict=True):
        above = bisect.bisect_left(grid, value)
        if min(value - grid[above - 1], grid[above] - value) > reach:
            grid.insert(above, value)
            if len(grid) > most:
                return None
    return np.array(grid)
