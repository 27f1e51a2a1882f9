"""The Gaussian mixture's arithmetic on complete rows, compiled."""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import kernel
from emcompare.foundation.lanes import (
    LANES,
    NARROW,
    accumulate,
    exp,
    larger,
    load,
    log,
    spread,
    store,
    work_space,
)
from emcompare.parameters.symmetric import triangle


def factorise(weights: Vector, covariances: Matrix) -> tuple[Matrix, Vector]:
    """The `whiteners` and `peaks` for `sweep`. A peak is finite if its component is feasible."""
    whiteners, peaks = np.empty(covariances.shape), np.empty(len(weights))
    _factorise(weights, covariances, whiteners, peaks)
    return whiteners, peaks


@kernel
def _factorise(weights: Vector, covariances: Matrix, whiteners: Matrix, peaks: Vector) -> None:
    """Each row of Cholesky's L gives that row of W = L⁻¹, above whose diagonal Lᵀ is held."""
    for j in range(len(weights)):
        peaks[j] = math.log(weights[j])
        for a in range(covariances.shape[1]):
            variance = covariances[j, a, a]
            for b in range(a):
                element = covariances[j, a, b]
                for c in range(b):
                    element -= whiteners[j, c, a] * whiteners[j, c, b]
                whiteners[j, b, a] = element * whiteners[j, b, b]
                variance -= whiteners[j, b, a] * whiteners[j, b, a]
            peaks[j] -= math.log(2 * math.pi * variance) / 2
            whiteners[j, a, a] = 1 / math.sqrt(variance)
            for b in range(a):
                element = 0.0
                for c in range(b, a):
                    element -= whiteners[j, c, a] * whiteners[j, c, b]
                whiteners[j, a, b] = element * whiteners[j, a, a]
        for a in range(covariances.shape[1]):
            for b in range(a):
                whiteners[j, b, a] = 0.0


def sweep(
    values: Matrix, weights: Vector, rows: Indices, means: Matrix, whiteners: Matrix, peaks: Vector
) -> tuple[float, Matrix]:
    """ℓ, and each component's weighted cross-products of (1, y − μ), over these `rows`.

    `whiteners` are lower triangular W with WᵀW = Σ⁻¹, and `peaks` are the logs of each weight times
    its density's constant.
    """
    (k, size), shape = means.shape, triangle(means.shape[1] + 1)
    work, sums = work_space(2 * size + k + 2), work_space(k * shape.length + 1, NARROW)
    _sweep(values, weights, rows, means, whiteners, peaks, work, sums)
    totals = sums.sum(axis=1)
    return totals.item(-1), shape.unpack(totals[:-1].reshape(k, -1))


@kernel
def _sweep(
    values: Matrix,
    weights: Vector,
    rows: Indices,
    means: Matrix,
    whiteners: Matrix,
    peaks: Vector,
    work: Matrix,
    sums: Matrix,
) -> None:
    """Add to `sums` the lower triangle of each component's cross-products, and last of all ℓ.

    It takes `LANES` rows at once. For those, `work` holds the columns y, the residuals (1, y − μ)
    of one component, the density of each component, and the weights.
    """
    k, size = means.shape
    residual, joint, weight = size, 2 * size + 1, 2 * size + 1 + k
    store(work, residual, spread(1.0))
    for top in range(0, len(rows), LANES):
        for lane in range(LANES):
            # Spare lanes repeat the first row, with no weight.
            spare = top + lane >= len(rows)
            row = np.uintp(rows[top if spare else top + lane])
            work[weight, lane] = 0.0 if spare else weights[row]
            for a in range(size):
                work[a, lane] = values[row, a]

        largest = spread(-math.inf)
        for j in range(k):
            distance = spread(0.0)
            for a in range(size):
                store(work, residual + 1 + a, load(work, a) - means[j, a])
                white = spread(0.0)
                for b in range(a + 1):
                    white += whiteners[j, a, b] * load(work, residual + 1 + b)
                distance += white * white
            store(work, joint + j, peaks[j] - 0.5 * distance)
            largest = larger(load(work, joint + j), largest)

        total = spread(0.0)
        for j in range(k):
            store(work, joint + j, exp(load(work, joint + j) - largest))
            total += load(work, joint + j)
        accumulate(sums, len(sums) - 1, load(work, weight), largest + log(total))

        share, place = load(work, weight) / total, 0
        for j in range(k):
            cases = share * load(work, joint + j)
            for a in range(size):
                store(work, residual + 1 + a, load(work, a) - means[j, a])
            for a in range(size + 1):
                weighted = cases * load(work, residual + a)
                for b in range(a + 1):
                    accumulate(sums, place, weighted, load(work, residual + b))
                    place += 1
