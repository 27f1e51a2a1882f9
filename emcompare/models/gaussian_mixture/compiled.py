"""The Gaussian mixture's pass over a block of rows, compiled."""

import math

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import vector_kernel

_ROWS_PER_TILE = 256
"""A judgement: enough for vector instructions, and few enough to stay in the cache."""


@vector_kernel
def sweep_block(
    columns: Matrix,
    weights: Vector,
    first: int,
    end: int,
    means: Matrix,
    whiteners: Matrix,
    offsets: Vector,
) -> tuple[float, Matrix]:
    """ℓ, and each component's weighted cross-products of (1, y − μ), over a block of rows.

    `whiteners` are lower triangular W with WᵀW = Σ⁻¹, and `offsets` are the logs of each weight
    times its density's constant. The rows go in tiles, and every inner loop runs along a tile.
    """
    k, size = means.shape
    loglik, products = 0.0, np.zeros((k, size + 1, size + 1))
    residuals, joint = np.ones((k, size + 1, _ROWS_PER_TILE)), np.empty((k, _ROWS_PER_TILE))
    scratch = np.empty(_ROWS_PER_TILE)
    for top in range(first, end, _ROWS_PER_TILE):
        rows = min(_ROWS_PER_TILE, end - top)
        for j in range(k):
            for i in range(rows):
                joint[j, i] = offsets[j]
            for a in range(size):
                column, mean = columns[a, top : top + rows], means[j, a]
                for i in range(rows):
                    residuals[j, 1 + a, i], scratch[i] = column[i] - mean, 0.0
                for b in range(a + 1):
                    factor = whiteners[j, a, b]
                    for i in range(rows):
                        scratch[i] += factor * residuals[j, 1 + b, i]
                for i in range(rows):
                    joint[j, i] -= scratch[i] * scratch[i] / 2
        tile = 0.0
        for i in range(rows):
            largest, total = -math.inf, 0.0
            for j in range(k):
                largest = max(largest, joint[j, i])
            for j in range(k):
                joint[j, i] = math.exp(joint[j, i] - largest)
                total += joint[j, i]
            tile += weights[top + i] * (largest + math.log(total))
            share = weights[top + i] / total
            for j in range(k):
                joint[j, i] *= share
        loglik += tile
        for j in range(k):
            for a in range(size + 1):
                for b in range(a + 1):
                    total = 0.0
                    for i in range(rows):
                        total += joint[j, i] * residuals[j, a, i] * residuals[j, b, i]
                    products[j, a, b] += total
                    products[j, b, a] = products[j, a, b]
    return loglik, products
