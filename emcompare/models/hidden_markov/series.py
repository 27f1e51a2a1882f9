"""From rows to series of steps, and the pass over them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.hidden_markov.compiled import Codes, sweep
from emcompare.models.shared.screening import left_out

WriteLogs = Callable[[Matrix], None]
"""Fills its argument with the log densities, by state and value."""

_OFF_ZERO = 2.0**-10
"""exp(0) takes a branch of its own, and one that comes at random is slow."""


class Series:
    """Each subject's rows, in the order of the data. A missing response is a step like any other.

    Densities are computed once for each of `values`: the distinct responses if many are tied.
    """

    def __init__(self, data: Dataset, responses: Vector, subject: str | None, states: int) -> None:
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
        # Fresh memory for each pass would double the time that a long series takes.
        self._forward = np.empty((len(steps), states + 1))
        self._densities, self._visits = np.ones((2, states, len(self.values) + 1))

    def expect(self, moves: Matrix, write_logs: WriteLogs) -> tuple[float, Matrix, Matrix]:
        """ℓ, its partial derivatives in `moves`, and the expected visits by state and value.

        `moves` is the transition matrix over the initial distribution. The visits last only until
        the next pass.
        """
        scale = self._tabulate(write_logs)
        loglik, of_moves = self._sweep(self._codes, moves, self._densities, self._visits)
        return loglik + scale, of_moves, self._visits[:, :-1]

    def posterior(self, moves: Matrix, write_logs: WriteLogs) -> Matrix:
        """The probability of each state in each row of the data, given the whole series."""
        self._tabulate(write_logs)
        densities = self._densities.take(self._codes, axis=1)
        visits = np.empty_like(densities)
        self._sweep(np.arange(len(self._codes), dtype=np.uint32), moves, densities, visits)
        posterior = np.full((len(visits), len(self._data)), np.nan)
        posterior[:, self.rows] = visits / visits.sum(axis=0)
        return posterior

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole subjects, drawn with replacement."""
        if len(self.cases) < 2:
            raise InputError("the steps of one series are dependent, so they cannot be resampled")
        drawn, total = np.zeros(len(self._kept)), self.cases.sum()
        drawn[self._kept] = rng.multinomial(round(total), self.cases / total)
        return replace(self._data, frequencies=drawn[self._subjects])

    def _tabulate(self, write_logs: WriteLogs) -> float:
        """Set each value's densities, scaled to just under 1, and return what that takes from ℓ.

        A last column of ones serves the missing responses.
        """
        logs = self._densities[:, :-1]
        write_logs(logs)
        peaks = logs.max(axis=0)
        peaks += _OFF_ZERO
        logs -= peaks
        np.exp(logs, out=logs)
        return self.counts.dot(peaks)

    def _sweep(
        self, codes: Codes, moves: Matrix, densities: Matrix, visits: Matrix
    ) -> tuple[float, Matrix]:
        of_moves = np.zeros(moves.shape)
        visits.fill(0)
        series = codes, self._bounds, self.cases
        return sweep(*series, moves, densities, self._forward, of_moves, visits), of_moves

    def _frequency_by_subject(self) -> Vector:
        weights = self._data.weights
        frequencies = weights[np.unique(self._subjects, return_index=True)[1]]
        if len(uneven := np.flatnonzero(weights != frequencies[self._subjects])):
            raise InputError(
                f"{self._data.where(uneven[0])}: the frequency changes within a series, but here "
                "it counts the subjects who share a whole series; give each step a row of its own"
            )
        return frequencies
