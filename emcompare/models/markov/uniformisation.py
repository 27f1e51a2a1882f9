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
_LONG = 100.0
"""Above this μt an interval is halved and squared, at a cost that grows only as log μt."""
_MOST_TERMS = 800
"""By this term, Poisson probabilities with a mean of `_LONG` have underflowed."""
_NEGLIGIBLE = 1e-17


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
) -> None:
    """Fill in each interval's P_ij(t), and each group's weighted sums of eq. 4 and 5.

    Group g has the intervals from `bounds[g]` up to `bounds[g + 1]`. `moves` and `exposures` get
    a column for each transition r → s: the expected N_rs, and the expected T_r.
    """
    transitions = rates.shape[1]
    states = len(cells) - transitions
    entries, integrals = np.empty(len(cells), rates.dtype), np.empty(len(cells), rates.dtype)
    forward = np.empty((_MOST_TERMS + states, states), rates.dtype)
    backward = np.empty((_MOST_TERMS + states, states), rates.dtype)
    spare = np.empty((2, 21 + states, states), rates.dtype)
    poisson = np.empty(_MOST_TERMS)

    for group in range(len(origins)):
        pace = _uniformise(cells, rates[group], entries)
        for cell in range(len(cells)):
            integrals[cell] = 0
        _begin(origins[group], forward, backward)
        known = 0
        for interval in range(bounds[group], bounds[group + 1]):
            mean, j, weight = pace * lengths[interval], destinations[interval], weights[interval]
            if mean > _LONG:
                probabilities[interval] = _by_squaring(
                    cells, entries, origins[group], j, mean, weight, spare[0], spare[1], integrals
                )
                continue
            n, term = 0, math.exp(-mean)
            poisson[0], probability = term, term * forward[0, j]
            # The series ends relative to the sum so far, so a tiny probability keeps its digits.
            while n < _MOST_TERMS - 1 and (n < mean or term > _NEGLIGIBLE * probability.real):
                if n == known:
                    _step_forward(cells, entries, n, forward, backward)
                    known += 1
                n += 1
                term *= mean / n
                poisson[n] = term
                probability += term * forward[n, j]
            probabilities[interval] = probability.real
            if probability.real >= SMALLEST:
                share = weight / probability
                for each in range(n + 1):
                    backward[each, j] += share * poisson[each]
        _sweep_backward(cells, entries, known, forward, backward, integrals)
        for e in range(transitions):
            moves[group, e] = entries[e] * integrals[e]
            exposures[group, e] = integrals[transitions + np.intp(cells[e, 0])] * (1 / pace)


@kernel
def _uniformise(cells: Cells, rates: Numbers, entries: Numbers) -> float:
    """Fill in the entries of R, and return μ."""
    transitions, pace = len(rates), 0.0
    for cell in range(transitions, len(cells)):
        entries[cell] = 0
    for e in range(transitions):
        diagonal = transitions + np.intp(cells[e, 0])
        entries[diagonal] += rates[e]
        pace = max(pace, entries[diagonal].real)
    for e in range(transitions):
        entries[e] = rates[e] * (1 / pace)
    for cell in range(transitions, len(cells)):
        entries[cell] = (pace - entries[cell]) * (1 / pace)
    return pace


@kernel
def _begin(origin: int, forward: Numbers, backward: Numbers) -> None:
    for state in range(forward.shape[1]):
        forward[0, state] = backward[0, state] = 0
    forward[0, origin] = 1


@kernel
def _step_forward(
    cells: Cells, entries: Numbers, n: int, forward: Numbers, backward: Numbers
) -> None:
    """Add term n + 1: its forward vector, and an empty backward one."""
    for state in range(forward.shape[1]):
        forward[n + 1, state] = backward[n + 1, state] = 0
    for cell in range(len(cells)):
        forward[n + 1, cells[cell, 1]] += forward[n, cells[cell, 0]] * entries[cell]


@kernel
def _sweep_backward(
    cells: Cells,
    entries: Numbers,
    last: int,
    forward: Numbers,
    backward: Numbers,
    integrals: Numbers,
) -> None:
    """Add μ I_rs to `integrals`, given in `backward[n, j]` the weight of ending in j at step n."""
    for n in range(last, 0, -1):
        for cell in range(len(cells)):
            r, onward = cells[cell, 0], backward[n, cells[cell, 1]]
            integrals[cell] += forward[n - 1, r] * onward
            backward[n - 1, r] += entries[cell] * onward


@kernel
def _by_squaring(
    cells: Cells,
    entries: Numbers,
    origin: int,
    destination: int,
    mean: float,
    weight: float,
    forward: Numbers,
    backward: Numbers,
    integrals: Numbers,
) -> float:
    """P_ij(t) for one long interval, from P(2h) = P(h)². Its share is added to `integrals`.

    I_rs is the derivative of P_ij(t) in Λ_rs, so the chain rule carries it down the squarings.
    """
    terms, states = forward.shape
    halvings = 0
    while mean > 1:
        mean, halvings = mean / 2, halvings + 1
    poisson = np.empty(terms)
    poisson[0] = math.exp(-mean)
    for n in range(1, terms):
        poisson[n] = poisson[n - 1] * mean / n

    powers = np.zeros((halvings + 1, states, states), entries.dtype)
    for i in range(states):
        _begin(i, forward, backward)
        for n in range(terms - 1):
            _step_forward(cells, entries, n, forward, backward)
        for n in range(terms):
            for j in range(states):
                powers[0, i, j] += poisson[n] * forward[n, j]
    for level in range(halvings):
        for i in range(states):
            total = 0.0
            for via in range(states):
                for j in range(states):
                    product = powers[level, i, via] * powers[level, via, j]
                    powers[level + 1, i, j] += product
                    total += product
            # Rows are put back to a sum of 1, or their rounding error would double at each level.
            for j in range(states):
                powers[level + 1, i, j] /= total
    probability = powers[halvings, origin, destination]
    if probability.real < SMALLEST:
        return probability.real

    slopes = np.zeros((halvings + 1, states, states), entries.dtype)
    slopes[halvings, origin, destination] = weight / probability
    for level in range(halvings - 1, -1, -1):
        for i in range(states):
            for via in range(states):
                for j in range(states):
                    slopes[level, i, via] += slopes[level + 1, i, j] * powers[level, via, j]
                    slopes[level, via, j] += slopes[level + 1, i, j] * powers[level, i, via]
    for i in range(states):
        _begin(i, forward, backward)
        for n in range(terms - 1):
            _step_forward(cells, entries, n, forward, backward)
            for j in range(states):
                backward[n + 1, j] = poisson[n + 1] * slopes[0, i, j]
        _sweep_backward(cells, entries, terms - 1, forward, backward, integrals)
    return probability.real
