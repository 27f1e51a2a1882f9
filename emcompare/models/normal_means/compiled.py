"""The pass over the matrix of densities, compiled."""

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import vector_kernel


@vector_kernel
def sweep(
    likelihoods: Matrix, cases: Vector, weights: Vector, densities: Vector, partials: Vector
) -> None:
    """Fill in `densities` and add to `partials`, with each row fetched from memory once."""
    for i in range(len(cases)):
        density = 0.0
        for j in range(len(weights)):
            density += likelihoods[i, j] * weights[j]
        densities[i], share = density, cases[i] / density
        for j in range(len(weights)):
            partials[j] += share * likelihoods[i, j]
