"""From rows to series of steps, and the pass over them."""

from dataclasses import replace

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.hidden_markov.compiled import sweep
from emcompare.models.shared.screening import left_out


class Series:
    """Each subject's rows, in the order of the data. A missing response is a step like any other.

    Densities are computed once for each of `values`: the distinct responses if many are tied.
    """

    def __init__(self, data: Dataset, responses: Vector, subject: str | None) -> None:
        self._data, self._subjects = data, np.zeros(len(data), dtype=np.intp)
        if subject is not None:
            self._subjects = data.factor(subject)[0]
            data.require(self._subjects >= 0, subject, "every row needs a subject")
        self._frequencies = self._frequency_by_subject()
        seen = np.bincount(self._subjects, ~np.isnan(responses)) > 0
        self.notes = left_out(int((~seen[self._subjects]).sum()), "of subjects with no response")
        self._kept = seen & (self._frequencies > 0)
        rows = np.flatnonzero(self._kept[self._subjects])
        self.rows = rows[self._subjects[rows].argsort(kind="stable")]
        """The row of the data for each step."""
        self.cases = self._frequencies[self._kept]
        """How many subjects each series stands for."""
        lengths = np.bincount(self._subjects)[self._kept]
        self._bounds = np.append(0, lengths.cumsum()).astype(np.uint32)
        steps = responses[self.rows]
        given = ~np.isnan(steps)
        self.values, places = steps[given], np.arange(given.sum())
        if 2 * len(distinct := np.unique(self.values)) < len(self.values):
            self.values, places = distinct, distinct.searchsorted(self.values)
        self.counts = np.bincount(places, data.weights[self.rows][given])
        """How often each of `values` was observed."""
        self._codes = np.full(len(steps), len(self.values), dtype=np.uint32)
        self._codes[given] = places

    def expect(self, moves: Matrix, logs: Matrix) -> tuple[float, Matrix, Matrix]:
        """ℓ, its partial derivatives in `moves`, and the expected visits by state and value.

        `moves` is the transition matrix over the initial distribution, and `logs` are the log
        densities by state and value.
        """
        densities, peaks = _scaled(logs)
        loglik, of_moves, visits = self._sweep(self._codes, moves, densities)
        return loglik + self.counts.dot(peaks), of_moves, visits[:, :-1]

    def posterior(self, moves: Matrix, logs: Matrix) -> Matrix:
        """The probability of each state at each step, given the whole series."""
        densities = _scaled(logs)[0].take(self._codes, axis=1)
        visits = self._sweep(np.arange(len(self._codes), dtype=np.uint32), moves, densities)[2]
        return visits / visits.sum(axis=0)

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole subjects, drawn with replacement."""
        if len(self.cases) < 2:
            raise InputError("the steps of one series are dependent, so they cannot be resampled")
        drawn, total = np.zeros(len(self._kept)), self.cases.sum()
        drawn[self._kept] = rng.multinomial(round(total), self.cases / total)
        return replace(self._data, frequencies=drawn[self._subjects])

    def _sweep(
        self, codes: np.ndarray, moves: Matrix, densities: Matrix
    ) -> tuple[float, Matrix, Matrix]:
        work = np.empty((len(codes), len(moves))), np.empty((2, len(densities)))
        of_moves, visits = np.zeros(moves.shape), np.zeros(densities.shape)
        loglik = sweep(codes, self._bounds, self.cases, moves, densities, *work, of_moves, visits)
        return loglik, of_moves, visits

    def _frequency_by_subject(self) -> Vector:
        weights = self._data.weights
        frequencies = weights[np.unique(self._subjects, return_index=True)[1]]
        if len(uneven := np.flatnonzero(weights != frequencies[self._subjects])):
            raise InputError(
                f"{self._data.where(uneven[0])}: the frequency changes within a series, but here "
                "it counts the subjects who share a whole series; give each step a row of its own"
            )
        return frequencies


def _scaled(logs: Matrix) -> tuple[Matrix, Vector]:
    """Each value's densities over the greatest, then ones for a missing value; and the logs."""
    peaks, densities = logs.max(axis=0), np.empty((len(logs), logs.shape[1] + 1))
    densities[:, -1] = 0
    np.subtract(logs, peaks, out=densities[:, :-1])
    return np.exp(densities, out=densities), peaks
