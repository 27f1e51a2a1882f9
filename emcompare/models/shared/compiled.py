"""The arithmetic of the normal and t models, compiled.

With a few variables, a call to NumPy takes longer than the sums that it does. The kernels fill
arrays that they are given, since code that allocates is slow to compile. `position` gives the
place in θ of each element of Σ, and θ begins with μ unless that is fixed.
"""

import math

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import kernel, vector_kernel


@kernel
def invert_in_place(matrix: Matrix, size: int) -> float:
    """Gauss-Jordan inversion of the leading block. Its log|·| is finite only if it is definite."""
    log_determinant = 0.0
    for k in range(size):
        pivot = matrix[k, k]
        matrix[k, k] = 1.0
        log_determinant += math.log(pivot)
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_determinant


@vector_kernel
def centre(mean: Vector, origin: Vector, rows: Matrix, completed: Matrix) -> None:
    """What `complete` does, for rows with no missing cell. It is much quicker to compile."""
    for row in range(len(rows)):
        completed[row, 0] = root = rows[row, 0]
        for j in range(len(origin)):
            completed[row, 1 + j] = rows[row, 1 + j] - root * (mean[j] - origin[j])


@vector_kernel
def complete(
    mean: Vector,
    origin: Vector,
    precision: Matrix,
    missing: Indices,
    counts: Vector,
    bounds: Indices,
    rows: Matrix,
    completed: Matrix,
    uncertainty: Matrix,
    work: Matrix,
) -> float:
    """Fill `completed` with residual rows (1, r) whose missing cells are regressed on the rest.

    Their conditional covariances are added to `uncertainty`. With K = Σ⁻¹ these are K_mm⁻¹, so
    only that small block is inverted. A row of `missing` has the number of a pattern's missing
    columns, and then the columns. Returns Σ log|Σ_oo| − log|Σ| over the cases.
    """
    size, deviance = len(origin), 0.0
    for pattern in range(len(counts)):
        absent = missing[pattern, 0]
        for a in range(absent):
            for b in range(absent):
                work[a, b] = precision[missing[pattern, 1 + a], missing[pattern, 1 + b]]
        deviance += counts[pattern] * invert_in_place(work, absent)
        for a in range(absent):
            for b in range(absent):
                variance = counts[pattern] * work[a, b]
                uncertainty[missing[pattern, 1 + a], missing[pattern, 1 + b]] += variance
        for row in range(bounds[pattern], bounds[pattern + 1]):
            out, root = row - bounds[0], rows[row, 0]
            completed[out, 0] = root
            for j in range(size):
                completed[out, 1 + j] = rows[row, 1 + j] - root * (mean[j] - origin[j])
            for a in range(absent):
                completed[out, 1 + missing[pattern, 1 + a]] = 0.0
            for a in range(absent):
                product = 0.0
                for j in range(size):
                    product += precision[missing[pattern, 1 + a], j] * completed[out, 1 + j]
                work[absent, a] = product
            for a in range(absent):
                for b in range(absent):
                    completed[out, 1 + missing[pattern, 1 + a]] -= work[a, b] * work[absent, b]
    return deviance


@vector_kernel
def reweigh(precision: Matrix, df: float, powers: Vector, completed: Matrix) -> float:
    """Scale each completed row of a t sample by the root of its weight (ν + p)/(ν + rᵀKr).

    `powers` has ν + p, where p counts the row's observed cells. Returns Σ (ν + p) log(1 + rᵀKr/ν).
    """
    size, deviance = len(precision), 0.0
    for row in range(len(completed)):
        distance, frequency = 0.0, completed[row, 0] * completed[row, 0]
        for i in range(size):
            for j in range(size):
                distance += completed[row, 1 + i] * precision[i, j] * completed[row, 1 + j]
        deviance += frequency * powers[row] * math.log1p(distance / (frequency * df))
        scale = math.sqrt(powers[row] / (df + distance / frequency))
        for j in range(size + 1):
            completed[row, j] *= scale
    return deviance


@kernel
def conclude(
    theta: Vector,
    position: Indices,
    cases: float,
    precision: Matrix,
    products: Matrix,
    uncertainty: Matrix,
    update: Vector,
    excess: Vector,
) -> float:
    """Fill in M(θ), and the excess of the moments over what θ expects. Returns Σ w rᵀKr."""
    distance, free = 0.0, position[0, 0] > 0
    for i in range(len(position)):
        shift = 0.0
        if free:
            excess[i], shift = products[0, 1 + i], products[0, 1 + i] / products[0, 0]
            update[i] = theta[i] + shift
        for j in range(len(position)):
            distance += precision[i, j] * products[1 + i, 1 + j]
            if j <= i:
                second, at = products[1 + i, 1 + j] + uncertainty[i, j], position[i, j]
                excess[at] = second - cases * theta[at]
                update[at] = (second - shift * products[0, 1 + j]) / cases
    return distance


@kernel
def sandwich(
    matrix: Matrix, vector: Vector, position: Indices, before: Vector, after: Vector, out: Vector
) -> None:
    """Add `after` × (Au, AUA) to `out`, where `before` × `vector` is (u, U), packed as θ is."""
    for i in range(len(matrix)):
        for k in range(len(matrix)):
            if position[0, 0]:
                out[i] += after[i] * matrix[i, k] * vector[k]
            left = 0.0
            for j in range(len(matrix)):
                left += matrix[i, j] * before[position[j, k]] * vector[position[j, k]]
            for j in range(i + 1):
                out[position[i, j]] += after[position[i, j]] * left * matrix[k, j]
