"""Arrange the rows as series of time steps, and run the forward-backward pass over them."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import extent
from emcompare.models.hidden_markov import compiled
from emcompare.models.shared.grouping import Grouping
from emcompare.models.shared.screening import left_out


class Series:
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
        compiled.tabulate(self.values, quadratics, self._peaks, self._densities)
        of_moves, sums = np.zeros(moves.shape), np.zeros((3, moves.shape[1]))
        steps = self._states, self._codes, self._bounds, self.cases, self.values
        chain = moves, quadratics[0], self._densities
        loglik = compiled.sweep(*steps, *chain, self._visits, of_moves, sums)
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
        """After `expect`: the Hessian of `compiled.cross_steps`."""
        size, slopes = moves.size + slopes[..., 0].size, np.pad(slopes, [(0, 0), (0, 0), (0, 1)])
        work, half = np.empty((2 * len(moves), size + 1)), np.zeros((size, size))
        steps = self._codes, self._bounds, self.cases
        compiled.cross_steps(*steps, moves, self._densities, self._visits, slopes, work, half)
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
