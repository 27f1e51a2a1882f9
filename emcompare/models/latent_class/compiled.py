"""The pass over the patterns of answers, compiled."""

import math

import numpy as np
from numpy.typing import NDArray

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import kernel
from emcompare.foundation.lanes import NARROW, add_up, load_narrow, store, work_space

_SMALL = 1e-60
"""A pattern less probable than this is computed on the log scale. For any other, a class whose
probability underflows is negligible."""


def sweep(parts: NDArray[np.uint32], cases: Vector, logs: Matrix) -> tuple[float, Matrix]:
    """ℓ and the expected cases by part and class, given the log probability of each.

    A row of `parts` lists the parts of one pattern, whose probabilities are multiplied. No element
    of `logs` may be positive.
    """
    (count, classes), totals = logs.shape, np.empty(len(cases))
    work = work_space(2 * count + 1, math.ceil(classes / NARROW) * NARROW)
    chances, counts = work[:count], work[count:-1]
    chances[:, :classes] = np.exp(logs)
    scaled_out = _sweep(parts, cases, logs, chances, work[-1], counts, totals)
    return scaled_out + float((cases * np.log(totals)).sum()), counts[:, :classes]


@kernel
def _sweep(
    parts: NDArray[np.uint32],
    cases: Vector,
    logs: Matrix,
    chances: Matrix,
    joint: Vector,
    counts: Matrix,
    totals: Vector,
) -> float:
    """Add to `counts`, and put each pattern's probability in `totals`, scaled up if it is tiny.

    It returns what that scaling takes from ℓ. The classes are padded with zeros to a whole number
    of vectors, so that row i of `chances` or `counts` begins at vector i × `vectors`.
    """
    classes, width, vectors, scaled_out = logs.shape[1], parts.shape[1], len(joint) // NARROW, 0.0
    for i in range(len(cases)):
        total = 0.0
        for v in range(vectors):
            chance = load_narrow(chances, parts[i, 0] * vectors + v)
            for b in range(1, width):
                chance *= load_narrow(chances, parts[i, b] * vectors + v)
            store(joint, v, chance)
            total += add_up(chance)
        if total < _SMALL:
            total, largest = 0.0, -math.inf
            for j in range(classes):
                joint[j] = 0.0
                for b in range(width):
                    joint[j] += logs[parts[i, b], j]
                largest = joint[j] if joint[j] > largest else largest
            for j in range(classes):
                joint[j] = math.exp(joint[j] - largest)
                total += joint[j]
            scaled_out += cases[i] * largest
        totals[i] = total
        for v in range(vectors):
            expected = cases[i] / total * load_narrow(joint, v)
            for b in range(width):
                place = parts[i, b] * vectors + v
                store(counts, place, load_narrow(counts, place) + expected)
    return scaled_out
