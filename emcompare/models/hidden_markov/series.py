"""Arrange the rows as series of time steps, and run the forward-backward pass over them."""

import math
from collections.abc import Sized
from typing import TypeAlias

import numpy as np
from numba import carray
from numpy.typing import NDArray

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import extent, on_stack, vector_kernel
from emcompare.models.shared.grouping import Grouping
from emcompare.models.shared.screening import left_out


class TimeSeries:
    """Each subject's rows, in the order of the data. A missing response is a step like any other.

    Densities are computed once for each of `values`: the distinct responses if many are tied.
    """

    def __init__(self, data: Dataset, responses: Vector, subject: str | None, states: int) -> None:
        self._data, subjects = data, _read_subjects(data, subject)
        observed = np.bincount(subjects, ~np.isnan(responses)) > 0
        self.notes = left_out(int((~observed[subjects]).sum()), "of subjects with no response")
        self._grouping = Grouping(subjects, _frequency_by_subject(data, subjects) * observed)
        kept = self._grouping.frequencies > 0
        self.cases = self._grouping.frequencies[kept]
        """How many subjects each series stands for."""

        # An empty row is a step of a single series. Among several, it belongs to no subject.
        in_file = data.steps() if subject is None else np.arange(len(data))
        owners = subjects[in_file]
        places = np.flatnonzero(kept[owners])
        self._length, self._places = len(in_file), places[owners[places].argsort(kind="stable")]
        self.rows = in_file[self._places]
        """The row of the data for each step, or -1 for an empty row."""
        self._bounds = np.append(0, np.bincount(owners)[kept].cumsum()).astype(np.uint32)
        steps = np.where(self.rows >= 0, responses[self.rows], np.nan)
        given = ~np.isnan(steps)
        self.values, places = steps[given], np.arange(given.sum())
        if 2 * len(distinct := np.unique(self.values)) < len(self.values):
            self.values, places = distinct, distinct.searchsorted(self.values)
        self.counts: Vector = np.bincount(places, data.weights[self.rows][given]).astype(float)
        """How often each of `values` was observed."""
        self._codes = np.full(len(steps), len(self.values), dtype=np.uint32)
        self._codes[given] = places
        self._states = extent(states, len(steps))
        # Allocating these arrays in every pass would double the time that a long series takes.
        self._visits, self._peaks = np.empty((len(steps), states + 1)), np.empty(len(self.values))
        self._densities = np.ones((states, len(self.values) + 1))
        """A last column of ones serves the missing responses."""

    def expect(
        self, moves: Matrix, quadratics: Matrix, offsets: Vector | float
    ) -> tuple[float, Matrix, Matrix]:
        """ℓ, its partial derivatives in `moves`, and the `sums` of an emission."""
        _tabulate(self.values, quadratics, self._peaks, self._densities)
        of_moves, sums = np.zeros(moves.shape), np.zeros((3, moves.shape[1]))
        steps = self._states, self._codes, self._bounds, self.cases, self.values
        chain = moves, quadratics[0], self._densities
        loglik = _sweep(*steps, *chain, self._visits, of_moves, sums)
        self._peaks += offsets
        return loglik + self.counts.dot(self._peaks), of_moves, sums

    def posterior(self) -> Matrix:
        """After `expect`: each state's probability at each step, in the order of the data."""
        visits = self._visits[:, :-1].T
        posterior = np.full((len(visits), self._length), np.nan)
        posterior[:, self._places] = visits / visits.sum(axis=0)
        return posterior

    def visits(self) -> Matrix:
        """After `expect`: the expected visits by state and value."""
        size = len(self.values)
        return np.array([np.bincount(self._codes, each)[:size] for each in self._visits.T[:-1]])

    def hessian(self, moves: Matrix, slopes: Matrix) -> Matrix:
        """After `expect`: the Hessian of `_cross_steps`."""
        size, slopes = moves.size + slopes[..., 0].size, np.pad(slopes, [(0, 0), (0, 0), (0, 1)])
        work, half = np.empty((2 * len(moves), size + 1)), np.zeros((size, size))
        steps = self._codes, self._bounds, self.cases
        _cross_steps(*steps, moves, self._densities, self._visits, slopes, work, half)
        return half + half.T

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole subjects, drawn with replacement."""
        if len(self.cases) < 2:
            raise InputError("the steps of one series are dependent, so they cannot be resampled")
        return self._grouping.resample(self._data, rng)


def _read_subjects(data: Dataset, subject: str | None) -> Indices:
    if subject is None:
        return np.zeros(len(data), dtype=np.intp)
    subjects = data.factor(subject)[0]
    data.require(subjects >= 0, subject, "every row needs a subject")
    return subjects


def _frequency_by_subject(data: Dataset, subjects: Indices) -> Vector:
    frequencies = data.weights[np.unique(subjects, return_index=True)[1]]
    if len(uneven := np.flatnonzero(data.weights != frequencies[subjects])):
        raise InputError(
            f"{data.where(uneven[0])}: the frequency changes within a series, but here "
            "it counts the subjects who share a whole series; give each step a row of its own"
        )
    return frequencies


# The forward and backward recursions (Baum, Petrie, Soules and Weiss 1970), compiled.
#
# Series run between `bounds`, and step t has the response `values[codes[t]]`, or none if its code
# is past their end. `moves` is the transition matrix, with the initial distribution as a last row.

Codes: TypeAlias = NDArray[np.uint32]

_SMALL = 1e-50
"""Forward probabilities are rescaled only below this, so most steps need no division or log."""
_TAYLOR = tuple(math.log(2) ** n / math.factorial(n) for n in range(13, -1, -1))
"""The series of 2ˣ, which is exact to rounding for |x| ≤ ½."""


@vector_kernel
def _tabulate(values: Vector, quadratics: Matrix, peaks: Vector, densities: Matrix) -> None:
    """Fill in the log of each value's greatest density, and its densities as shares of that.

    A state's log density is a + bd + cd² with d = y − centre, for its column (centre, a, b, c).
    The exponential is written out because the library's does not use vector instructions.
    """
    for v in range(len(values)):
        peaks[v] = -math.inf
    for j in range(len(densities)):
        centre, a, b, c = quadratics[0, j], quadratics[1, j], quadratics[2, j], quadratics[3, j]
        for v in range(len(values)):
            distance = values[v] - centre
            densities[j, v] = log = a + distance * (b + distance * c)
            peaks[v] = log if log > peaks[v] else peaks[v]
    for j in range(len(densities)):
        for v in range(len(values)):
            power = (densities[j, v] - peaks[v]) * math.log2(math.e)
            power = -1023.0 if power < -1023 else power  # Whose bits, below, are those of zero.
            whole, series = np.rint(power), 0.0
            for coefficient in _TAYLOR:
                series = series * (power - whole) + coefficient
            densities[j, v] = series * np.int64(np.int32(whole) + 1023 << 52).view(np.float64)


@vector_kernel
def _sweep(
    states: Sized,
    codes: Codes,
    bounds: Codes,
    cases: Vector,
    values: Vector,
    moves: Matrix,
    centres: Vector,
    densities: Matrix,
    visits: Matrix,
    of_moves: Matrix,
    sums: Matrix,
) -> float:
    """ℓ. Adds its derivatives to `of_moves`, and each state's expected Σ (1, d, d²) to `sums`.

    `visits` first holds the forward probabilities, with each step's scale as a last column, and
    then the expected visits. `states` is an `extent`.
    """
    k, loglik = len(states), 0.0
    now, ahead = carray(on_stack(k), k), carray(on_stack(k), k)
    for series in range(len(cases)):
        first, end, logs, total = bounds[series], bounds[series + 1], 0.0, 0.0
        for j in range(k):
            ahead[j] = moves[k, j]
        for t in range(first, end):
            total, scale = 0.0, 1.0
            for j in range(k):
                now[j] = ahead[j] * densities[j, codes[t]]
                total += now[j]
            if total < _SMALL:
                logs, scale, total = logs + math.log(total), 1 / total, 1.0
                for j in range(k):
                    now[j] *= scale
            visits[t, k] = scale
            for j in range(k):
                reach = 0.0
                for i in range(k):
                    reach += now[i] * moves[i, j]
                visits[t, j], ahead[j] = now[j], reach
        loglik += cases[series] * (logs + math.log(total))

        for j in range(k):
            now[j] = cases[series] / total
        for t in range(end - 1, first - 1, -1):
            code = codes[t]
            for j in range(k):
                ahead[j] = now[j] * (densities[j, code] * visits[t, k])
                visits[t, j] = share = visits[t, j] * now[j]
                if code < len(values):
                    distance = values[code] - centres[j]
                    sums[0, j] += share
                    sums[1, j] += share * distance
                    sums[2, j] += share * distance * distance
            if t > first:
                for i in range(k):
                    onward, before = 0.0, visits[t - 1, i]
                    for j in range(k):
                        onward += moves[i, j] * ahead[j]
                        of_moves[i, j] += before * ahead[j]
                    now[i] = onward
        for j in range(k):
            of_moves[k, j] += ahead[j]
    return loglik


@vector_kernel
def _cross_steps(
    codes: Codes,
    bounds: Codes,
    cases: Vector,
    moves: Matrix,
    densities: Matrix,
    visits: Matrix,
    slopes: Matrix,
    work: Matrix,
    half: Matrix,
) -> None:
    """Add to `half` a matrix H such that H + Hᵀ is ℓ's Hessian, but for the densities' own f″/f.

    A path's probability is a product of moves and densities, so H is the expected product of each
    factor's score with the scores before it, less half the square of the series' score (Louis
    1982). `slopes` are the densities' scores, by block, state and value. A row of `work` has the
    expected score so far, given a state, and then that state's forward probability.
    """
    k, size = len(densities), len(half)
    for series in range(len(cases)):
        old, new, states = 0, k + 1, range(k, k + 1)  # A series comes from a state of its own.
        for p in range(size + 1):
            work[k, p] = p == size
        for t in range(bounds[series], bounds[series + 1]):
            total = 0.0
            for j in range(k):
                reach = 0.0
                for i in states:
                    reach += work[old + i, size] * moves[i, j]
                for p in range(size):
                    work[new + j, p] = 0.0
                for i in states:
                    slope = work[old + i, size] / reach
                    origin, weight, move = slope * moves[i, j], slope * visits[t, j], i * k + j
                    for p in range(size):
                        half[move, p] += weight * work[old + i, p]
                        work[new + j, p] += origin * work[old + i, p]
                    work[new + j, move] += slope
                    for other in range(k):  # Centred scores do not grow with the series.
                        work[new + j, i * k + other] -= origin
                for block in range(len(slopes)):
                    weight = visits[t, j] * slopes[block, j, codes[t]]
                    for p in range(size):
                        half[(k + 1 + block) * k + j, p] += weight * work[new + j, p]
                for block in range(len(slopes)):
                    work[new + j, (k + 1 + block) * k + j] += slopes[block, j, codes[t]]
                work[new + j, size] = reach * densities[j, codes[t]]
                total += work[new + j, size]
            for j in range(k):
                work[new + j, size] /= total
            old, new, states = new, old, range(k)
        for p in range(size):
            work[k, p] = 0.0
            for j in range(k):
                work[k, p] += work[old + j, size] * work[old + j, p]
        for p in range(size):
            for q in range(size):
                half[p, q] -= cases[series] / 2 * work[k, p] * work[k, q]
