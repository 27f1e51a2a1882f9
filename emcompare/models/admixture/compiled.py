"""The pass over the genotypes, compiled."""

import math

import numpy as np
from numpy.typing import NDArray

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import vector_kernel

_ALLELES_PER_LOG = 64
"""This many alleles share one logarithm, unless their product is near to underflow."""
_SMALL = 1e-280
"""A product below this is near to underflow, which begins at about 1e-308."""


@vector_kernel
def sweep(
    copies: NDArray[np.uint8],
    cases: Vector,
    ancestry: Matrix,
    alleles: Matrix,
    work: Vector,
    of_ancestry: Matrix,
    of_alleles: Matrix,
) -> float:
    """Σᵢⱼ nᵢcᵢⱼ log Σₖ qᵢₖpₖⱼ, where individual i carries cᵢⱼ copies of allele j.

    `ancestry` is q and `alleles` is p. The derivatives in them are added to `of_ancestry` and
    `of_alleles`.
    """
    populations, width = alleles.shape
    loglik = 0.0
    for i in range(len(cases)):
        for j in range(width):
            work[j] = copies[i, j] == 0  # Avoids 0/0 for an allele that is not carried.
        for k in range(populations):
            share = ancestry[i, k]
            for j in range(width):
                work[j] += share * alleles[k, j]
        logs = 0.0
        for first in range(0, width, _ALLELES_PER_LOG):
            probabilities, carried = (
                work[first : first + _ALLELES_PER_LOG],
                copies[i, first : first + _ALLELES_PER_LOG],
            )
            product = 1.0
            for j in range(len(probabilities)):
                chance = probabilities[j]
                product *= (chance if carried[j] > 0 else 1.0) * (chance if carried[j] > 1 else 1.0)
            if product > _SMALL:
                logs += math.log(product)
            else:
                for j in range(len(probabilities)):
                    logs += carried[j] * math.log(probabilities[j])
        weight = cases[i]
        loglik += weight * logs
        for j in range(width):
            work[j] = weight * copies[i, j] / work[j]
        for k in range(populations):
            share, partial = ancestry[i, k], 0.0
            for j in range(width):
                partial += work[j] * alleles[k, j]
                of_alleles[k, j] += work[j] * share
            of_ancestry[i, k] += partial
    return loglik
