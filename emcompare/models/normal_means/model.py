"""The likelihood of normal means whose distribution lies on a grid."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import over_blocks
from emcompare.foundation.settings import Name
from emcompare.models.internal import FittedTable
from emcompare.models.normal_means import compiled
from emcompare.models.normal_means.grid import DEFAULT_SIZE, coarseness_warning, labels, make_grid
from emcompare.models.normal_means.newton import newton_weights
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
        self._means = make_grid(values, deviations, grid)
        self._likelihoods, log_scales = _likelihoods(values, deviations, self._means)
        reached = spread_over(self._used, log_scales) != -np.inf
        data.require(reached, name, "it is too many standard errors from every mean of the grid")
        super().__init__(data, labels(self._means, deviations), cases, cases.dot(log_scales))
        self.notes += coarseness_warning(values, deviations, self._means, fixed=grid is not None)
        if errors is None and grid is None and len(self._means) > DEFAULT_SIZE:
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
            compiled.sweep(
                self._likelihoods[rows], self._cases[rows], weights, densities[rows], partials
            )
            return partials

        parts = over_blocks(sweep, len(densities), 1 + _ENTRIES_PER_BLOCK // len(weights))
        return Pass(densities, sum(parts[1:], parts[0]))

    def newton_target(self, theta: Vector, stats: Pass) -> Vector:
        return newton_weights(self._likelihoods, self._cases, theta, stats)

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
