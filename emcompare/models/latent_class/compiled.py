"""The pass over the patterns of answers, compiled."""

import math
from collections.abc import Sized

import numpy as np
from numba import carray
from numpy.typing import NDArray

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import kernel, on_stack

_SMALL = 1e-60
"""A pattern less probable than this is computed on the log scale. For any other, a class whose
probability underflows is negligible."""


@kernel
def sweep(
    extents: tuple[Sized, Sized],
    parts: NDArray[np.uint32],
    cases: Vector,
    logs: Matrix,
    chances: Matrix,
    counts: Matrix,
) -> float:
    """ℓ, for patterns whose probability in class j is the product of `chances[part, j]`.

    A row of `parts` lists the rows of `chances` that are multiplied for one pattern. The expected
    cases of each in each class are added to `counts`. No element of `chances` may exceed 1. `logs`
    are their logarithms, for a pattern whose product underflows. `extents` give the numbers of
    classes and of parts in a pattern (see `kernels.extent`).
    """
    classes, width, loglik, product = len(extents[0]), len(extents[1]), 0.0, 1.0
    joint = carray(on_stack(classes), classes)
    for i in range(len(cases)):
        total = 0.0
        for j in range(classes):
            chance = 1.0
            for b in range(width):
                chance *= chances[parts[i, b], j]
            joint[j] = chance
            total += chance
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
            loglik += cases[i] * (largest + math.log(total))
        elif cases[i] == 1:  # One logarithm serves many such patterns.
            product *= total
            if not _SMALL < product < 1 / _SMALL:
                loglik, product = loglik + math.log(product), 1.0
        else:
            loglik += cases[i] * math.log(total)
        share = cases[i] / total
        for b in range(width):
            part = parts[i, b]
            for j in range(classes):
                counts[part, j] += share * joint[j]
    return loglik + math.log(product)
