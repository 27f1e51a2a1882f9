"""The forward and backward recursions (Baum, Petrie, Soules and Weiss 1970), compiled.

Series run between `bounds`, and step t has the response `values[codes[t]]`, or none if its code is
past their end. `moves` is the transition matrix, with the initial distribution as a last row.
"""

import math
from collections.abc import Sized
from typing import TypeAlias

import numpy as np
from numba import carray
from numpy.typing import NDArray

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import on_stack, vector_kernel

Codes: TypeAlias = NDArray[np.uint32]

_SMALL = 1e-50
"""Forward probabilities are rescaled only below this, so most steps need no division or log."""
_TAYLOR = tuple(math.log(2) ** n / math.factorial(n) for n in range(13, -1, -1))
"""The series of 2ˣ, which is exact to rounding for |x| ≤ ½."""


@vector_kernel
def tabulate(values: Vector, quadratics: Matrix, peaks: Vector, densities: Matrix) -> None:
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
def sweep(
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
def cross_steps(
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
