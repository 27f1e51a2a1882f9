"""The distribution of the response in each state.

A family's parameters are a matrix: a row for each of its blocks, the means first, and a column for
each state. Its log density is a quadratic in d = y − centre, so a pass need keep only the `sums`:
each state's expected Σ (1, d, d²), as rows.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.shared.mixtures import tie_breakers
from emcompare.models.shared.zeros import floored, ratio, require_negligible
from emcompare.parameters.blocks import Block

_FEW_CASES = 8
_NARROW = 0.1
"""A state with under `_FEW_CASES` rows is spurious if its variance is under this share of the mean.

Both values are judgements. Larger ones would call more real states spurious.
"""


class Emission(ABC):
    """A family of distributions for the response, with parameters for each state."""

    offsets: Vector | float = 0.0
    """The part of each value's log density that `quadratics` leave out."""

    @abstractmethod
    def blocks(self, states: int) -> list[Block]: ...

    @abstractmethod
    def guess(self, means: Vector, variance: float) -> Matrix:
        """Parameters with about these means, no two alike, and this variance if it is free."""

    @abstractmethod
    def quadratics(self, parameters: Matrix) -> Matrix:
        """The rows (centre, a, b, c) of the log densities a + bd + cd²."""

    @abstractmethod
    def derivatives(self, parameters: Matrix, values: Vector) -> tuple[Matrix, list[list[Matrix]]]:
        """f′/f by block, and f″/f by pair of blocks: each by state and value."""

    @abstractmethod
    def maximise(self, parameters: Matrix, sums: Matrix) -> Matrix: ...

    @abstractmethod
    def score(self, parameters: Matrix, sums: Matrix) -> Matrix: ...

    @abstractmethod
    def variances(self, parameters: Matrix) -> Matrix:
        """The inverse of one response's information on each parameter."""

    def require_exact(self, parameters: Matrix, sums: Matrix) -> None:
        """Refuse a pass that was changed by raising parameters from zero to a floor."""
        return

    def degeneracy(self, parameters: Matrix) -> str | None:
        return None

    def why_spurious(self, parameters: Matrix, visits: Vector) -> str | None:
        return None


class Poisson(Emission):
    """The centre is zero, so the second row of sums is Σy."""

    def __init__(self, values: Vector) -> None:
        self.offsets = -gammaln(values + 1)

    def blocks(self, states: int) -> list[Block]:
        return [Block("mean", states, "positive")]

    def guess(self, means: Vector, variance: float) -> Matrix:
        return (means + tie_breakers(len(means), min(means.mean() + 0.1, math.sqrt(variance))))[
            None
        ]

    def quadratics(self, parameters: Matrix) -> Matrix:
        quadratics, means = np.zeros((4, parameters.size)), floored(parameters[0])
        quadratics[1], quadratics[2] = -means, np.log(means)
        return quadratics

    def derivatives(self, parameters: Matrix, values: Vector) -> tuple[Matrix, list[list[Matrix]]]:
        means = floored(parameters.T)
        second = (values * (values - 1) / means - 2 * values) / means + 1
        return np.array([values / means - 1]), [[second]]

    def require_exact(self, parameters: Matrix, sums: Matrix) -> None:
        require_negligible(parameters[0], sums[1] / floored(parameters[0]))

    def maximise(self, parameters: Matrix, sums: Matrix) -> Matrix:
        return ratio(parameters / floored(parameters) * sums[1], sums[0], parameters)

    def score(self, parameters: Matrix, sums: Matrix) -> Matrix:
        return sums[1] / floored(parameters) - sums[0]

    def variances(self, parameters: Matrix) -> Matrix:
        return parameters


class Normal(Emission):
    """The centre is each state's mean, so that little cancels."""

    def __init__(self, values: Vector, origin: float) -> None:
        """The `values` and the means are measured from `origin`, which messages add back."""
        self._origin = origin
        gap = max(np.diff(np.unique(values)).min() / 100, 1e-13 * np.median(np.abs(values)))
        self._collapsed = gap**2
        """A state with less variance than this gives probability to only one of the values."""

    def blocks(self, states: int) -> list[Block]:
        return [Block("mean", states), Block("variance", states, "positive", strict=True)]

    def guess(self, means: Vector, variance: float) -> Matrix:
        shifts = tie_breakers(len(means), math.sqrt(variance))
        return np.array([means + shifts - shifts.mean(), np.full(len(means), variance)])

    def quadratics(self, parameters: Matrix) -> Matrix:
        means, variances = parameters
        return np.array([means, np.log(2 * math.pi * variances) / -2, 0 * means, -0.5 / variances])

    def derivatives(self, parameters: Matrix, values: Vector) -> tuple[Matrix, list[list[Matrix]]]:
        """∂f/∂σ² is half of ∂²f/∂μ², and the derivatives in μ give Hermite's polynomials."""
        means, variances = parameters[:, :, None]
        first = (values - means) / variances
        second = first * first - 1 / variances
        third = first * (second - 2 / variances)
        fourth = first * third - 3 * second / variances
        return np.array([first, second / 2]), [[second, third / 2], [third / 2, fourth / 4]]

    def maximise(self, parameters: Matrix, sums: Matrix) -> Matrix:
        """A variance of zero is kept just positive, so that `degeneracy` can report it."""
        shifts, squares = ratio(sums[1:], sums[0], parameters * [[0], [1]])
        variances = np.maximum(squares - shifts**2, self._collapsed / 2)
        return np.array([parameters[0] + shifts, variances])

    def score(self, parameters: Matrix, sums: Matrix) -> Matrix:
        return np.array([sums[1], (sums[2] / parameters[1] - sums[0]) / 2]) / parameters[1]

    def variances(self, parameters: Matrix) -> Matrix:
        return np.array([parameters[1], 2 * parameters[1] ** 2])

    def degeneracy(self, parameters: Matrix) -> str | None:
        if parameters[1].min() > self._collapsed:
            return None
        value = self._show(parameters[0, parameters[1].argmin()])
        return (
            f"a state has collapsed onto the value {value}, "
            "where the likelihood is unbounded; try other starts or fewer components, or for "
            "counts, `emission: poisson`"
        )

    def why_spurious(self, parameters: Matrix, visits: Vector) -> str | None:
        means, variances = parameters
        narrow = variances < _NARROW * np.average(variances, weights=visits)
        for state in np.flatnonzero(narrow & (visits < _FEW_CASES) & (visits > 1)):
            return (
                f"the state with mean {self._show(means[state])} rests on about "
                f"{visits[state]:.0f} rows that happen to lie close together; try fewer components"
            )
        return None

    def _show(self, mean: float) -> str:
        """A mean on the data's scale, with the digits needed to tell it from the origin."""
        return f"{self._origin + mean:.{15 if self._origin else 6}g}"
