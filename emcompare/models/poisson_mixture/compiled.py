"""The Poisson mixture's arithmetic, compiled.

A pass over a few distinct counts takes less time than a call from Python. So one call does the
pass, the M-step and the score together, into an array that it does not have to allocate.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import inner_kernel, kernel

Pseudo = tuple[float, float, float]
"""The prior as pseudo-data for each component: cases, events and exposure."""

ROWS = 11
UPDATE, SCORE, SIZE, TOTAL, LOGLIK = range(5)
"""The rows of a pass: M(θ), the score, each component's expected cases and events, and ℓ."""
_WEIGHT, _OFFSET, _SLOPE, _JOINT, _EXTRA_SIZE, _EXTRA_TOTAL = range(5, ROWS)
"""Rows of work space. An "extra" is a statistic less the value that θ predicts for it."""
_SMALLEST = 1e-300
"""The least weight or mean that the M-step returns, since zero is outside the domain."""


@inner_kernel
def _weight(theta: Vector, j: int) -> float:
    """The weight of component j. θ omits the last, which is 1 less the others."""
    free = len(theta) // 2
    if j < free:
        return theta[j]
    total = 0.0
    for i in range(free):
        total += theta[i]
    return 1 - total


@kernel
def feasible(theta: Vector) -> bool:
    positive = _weight(theta, len(theta) // 2) > 0
    for value in theta:
        positive &= value > 0
    return positive


@kernel
def sweep(theta: Vector, table: Matrix, pseudo: Pseudo, stats: Matrix) -> None:
    """Fill `stats` from a table whose rows are the distinct counts and their cases.

    Densities are taken relative to one Poisson at the mixture's mean, and sums about θ, so that
    little cancels: numerical derivatives magnify whatever rounding is left.
    """
    k, centre, loglik, all_cases = (len(theta) + 1) // 2, 0.0, 0.0, 0.0
    for j in range(k):
        centre += _weight(theta, j) * theta[k - 1 + j]
    for j in range(k):
        stats[_WEIGHT, j], mean = _weight(theta, j), theta[k - 1 + j]
        stats[_OFFSET, j] = math.log(stats[_WEIGHT, j]) - (mean - centre)
        stats[_SLOPE, j] = math.log(mean / centre)
        stats[SIZE, j] = stats[TOTAL, j] = stats[_EXTRA_SIZE, j] = stats[_EXTRA_TOTAL, j] = 0.0
    slope = math.log(centre)
    for i in range(table.shape[1]):
        count, cases, largest, total = table[0, i], table[1, i], -math.inf, 0.0
        for j in range(k):
            stats[_JOINT, j] = stats[_OFFSET, j] + count * stats[_SLOPE, j]
            largest = max(largest, stats[_JOINT, j])
        for j in range(k):
            below = stats[_JOINT, j] - largest
            stats[_JOINT, j] = math.exp(below) if below else 1.0
            total += stats[_JOINT, j]
        loglik += cases * (count * slope - centre + largest + math.log(total))
        all_cases += cases
        for j in range(k):
            posterior = stats[_JOINT, j] / total
            stats[SIZE, j] += cases * posterior
            stats[TOTAL, j] += cases * posterior * count
            stats[_EXTRA_SIZE, j] += cases * (posterior - stats[_WEIGHT, j])
            stats[_EXTRA_TOTAL, j] += cases * posterior * (count - theta[k - 1 + j])
    stats[LOGLIK, 0] = loglik
    _conclude(theta, stats, pseudo, all_cases + k * pseudo[0])


@inner_kernel
def _conclude(theta: Vector, stats: Matrix, pseudo: Pseudo, all_cases: float) -> None:
    """The score and the M-step, held just inside the domain where a weight would round to zero."""
    k = (len(theta) + 1) // 2
    for j in range(k):
        stats[_EXTRA_SIZE, j] += pseudo[0] * (1 - k * stats[_WEIGHT, j])
    room = min(1.0, (1 - 1e-15 * k) * all_cases / (all_cases - stats[SIZE, k - 1] - pseudo[0]))
    for j in range(k):
        if j < k - 1:
            extra, last = stats[_EXTRA_SIZE, j], stats[_EXTRA_SIZE, k - 1] / stats[_WEIGHT, k - 1]
            stats[SCORE, j] = extra / theta[j] - last
            stats[UPDATE, j] = room * _ratio(stats[SIZE, j] + pseudo[0], all_cases, theta[j], extra)
        mean, exposure = theta[k - 1 + j], stats[SIZE, j] + pseudo[2]
        extra = stats[_EXTRA_TOTAL, j] + pseudo[1] - pseudo[2] * mean
        stats[SCORE, k - 1 + j] = extra / mean
        stats[UPDATE, k - 1 + j] = _ratio(stats[TOTAL, j] + pseudo[1], exposure, mean, extra)


@inner_kernel
def _ratio(top: float, bottom: float, near: float, extra: float) -> float:
    """top / bottom, which equals near + extra / bottom, by the more precise route. Never 0."""
    if not bottom > 0:
        return near
    return max(near + extra / bottom if abs(extra) < top else top / bottom, _SMALLEST)


@kernel
def q_score(theta: Vector, stats: Matrix, pseudo: Pseudo, out: Vector) -> None:
    """Fill `out` with the gradient at θ of the Q-function that `stats` define."""
    k = (len(theta) + 1) // 2
    last = (stats[SIZE, k - 1] + pseudo[0]) / _weight(theta, k - 1)
    for j in range(k):
        if j < k - 1:
            out[j] = (stats[SIZE, j] + pseudo[0]) / theta[j] - last
        events = stats[TOTAL, j] + pseudo[1]
        out[k - 1 + j] = events / theta[k - 1 + j] - stats[SIZE, j] - pseudo[2]


@kernel
def curvature(theta: Vector, sizes: Vector, totals: Vector, out: Matrix) -> None:
    """Add minus the Hessian of Σⱼ sizeⱼ log πⱼ + totalⱼ log αⱼ to `out`."""
    k = (len(theta) + 1) // 2
    last = _weight(theta, k - 1)
    for j in range(k):
        if j < k - 1:
            for i in range(k - 1):
                out[j, i] += sizes[k - 1] / last / last
            out[j, j] += sizes[j] / theta[j] / theta[j]
        out[k - 1 + j, k - 1 + j] += totals[j] / theta[k - 1 + j] / theta[k - 1 + j]


@kernel
def expected_curvature(theta: Vector, cases: float, pseudo: Pseudo, out: Matrix) -> None:
    """Add to `out` the expected complete-data information of so many cases, and of the prior."""
    k = (len(theta) + 1) // 2
    expected = np.empty((2, k))
    for j in range(k):
        size = cases * _weight(theta, j)
        expected[0, j], expected[1, j] = size + pseudo[0], size * theta[k - 1 + j] + pseudo[1]
    curvature(theta, expected[0], expected[1], out)
