"""The expectations over an interval that is long beside the fastest rate, by scaling and squaring.

The notation is that of uniformisation.py. For an interval from state i to state j, let E be the
matrix whose only nonzero element is a 1 at (j, i). Then (Van Loan 1978)

    exp(t [[Λ, E], [0, Λ]]) = [[P(t), D(t)], [0, P(t)]],        with D(t)_sr = I_rs.

P and D are found by uniformisation over a short time h = t / 2ᵏ, and then doubled k times by
P(2h) = P(h)² and D(2h) = P(h)D(h) + D(h)P(h). No term is negative, so nothing cancels.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Vector
from emcompare.models.markov.uniformisation import SMALLEST, Cells, Numbers

_LONGEST_STEP = 1 / 16
"""The greatest μh. A shorter step needs fewer terms of the series, and more doublings."""
_TERMS = 9
"""The terms taken beyond the number of states, since (1/16)⁹ / 9! is below rounding error."""


def expect_by_squaring(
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
