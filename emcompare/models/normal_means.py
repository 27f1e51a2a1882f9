"""The distribution of many normal means, each seen once with a known error."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import over_blocks, vector_kernel
from emcompare.foundation.settings import Name
from emcompare.models.shared.fixed_components import FixedComponents, Pass
from emcompare.models.shared.screening import left_out, require_variation, spread_over

_MOST_ENTRIES = 250_000_000
_ENTRIES_PER_BLOCK = 1_000_000


class NormalMeans(FixedComponents):
    """Normal means drawn from an unknown distribution on a grid (Kiefer and Wolfowitz 1956).

    The data are one column of values, with standard errors of 1 or in the column `errors`. θ holds
    the weights of `grid` equally spaced means, from the least value to the greatest. The complete
    data add each case's mean (Laird 1978).
    """

    def __init__(
        self, data: Dataset, errors: Name | None = None, grid: Annotated[int, Field(ge=2)] = 100
    ) -> None:
        name, values, deviations = _read(data, errors)
        self._used = ~np.isnan(values) & (data.weights > 0)
        self.notes = left_out(int(np.isnan(values).sum()), "with no value")
        values, deviations, cases = (a[self._used] for a in (values, deviations, data.weights))
        require_variation(data, [name], values[:, None])
        if len(values) * grid > _MOST_ENTRIES:
            raise InputError(
                f"{len(values):,} rows by a grid of {grid:,} is too large for memory: the limit "
                f"is {_MOST_ENTRIES:,} densities; use a smaller `grid`"
            )
        self._means = np.linspace(values.min(), values.max(), grid)
        self._likelihoods, log_scales = _likelihoods(values, deviations, self._means)
        reached = spread_over(self._used, log_scales) != -np.inf
        data.require(reached, name, "it is too many standard errors from every mean of the grid")
        super().__init__(data, _labels(self._means), cases, cases.dot(log_scales))
        spacing, typical = self._means[1] - self._means[0], np.median(deviations)
        if spacing > 2 * typical:
            self.notes.append(
                f"The grid is coarse: its means are {spacing:.3g} apart, and the median standard "
                f"error is {typical:.3g}. Raise `grid`, and check `errors` and any outliers."
            )

    def _sweep(self, weights: Vector) -> Pass:
        densities = np.empty(len(self._cases))

        def sweep(first: int, end: int) -> Vector:
            rows, partials = slice(first, end), np.zeros(len(weights))
            _mix(self._likelihoods[rows], self._cases[rows], weights, densities[rows], partials)
            return partials

        parts = over_blocks(sweep, len(densities), 1 + _ENTRIES_PER_BLOCK // len(weights))
        return Pass(densities, sum(parts[1:], parts[0]))

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The posterior mean and standard deviation of each row's own mean."""
        posterior = self._likelihoods * theta
        posterior /= posterior.sum(axis=1, keepdims=True)
        means = posterior @ self._means
        variances = np.einsum("ij,ij->i", posterior, (self._means - means[:, None]) ** 2)
        columns = {"posterior_mean": means, "posterior_sd": np.sqrt(variances)}
        return {name: spread_over(self._used, each) for name, each in columns.items()}


@vector_kernel
def _mix(
    likelihoods: Matrix, cases: Vector, weights: Vector, densities: Vector, partials: Vector
) -> None:
    """Both products of a pass, with each row fetched from memory once."""
    for i in range(len(cases)):
        density = 0.0
        for j in range(len(weights)):
            density += likelihoods[i, j] * weights[j]
        densities[i], share = density, cases[i] / density
        for j in range(len(weights)):
            partials[j] += share * likelihoods[i, j]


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
    """Each row's densities over the greatest of them, so that no row underflows, and its log."""
    with np.errstate(all="ignore"):
        logs = np.subtract.outer(values, means)
        logs /= math.sqrt(2) * deviations[:, None]
        peaks = -np.square(logs, out=logs).min(axis=1)
        np.subtract(-peaks[:, None], logs, out=logs)
        logs[logs < math.log(np.finfo(float).tiny)] = -np.inf  # Subnormal numbers are slow.
        return np.exp(logs, out=logs), peaks - np.log(deviations * math.sqrt(2 * math.pi))


def _labels(means: Vector) -> list[str]:
    """The means, to a hundredth of their spacing or finer."""
    spacing = np.diff(means).min()
    if not spacing > 0:
        raise InputError("the values differ by rounding alone, so no grid fits between them")
    decimals = 2 - math.floor(math.log10(spacing))
    return [repr(round(mean, decimals) + 0.0).removesuffix(".0") for mean in means.tolist()]
