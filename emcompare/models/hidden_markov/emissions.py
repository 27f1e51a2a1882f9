"""The distribution of the response in each state.

A family's parameters are a matrix: a row for each of its blocks, the means first, and a column for
each state. `sums` are what a pass keeps: a row of expected visits, and one for each block.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.shared.zeros import lifted, ratio, require_negligible
from emcompare.parameters.blocks import Block

_HANDFUL = 8
_NARROW = 0.1
"""A state of a handful of rows is spurious if its variance is under this share of the average."""


class Emission(ABC):
    def __init__(self, values: Vector) -> None:
        self._values = values

    @abstractmethod
    def blocks(self, states: int) -> list[Block]: ...

    @abstractmethod
    def guess(self, means: Vector, variance: float) -> Matrix:
        """Parameters with about these means, no two alike, and this variance if it is free."""

    @abstractmethod
    def write_logs(self, parameters: Matrix, logs: Matrix) -> None:
        """Fill `logs` with the log densities, by state and value."""

    @abstractmethod
    def sums(self, parameters: Matrix, visits: Matrix) -> Matrix:
        """From the expected visits by state and value."""

    @abstractmethod
    def maximise(self, parameters: Matrix, sums: Matrix) -> Matrix: ...

    @abstractmethod
    def score(self, parameters: Matrix, sums: Matrix) -> Matrix: ...

    @abstractmethod
    def variances(self, parameters: Matrix) -> Matrix:
        """The inverse of one response's information on each parameter."""

    def degeneracy(self, parameters: Matrix) -> str | None:
        return None

    def why_spurious(self, parameters: Matrix, visits: Vector) -> str | None:
        return None


class Poisson(Emission):
    """The second row of sums is Σy / λ, which stays finite as λ goes to zero."""

    def __init__(self, values: Vector) -> None:
        super().__init__(values)
        self._log_factorials = gammaln(values + 1)

    def blocks(self, states: int) -> list[Block]:
        return [Block("mean", states, "positive")]

    def guess(self, means: Vector, variance: float) -> Matrix:
        return (means + _nudges(len(means), min(means.mean() + 0.1, math.sqrt(variance))))[None]

    def write_logs(self, parameters: Matrix, logs: Matrix) -> None:
        means = lifted(parameters.T)
        logs[:] = np.log(means) * self._values - means - self._log_factorials

    def sums(self, parameters: Matrix, visits: Matrix) -> Matrix:
        events = visits @ self._values / lifted(parameters[0])
        require_negligible(parameters[0], events)
        return np.array([visits.sum(axis=1), events])

    def maximise(self, parameters: Matrix, sums: Matrix) -> Matrix:
        return ratio(parameters * sums[1], sums[0], parameters)

    def score(self, parameters: Matrix, sums: Matrix) -> Matrix:
        return sums[1:] - sums[0]

    def variances(self, parameters: Matrix) -> Matrix:
        return parameters


class Normal(Emission):
    """Sums are of powers of the distance from each state's mean, so that little cancels."""

    def __init__(self, values: Vector) -> None:
        super().__init__(values)
        gap = max(np.diff(np.unique(values)).min() / 100, 1e-13 * np.median(np.abs(values)))
        self._collapsed = gap**2
        """A state with less variance than this can reach only one of the values."""

    def blocks(self, states: int) -> list[Block]:
        return [Block("mean", states), Block("variance", states, "positive", strict=True)]

    def guess(self, means: Vector, variance: float) -> Matrix:
        nudges = _nudges(len(means), math.sqrt(variance))
        return np.array([means + nudges - nudges.mean(), np.full(len(means), variance)])

    def write_logs(self, parameters: Matrix, logs: Matrix) -> None:
        means, variances = parameters[:, :, None]
        np.subtract(self._values, means, out=logs)
        logs *= logs
        logs *= -0.5 / variances
        logs -= np.log(2 * math.pi * variances) / 2

    def sums(self, parameters: Matrix, visits: Matrix) -> Matrix:
        sums = np.empty((3, len(visits)))
        for state, (mean, own) in enumerate(zip(parameters[0], visits, strict=True)):
            distances = self._values - mean
            sums[:2, state] = own.sum(), own.dot(distances)
            sums[2, state] = own.dot(np.square(distances, out=distances))
        return sums

    def maximise(self, parameters: Matrix, sums: Matrix) -> Matrix:
        """A state that collapses is kept barely feasible, for `degeneracy` to see."""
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
        return (
            f"a state has collapsed onto the value {parameters[0, parameters[1].argmin()]:.6g}, "
            "where the likelihood is unbounded; try other starts or fewer components, or for "
            "counts, `emission: poisson`"
        )

    def why_spurious(self, parameters: Matrix, visits: Vector) -> str | None:
        means, variances = parameters
        narrow = variances < _NARROW * np.average(variances, weights=visits)
        for state in np.flatnonzero(narrow & (visits < _HANDFUL) & (visits > 1)):
            return (
                f"the state with mean {means[state]:.6g} rests on about {visits[state]:.0f} rows "
                "that happen to lie close together; try fewer components"
            )
        return None


def _nudges(states: int, scale: float) -> Vector:
    """Tied or zero means could never move apart, so each is moved by a different amount."""
    return scale * np.arange(1, states + 1) / (20 * states)
