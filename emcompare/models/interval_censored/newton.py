"""The constrained Newton step for interval-censored times, taken in the distribution function.

Let F₀ = 0 ≤ F₁ ≤ ... ≤ Fₘ = 1 be the cumulative weights. A case whose interval holds the weights
from a + 1 to b adds log(F_b − F_a) to ℓ, and so ties only two of the F. The iterative convex
minorant algorithm (Groeneboom and Wellner 1992) keeps the diagonal of the Hessian in F, which
makes the step an isotonic regression. We also keep the two diagonals beside it. They hold the
exact times, with which a diagonal approximation converges slowly.
"""

import numpy as np
from scipy.linalg import solve_banded

from emcompare.foundation.arrays import Vector
from emcompare.models.interval_censored.ranges import Ranges


def newton_weights(ranges: Ranges, weights: Vector, partials: Vector, curvatures: Vector) -> Vector:
    """The weights that maximise the quadratic approximation to ℓ at `weights`.

    `partials` are ℓ's derivatives in the weights. `curvatures` has nᵢ / fᵢ² for each range.
    """
    size, single = len(weights), ranges.firsts == ranges.lasts
    # Minus the Hessian is the form Σₖ diagonalₖ Fₖ² + Σⱼ linksⱼ (Fⱼ − Fⱼ₋₁)².
    links, diagonal = np.zeros(size), np.zeros(size + 1)
    np.add.at(links, ranges.firsts, curvatures * single)
    for ends in (ranges.firsts, ranges.lasts + 1):
        np.add.at(diagonal, ends, curvatures * ~single)
    # The score in F, plus that matrix times F.
    right = diagonal * np.append(0, weights.cumsum())
    right -= np.diff(links * weights + partials, prepend=0, append=0)
    return _increments(diagonal, links, right)


def _increments(diagonal: Vector, links: Vector, right: Vector) -> Vector:
    """The steps of the non-decreasing F from 0 to 1 that minimises ½FᵀHF − rightᵀF.

    This pools adjacent violators: it solves without the constraints, ties together the neighbours
    that are out of order, and repeats. No off-diagonal element of H is positive, so neighbours that
    have been tied never need to be parted.
    """
    weights, free = np.zeros(len(links)), np.arange(len(links))
    while True:
        steps = np.diff(_unconstrained(diagonal, links, right))
        kept = np.flatnonzero(~(steps <= 0))
        if len(kept) == len(free):
            weights[free] = steps
            return weights
        pools = np.append(0, kept + 1)
        diagonal, right = np.add.reduceat(diagonal, pools), np.add.reduceat(right, pools)
        links, free = links[kept], free[kept]


def _unconstrained(diagonal: Vector, links: Vector, right: Vector) -> Vector:
    """The solution of the tridiagonal system HF = right, with F held at 0 and 1 at its ends."""
    bands, known = np.zeros((3, len(diagonal) - 2)), right[1:-1].copy()
    bands[0, 1:] = bands[2, :-1] = -links[1:-1]
    bands[1] = diagonal[1:-1] + links[:-1] + links[1:]
    known[-1:] += links[-1]
    return np.r_[0, solve_banded((1, 1), bands, known, check_finite=False), 1]
