"""The distinct intervals, in groups that share their rates and their first state."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import over_blocks
from emcompare.models.markov.graph import Graph
from emcompare.models.markov.panel import Panel
from emcompare.models.markov.squaring import expect_by_squaring
from emcompare.models.markov.uniformisation import SKIPPED, Cells, Numbers, sweep, work_space

_BLOCK = 8192
"""The most intervals in a group, and about as many as a thread takes at a time."""


class Expectations(NamedTuple):
    """What is expected between the visits: a row for each group, a column for each r → s."""

    probabilities: Vector
    """P_ij(t) for each interval."""
    moves: Numbers
    """The expected number of transitions, N_rs."""
    exposures: Numbers
    """The expected time at risk of them, T_r."""


@dataclass(frozen=True)
class Intervals:
    """Group g has the intervals from `bounds[g]` up to `bounds[g + 1]`."""

    cells: Cells
    """The row and column in Λ of each transition, then of each diagonal element."""
    covariates: Matrix
    """A row of the design matrix for each group."""
    origins: Indices
    """The first state, for each group."""
    bounds: Indices
    destinations: Indices
    lengths: Vector
    weights: Vector

    def expect(self, rates: Numbers) -> Expectations:
        """Lange's (1995) eq. 4 and 5 at each group's rates, summed over its intervals."""
        probabilities = np.empty(len(self.lengths))
        moves, exposures = np.empty_like(rates), np.empty_like(rates)
        expected = Expectations(probabilities, moves, exposures)

        def work(first: int, end: int) -> None:
            skipped = sweep(
                self.cells,
                rates[first:end],
                self.origins[first:end],
                self.bounds[first : end + 1],
                self.destinations,
                self.lengths,
                self.weights,
                probabilities,
                moves[first:end],
                exposures[first:end],
                *work_space(self.cells, rates),
            )
            if skipped:
                block = np.arange(self.bounds[first], self.bounds[end])
                self._add_long(block[probabilities[block] == SKIPPED], rates, expected)

        over_blocks(work, len(rates), max(1, _BLOCK * len(rates) // len(self.lengths)))
        return expected

    def _add_long(self, long: Indices, rates: Numbers, expected: Expectations) -> None:
        """Add to `expected` the intervals that were too long for the series."""
        groups = self.bounds.searchsorted(long, side="right") - 1
        ends = self.origins[groups], self.destinations[long]
        expected.probabilities[long], moves, exposures = expect_by_squaring(
            self.cells, rates[groups], *ends, self.lengths[long]
        )
        np.add.at(expected.moves, groups, self.weights[long, None] * moves)
        np.add.at(expected.exposures, groups, self.weights[long, None] * exposures)

    def singly(self) -> "Intervals":
        """The same intervals, each in a group of its own and with a weight of 1."""
        sizes, count = np.diff(self.bounds), len(self.lengths)
        return replace(
            self,
            covariates=self.covariates.repeat(sizes, axis=0),
            origins=self.origins.repeat(sizes),
            bounds=np.arange(count + 1),
            weights=np.ones(count),
        )


def group_intervals(
    panel: Panel, graph: Graph, covariates: Matrix, time_unit: float
) -> tuple[Intervals, Indices]:
    """Merge equal intervals. Also gives the place among them of each interval of the panel."""
    keys = np.vstack([panel.lengths, panel.destinations, panel.origins, covariates.T[1:]])
    order = np.lexsort(keys)
    changes = np.diff(keys[:, order], prepend=np.nan) != 0
    distinct = changes.any(axis=0)
    places = np.empty_like(order)
    places[order] = distinct.cumsum() - 1
    kept = order[distinct]

    opens_group = changes[2:, distinct].any(axis=0)
    opens_group[::_BLOCK] = True
    leaders = kept[opens_group]
    diagonal = np.arange(len(graph.states))
    cells = np.column_stack([np.append(ends, diagonal) for ends in (graph.sources, graph.targets)])
    intervals = Intervals(
        cells=cells.astype(np.uintp),
        covariates=covariates[leaders],
        origins=panel.origins[leaders],
        bounds=np.append(np.flatnonzero(opens_group), len(kept)),
        destinations=panel.destinations[kept],
        lengths=panel.lengths[kept] / time_unit,
        weights=np.bincount(places, panel.weights).astype(float),
    )
    return intervals, places
