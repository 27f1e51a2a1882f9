"""What is expected between two visits: the E-step of a Markov panel."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import kernel, over_blocks
from emcompare.models.markov.panel import Graph, PanelData

# Transition probabilities, expected transitions and expected sojourn times.
#
# Lange's (1995) eq. 4 and 5 need the integrals I_rs = ∫₀ᵗ P_ir(u) P_sj(t − u) du. His eq. 6 divides
# by differences of eigenvalues, so we use uniformisation (Jensen 1953) in its place. With μ the
# largest rate of leaving a state, R = I + Λ/μ is the matrix of a chain that steps at the events of
# a Poisson process, and with wₙ the Poisson(μt) probabilities,
#
#     P_ij(t) = Σₙ wₙ (Rⁿ)_ij,        μ I_rs = Σₙ wₙ Σ_{a + b = n − 1} (Rᵃ)_ir (Rᵇ)_sj.
#
# No term is negative, so nothing cancels, whatever the eigenvalues. Intervals with the same rates
# and origin i share the forward vectors, row i of each Rᵃ, and one backward sweep sums over them.
#
# R is held as its `entries` at the places `cells`: the transitions, then the diagonal. The rates
# may be complex, for derivatives by the complex step.

Numbers: TypeAlias = NDArray[Any]
"""Real or complex."""
Cells: TypeAlias = NDArray[np.uintp]

SMALLEST = 1e-290
"""An interval less probable than this adds nothing to the expectations, which would overflow."""
_SKIPPED = -1.0
"""Stands in for the probability of an interval that is too long for the series."""
_LONGEST = 100.0
"""The greatest μt for which the series is used. It needs over μt terms, so longer intervals are
cheaper by squaring. The value is a judgement."""
_MOST_TERMS = 800
"""By this term, Poisson probabilities with a mean of `_LONGEST` have underflowed."""
_NEGLIGIBLE = 1e-17
"""A term below this share of the sum so far is lost to rounding in double precision."""


def _work_space(cells: Cells, rates: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers, Vector]:
    """The last five arguments of `_sweep`. Allocating them there would be slow to compile."""
    entries, integrals = np.empty((2, len(cells)), rates.dtype)
    states = len(cells) - rates.shape[1]
    forward, backward = np.empty((2, _MOST_TERMS, states), rates.dtype)
    return entries, integrals, forward, backward, np.empty(_MOST_TERMS)


@kernel
def _sweep(
    cells: Cells,
    rates: Numbers,
    origins: Indices,
    bounds: Indices,
    destinations: Indices,
    lengths: Vector,
    weights: Vector,
    probabilities: Vector,
    moves: Numbers,
    exposures: Numbers,
    entries: Numbers,
    integrals: Numbers,
    forward: Numbers,
    backward: Numbers,
    poisson: Vector,
) -> bool:
    """Fill in each interval's P_ij(t), and each group's weighted sums of eq. 4 and 5.

    Group g has the intervals from `bounds[g]` up to `bounds[g + 1]`. `moves` and `exposures` get
    a column for each transition r → s: the expected N_rs, and the expected T_r. Returns whether
    any interval was too long for the series. Its probability is then given as `_SKIPPED`.
    """
    transitions, states, skipped = rates.shape[1], forward.shape[1], False
    for group in range(len(origins)):
        # The entries of R, and μ. A diagonal entry first holds the rate of leaving its state.
        fastest = 0.0
        for cell in range(len(cells)):
            entries[cell] = integrals[cell] = 0.0
        for e in range(transitions):
            diagonal = transitions + np.intp(cells[e, 0])
            entries[diagonal] += rates[group, e]
            fastest = entries[diagonal].real if entries[diagonal].real > fastest else fastest
        for cell in range(len(cells)):
            rate = rates[group, cell] if cell < transitions else fastest - entries[cell]
            entries[cell] = rate * (1 / fastest)

        # Each interval's series. `backward[n, j]` collects the weight of ending in j at step n.
        for state in range(states):
            forward[0, state] = backward[0, state] = 0.0
        forward[0, origins[group]], last = 1.0, 0
        for interval in range(bounds[group], bounds[group + 1]):
            mean, j = fastest * lengths[interval], destinations[interval]
            if mean > _LONGEST:
                probabilities[interval], skipped = _SKIPPED, True
                continue
            n, term = 0, math.exp(-mean)
            poisson[0], probability = term, term * forward[0, j]
            # The series ends relative to the sum so far, so a tiny probability keeps its digits.
            while n < _MOST_TERMS - 1 and (n < mean or term > _NEGLIGIBLE * probability.real):
                n += 1
                if n > last:  # No earlier interval of the group needed this forward vector.
                    last = n
                    for state in range(states):
                        forward[n, state] = backward[n, state] = 0.0
                    for cell in range(len(cells)):
                        forward[n, cells[cell, 1]] += forward[n - 1, cells[cell, 0]] * entries[cell]
                term *= mean / n
                poisson[n] = term
                probability += term * forward[n, j]
            probabilities[interval] = probability.real
            if probability.real >= SMALLEST:
                share = weights[interval] / probability
                for each in range(n + 1):
                    backward[each, j] += share * poisson[each]

        # The backward sweep, which sums μ I_rs / P_ij over the group's intervals.
        for n in range(last, 0, -1):
            for cell in range(len(cells)):
                r, onward = cells[cell, 0], backward[n, cells[cell, 1]]
                integrals[cell] += forward[n - 1, r] * onward
                backward[n - 1, r] += entries[cell] * onward
        for e in range(transitions):
            moves[group, e] = entries[e] * integrals[e]
            exposures[group, e] = integrals[transitions + np.intp(cells[e, 0])] * (1 / fastest)
    return skipped


# The expectations over an interval that is long beside the fastest rate, by scaling and squaring.
#
# The notation is as above. For an interval from state i to state j, let E be the
# matrix whose only nonzero element is a 1 at (j, i). Then (Van Loan 1978)
#
#     exp(t [[Λ, E], [0, Λ]]) = [[P(t), D(t)], [0, P(t)]],        with D(t)_sr = I_rs.
#
# P and D are found by uniformisation over a short time h = t / 2ᵏ, and then doubled k times by
# P(2h) = P(h)² and D(2h) = P(h)D(h) + D(h)P(h). No term is negative, so nothing cancels.

_LONGEST_STEP = 1 / 16
"""The greatest μh. A shorter step needs fewer terms of the series, and more doublings."""
_TERMS = 9
"""The terms taken beyond the number of states, since (1/16)⁹ / 9! is below rounding error."""


def _expect_by_squaring(
    cells: Cells, rates: Numbers, origins: Indices, destinations: Indices, lengths: Vector
) -> tuple[Vector, Numbers, Numbers]:
    """P_ij(t), and the expected N_rs and T_r. Each interval has its own row of `rates`."""
    # The interval is the last axis of each array, so that NumPy's inner loops are long.
    each, (sources, targets) = np.arange(len(rates)), cells[: rates.shape[1]].T
    states = len(cells) - len(sources)
    identity = np.eye(states)[:, :, None]
    generators = np.zeros((states, states, len(rates)), rates.dtype)
    generators[sources, targets] = rates.T
    leaving = generators.sum(axis=1)
    fastest = leaving.real.max(axis=0)
    doublings = math.ceil(math.log2((fastest * lengths).max() / _LONGEST_STEP))
    steps = lengths / 2.0**doublings
    scaled = steps * (generators + (fastest - leaving) * identity)  # μhR
    corner = np.zeros_like(scaled)  # hE
    corner[destinations, origins, each] = steps

    # Horner's rule for the series of the exponential.
    matrices, integrals = identity + np.zeros_like(scaled), np.zeros_like(scaled)
    for n in range(_TERMS + states, 0, -1):
        integrals = (_product(scaled, integrals) + _product(corner, matrices)) * (1 / n)
        matrices = identity + _product(scaled, matrices) * (1 / n)
    matrices, integrals = (np.exp(-fastest * steps) * part for part in (matrices, integrals))

    for _ in range(doublings):
        integrals = _product(matrices, integrals) + _product(integrals, matrices)
        matrices = _product(matrices, matrices)
        # Rows are put back to a sum of 1, or their rounding error would double each time.
        matrices *= 1 / matrices.sum(axis=1, keepdims=True)

    probabilities = matrices[origins, destinations, each]
    integrals /= np.where(probabilities.real < SMALLEST, np.inf, probabilities)
    moves, exposures = rates * integrals[targets, sources].T, integrals[sources, sources].T
    return probabilities.real, moves, exposures


def _product(left: Numbers, right: Numbers) -> Numbers:
    """The matrix product for each interval."""
    return np.einsum("ijn,jkn->ikn", left, right)


# The distinct intervals, in groups that share their rates and their first state.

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
            skipped = _sweep(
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
                *_work_space(self.cells, rates),
            )
            if skipped:
                block = np.arange(self.bounds[first], self.bounds[end])
                self._add_long(block[probabilities[block] == _SKIPPED], rates, expected)

        over_blocks(work, len(rates), max(1, _BLOCK * len(rates) // len(self.lengths)))
        return expected

    def _add_long(self, long: Indices, rates: Numbers, expected: Expectations) -> None:
        """Add to `expected` the intervals that were too long for the series."""
        groups = self.bounds.searchsorted(long, side="right") - 1
        ends = self.origins[groups], self.destinations[long]
        expected.probabilities[long], moves, exposures = _expect_by_squaring(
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
    panel: PanelData, graph: Graph, covariates: Matrix, time_unit: float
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
