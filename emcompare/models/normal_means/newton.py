"""The constrained Newton step for the weights of the means (Wang 2007).

With Sᵢⱼ = Lᵢⱼ / fᵢ at the current weights, the quadratic approximation to ℓ at new weights w is a
constant less ½ Σᵢ nᵢ (Σⱼ Sᵢⱼwⱼ − 2)². For weights that sum to 1, that sum of squares is in
proportion to ‖Aw‖², where Aᵢⱼ = √(nᵢ/N) (Sᵢⱼ − 2). Its minimum is found by non-negative least
squares: minimise ‖Aw‖² + (Σⱼ wⱼ − 1)², and rescale w. This is exact, since ‖Aw‖² is homogeneous.
"""

import numpy as np
from scipy.optimize import nnls

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import over_blocks
from emcompare.models.shared.fixed_components import Pass

_ROWS_PER_BLOCK = 4096
"""A is formed in blocks of rows, so that it never takes as much memory as L."""


def newton_weights(likelihoods: Matrix, cases: Vector, weights: Vector, stats: Pass) -> Vector:
    """The weights that maximise the quadratic approximation to ℓ at `weights`."""
    free = _candidates(weights, stats.partials, cases.sum())
    roots = np.sqrt(cases / cases.sum())

    def reduce(first: int, end: int) -> Matrix:
        block = likelihoods[first:end, free] / stats.densities[first:end, None] - 2
        return _triangle(roots[first:end, None] * block)

    reduced = _triangle(np.vstack(over_blocks(reduce, len(cases), _ROWS_PER_BLOCK)))
    system, right = np.vstack([reduced, np.ones(len(free))]), np.append(np.zeros(len(reduced)), 1)
    target = np.zeros(len(weights))
    target[free] = nnls(system, right)[0]
    return target / target.sum()


def _triangle(matrix: Matrix) -> Matrix:
    """The R of A = QR. It has ‖Rw‖ = ‖Aw‖ for every w, and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _candidates(weights: Vector, partials: Vector, total: float) -> Indices:
    """The means that have weight, and those at which the score has a positive local maximum."""
    padded = np.pad(partials, 1)
    peaks = (partials > total) & (partials >= padded[:-2]) & (partials >= padded[2:])
    return np.flatnonzero((weights > 0) | peaks)
