"""Transition probabilities, expected transitions and expected sojourn times.

Lange's (1995) eq. 4 and 5 need the integrals I_rs = ∫₀ᵗ P_ir(u) P_sj(t − u) du. His eq. 6 divides
by differences of eigenvalues, so we use uniformisation (Jensen 1953) in its place. With μ the
largest rate of leaving a state, R = I + Λ/μ is the matrix of a chain that steps at the events of
a Poisson process, and with wₙ the Poisson(μt) probabilities,

    P_ij(t) = Σₙ wₙ (Rⁿ)_ij,        μ I_rs = Σₙ wₙ Σ_{a + b = n − 1} (Rᵃ)_ir (Rᵇ)_sj.

No term is negative, so nothing cancels, whatever the eigenvalues. Intervals with the same rates
and origin i share the forward vectors, row i of each Rᵃ, and one backward sweep sums over them all.

R is held as its `entries` at the places `cells`: the transitions, then the diagonal. The rates
may be complex, for derivatives by the complex step.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emcompare.foundation.arrays import Indices, Vector
from emcompare.foundation.kernels import kernel

Numbers: TypeAlias = NDArray[Any]
"""Real or complex."""
Cells: TypeAlias = NDArray[np.uintp]

SMALLEST = 1e-290
"""An interval less probable than this adds nothing to the expectations, which would overflow."""
SKIPPED = -1.0
"""Stands in for the probability of an interval that is too long for the series."""
_LONGEST = 100.0
"""The greatest μt for which the series is used. It needs over μt terms, so longer intervals are
cheaper by squaring. The value is a judgement."""
_MOST_TERMS = 800
"""By this term, Poisson probabilities with a mean of `_LONGEST` have underflowed."""
_NEGLIGIBLE = 1e-17
"""A term below this share of the sum so far is lost to rounding in double precision."""


def work_space(cells: Cells, rates: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers, Vector]:
    """The last five arguments of `sweep`. Allocating them there would be slow to compile."""
    entries, integrals = np.empty((2, len(cells)), rates.dtype)
    states = len(cells) - rates.shape[1]
    forward, backward = np.empty((2, _MOST_TERMS, states), rates.dtype)
    return entries, integrals, forward, backward, np.empty(_MOST_TERMS)


@kernel
def sweep(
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
    any interval was too long for the series. Its probability is then given as `SKIPPED`.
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
                probabilities[interval], skipped = SKIPPED, True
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
