"""The forward and backward recursions (Baum, Petrie, Soules and Weiss 1970), compiled."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import kernel

Codes: TypeAlias = NDArray[np.uint32]

_SMALL = 1e-50
"""Forward probabilities are rescaled only below this, so most steps need no division or log."""


@kernel
def sweep(
    codes: Codes,
    bounds: Codes,
    cases: Vector,
    moves: Matrix,
    densities: Matrix,
    forward: Matrix,
    of_moves: Matrix,
    visits: Matrix,
) -> float:
    """ℓ of the series that run between `bounds`, where step t has `densities[:, codes[t]]`.

    `moves` is the transition matrix, with the initial distribution as a last row. ℓ's partial
    derivatives in it are added to `of_moves`, and the expected visits to `visits`, by state and
    code. `forward` is work space, with a last column for each step's scale.
    """
    states, loglik = len(densities), 0.0
    backward = np.empty((2, states))
    for series in range(len(cases)):
        first, end, logs, total = bounds[series], bounds[series + 1], 0.0, 0.0
        for t in range(first, end):
            total = 0.0
            for j in range(states):
                reach = moves[states, j]
                if t > first:
                    reach = 0.0
                    for i in range(states):
                        reach += forward[t - 1, i] * moves[i, j]
                forward[t, j] = reach * densities[j, codes[t]]
                total += forward[t, j]
            forward[t, states] = 1.0
            if total < _SMALL:
                for j in range(states + 1):
                    forward[t, j] /= total
                logs, total = logs + math.log(total), 1.0
        loglik += cases[series] * (logs + math.log(total))

        for j in range(states):
            backward[0, j] = cases[series] / total
        for t in range(end - 1, first - 1, -1):
            for j in range(states):
                visits[j, codes[t]] += forward[t, j] * backward[0, j]
                backward[1, j] = backward[0, j] * (densities[j, codes[t]] * forward[t, states])
            if t > first:
                for i in range(states):
                    onward = 0.0
                    for j in range(states):
                        onward += moves[i, j] * backward[1, j]
                        of_moves[i, j] += forward[t - 1, i] * backward[1, j]
                    backward[0, i] = onward
        for j in range(states):
            of_moves[states, j] += backward[1, j]
    return loglik
