"""The distribution of many normal means, each seen once with a known error."""

import bisect
import math
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import nnls

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import over_blocks, vector_kernel
from emcompare.foundation.settings import Name
from emcompare.models.internal import FittedTable
from emcompare.models.shared.fixed_components import FixedComponents, Pass
from emcompare.models.shared.screening import left_out, require_variation, spread_over

_ENTRIES_PER_BLOCK = 1_000_000
"""A thread's share of a pass: enough work to repay the cost of starting it."""
_MOST_FOR_NEWTON = 300
"""The most distinguishable means for which the Newton step is offered.

Its cost grows with their square, while EM is quick where many rows are precise. On 3,000 rows, a
fit took 3 times as long as by EM-LBFGS with 300 such means, and 20 times as long with 1,200.
"""


class NormalMeans(FixedComponents):
    """Normal means drawn from an unknown distribution on a grid (Kiefer and Wolfowitz 1956).

    The data are one column of values, with standard errors of 1 or in the column `errors`. θ holds
    the weights of the means. The complete data add each case's mean (Laird 1978).

    `grid` asks for that many equally spaced means, from the least value to the greatest. By default
    there are 100, and more are added near any values whose errors are too small for that spacing.
    """

    _internal_capabilities = frozenset({"newton_target"})

    def __init__(
        self,
        data: Dataset,
        errors: Name | None = None,
        grid: Annotated[int, Field(ge=2)] | None = None,
    ) -> None:
        name, values, deviations = _read(data, errors)
        self._used = ~np.isnan(values) & (data.weights > 0)
        self.notes = left_out(int(np.isnan(values).sum()), "with no value")
        values, deviations, cases = (a[self._used] for a in (values, deviations, data.weights))
        require_variation(data, [name], values[:, None])
        self._means = _make_grid(values, deviations, grid)
        self._likelihoods, log_scales = _likelihoods(values, deviations, self._means)
        reached = spread_over(self._used, log_scales) != -np.inf
        data.require(reached, name, "it is too many standard errors from every mean of the grid")
        super().__init__(data, _name_means(self._means, deviations), cases, cases.dot(log_scales))
        self.notes += _coarseness_warning(values, deviations, self._means, fixed=grid is not None)
        if errors is None and grid is None and len(self._means) > _DEFAULT_SIZE:
            self.notes.append(
                f"The values span {np.ptp(values):.3g}, which is wide beside their assumed "
                "standard error of 1. If they have other errors, name that column in `errors`."
            )

    @cached_property
    def capabilities(self) -> frozenset[str]:
        """The Newton step is left out where many means can be told apart, since it is then slow."""
        own = super().capabilities
        small = len(self._means) <= _MOST_FOR_NEWTON or self._distinguishable() <= _MOST_FOR_NEWTON
        return own if small else own - {"newton_target"}

    def _distinguishable(self) -> float:
        """About how many means the data can tell apart, and so how many may keep some weight.

        It is the sum over the means of the greatest posterior probability that each gets from a
        row to which it is nearest, under equal weights. A mean that has a row to itself counts 1.
        """
        greatest = np.zeros(len(self._means))
        nearest, posteriors = self._likelihoods.argmax(axis=1), 1 / self._likelihoods.sum(axis=1)
        np.maximum.at(greatest, nearest, posteriors)
        return float(greatest.sum())

    def _sweep(self, weights: Vector) -> Pass:
        densities = np.empty(len(self._cases))

        def sweep(first: int, end: int) -> Vector:
            rows, partials = slice(first, end), np.zeros(len(weights))
            _sweep_rows(
                self._likelihoods[rows], self._cases[rows], weights, densities[rows], partials
            )
            return partials

        parts = over_blocks(sweep, len(densities), 1 + _ENTRIES_PER_BLOCK // len(weights))
        return Pass(densities, sum(parts[1:], parts[0]))

    def newton_target(self, theta: Vector, stats: Pass) -> Vector:
        return _newton_weights(self._likelihoods, self._cases, theta, stats)

    def fitted_table(self, theta: Vector) -> FittedTable:
        """Each mean with positive weight."""
        pairs = zip(self._labels, self.canonical(theta).tolist(), strict=True)
        return FittedTable(["Mean", "Weight"], [[mean, weight] for mean, weight in pairs if weight])

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The posterior mean and standard deviation of each row's own mean."""
        posterior = self._likelihoods * theta
        posterior /= posterior.sum(axis=1, keepdims=True)
        means = posterior @ self._means
        variances = np.einsum("ij,ij->i", posterior, (self._means - means[:, None]) ** 2)
        columns = {"posterior_mean": means, "posterior_sd": np.sqrt(variances)}
        return {name: spread_over(self._used, each) for name, each in columns.items()}


def _read(data: Dataset, errors: str | None) -> tuple[str, Vector, Vector]:
    """The name of the column of values, the values, and their standard errors."""
    errors = None if errors is None else data.resolve(errors)
    others = data.select([name for name in data.names if name != errors])
    name = others.only_column("values (and one of standard errors, if `errors` names it)")
    values = data.numbers(name, missing=True)
    if errors is None:
        return name, values, np.ones(len(data))
    deviations = data.numbers(errors, missing=True)
    data.require(np.isnan(values) | (deviations > 0), errors, "a standard error must be positive")
    return name, values, deviations


def _likelihoods(values: Vector, deviations: Vector, means: Vector) -> tuple[Matrix, Vector]:
    """Each row's densities divided by the greatest, so that none underflows; and that one's log."""
    with np.errstate(all="ignore"):
        logs = np.subtract.outer(values, means)
        logs /= math.sqrt(2) * deviations[:, None]
        peaks = -np.square(logs, out=logs).min(axis=1)
        np.subtract(-peaks[:, None], logs, out=logs)
        logs[logs < math.log(np.finfo(float).tiny)] = -np.inf  # Subnormal numbers are slow.
        return np.exp(logs, out=logs), peaks - np.log(deviations * math.sqrt(2 * math.pi))


@vector_kernel
def _sweep_rows(
    likelihoods: Matrix, cases: Vector, weights: Vector, densities: Vector, partials: Vector
) -> None:
    """Fill in `densities` and add to `partials`, with each row fetched from memory once."""
    for i in range(len(cases)):
        density = 0.0
        for j in range(len(weights)):
            density += likelihoods[i, j] * weights[j]
        densities[i], share = density, cases[i] / density
        for j in range(len(weights)):
            partials[j] += share * likelihoods[i, j]


# The grid of means on which the weights lie.
#
# A grid must be fine beside the standard errors. A row whose value lies many errors from every mean
# of the grid is explained by none of them, and both ℓ and its posterior mean are then far wrong.

_DEFAULT_SIZE = 100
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


def _make_grid(values: Vector, errors: Vector, size: int | None) -> Vector:
    """`size` equally spaced means. By default 100, and more wherever the errors call for them."""
    _require_room(len(values), size or _DEFAULT_SIZE)
    means = np.linspace(values.min(), values.max(), size or _DEFAULT_SIZE)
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


def _coarseness_warning(values: Vector, errors: Vector, means: Vector, fixed: bool) -> list[str]:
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


def _name_means(means: Vector, errors: Vector) -> list[str]:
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


# The constrained Newton step for the weights of the means (Wang 2007).
#
# With Sᵢⱼ = Lᵢⱼ / fᵢ at the current weights, the quadratic approximation to ℓ at new weights w is a
# constant less ½ Σᵢ nᵢ (Σⱼ Sᵢⱼwⱼ − 2)². For weights that sum to 1, that sum of squares is in
# proportion to ‖Aw‖², where Aᵢⱼ = √(nᵢ/N) (Sᵢⱼ − 2). Its minimum is found by non-negative least
# squares: minimise ‖Aw‖² + (Σⱼ wⱼ − 1)², and rescale w. This is exact, since ‖Aw‖² is homogeneous.

_ROWS_PER_BLOCK = 4096
"""A is formed in blocks of rows, so that it never takes as much memory as L."""


def _newton_weights(likelihoods: Matrix, cases: Vector, weights: Vector, stats: Pass) -> Vector:
    """The weights that maximise the quadratic approximation to ℓ at `weights`."""
    free = _candidates(weights, stats.partials, cases.sum())
    roots = np.sqrt(cases / cases.sum())

    def reduce(first: int, end: int) -> Matrix:
        block = likelihoods[first:end, free] / stats.densities[first:end, None] - 2
        return _triangle(roots[first:end, None] * block)

    reduced = _triangle(np.vstack(over_blocks(reduce, len(cases), _ROWS_PER_BLOCK)))
    system, right = np.vstack([reduced, np.ones(len(free))]), np.append(np.zeros(len(reduced)), 1)
    target = np.zeros(len(weights))
    target[free] = nnls(system, right)[0]
    return target / target.sum()


def _triangle(matrix: Matrix) -> Matrix:
    """The R of A = QR. It has ‖Rw‖ = ‖Aw‖ for every w, and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _candidates(weights: Vector, partials: Vector, total: float) -> Indices:
    """The means that have weight, and those at which the score has a positive local maximum."""
    padded = np.pad(partials, 1)
    peaks = (partials > total) & (partials >= padded[:-2]) & (partials >= padded[2:])
    return np.flatnonzero((weights > 0) | peaks)
