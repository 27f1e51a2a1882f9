"""Information matrices, held densely or by their structure."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

from emcompare.foundation.arrays import Matrix, Vector

_LEAST_VARIANCE = 1e-150
"""It stands in for a variance of zero. Its inverse can be squared without overflow."""


class Structured(ABC):
    """An information matrix that can be applied and inverted without being formed."""

    @abstractmethod
    def solve(self, vector: Vector) -> Vector:
        """The inverse times `vector`. Raises LinAlgError unless it is positive definite."""

    @abstractmethod
    def times(self, rows: Matrix) -> Matrix:
        """The matrix times each of `rows`."""

    @abstractmethod
    def dense(self) -> Matrix:
        """The matrix itself, which only standard errors and diagnostics ask for."""


Information: TypeAlias = Matrix | Structured


class Diagonal(Structured):
    """A diagonal information, given by its inverse so that an element may lie on its bound.

    For the weights w of a simplex that n cases bear on, `variances` is w / n.
    """

    def __init__(self, variances: Vector) -> None:
        self._variances = np.maximum(variances, _LEAST_VARIANCE)

    def solve(self, vector: Vector) -> Vector:
        return self._variances * vector

    def times(self, rows: Matrix) -> Matrix:
        return rows / self._variances

    def dense(self) -> Matrix:
        return np.diag(1 / self._variances)


class BlockDiagonal(Structured):
    """Independent blocks, each given with its size."""

    def __init__(self, blocks: Sequence[tuple[int, Information]]) -> None:
        self._blocks = [(size, block) for size, block in blocks if size]

    def solve(self, vector: Vector) -> Vector:
        solution, first = np.empty_like(vector), 0
        for size, block in self._blocks:
            solution[first : first + size] = solve(block, vector[first : first + size])
            first += size
        return solution

    def times(self, rows: Matrix) -> Matrix:
        products, first = np.empty_like(rows), 0
        for size, block in self._blocks:
            products[:, first : first + size] = times(block, rows[:, first : first + size])
            first += size
        return products

    def dense(self) -> Matrix:
        return block_diag(*(dense(block) for _, block in self._blocks))


def dense(information: Information) -> Matrix:
    return information if isinstance(information, np.ndarray) else information.dense()


def times(information: Information, rows: Matrix) -> Matrix:
    """The matrix times each of `rows`."""
    return rows.dot(information) if isinstance(information, np.ndarray) else information.times(rows)


def solve(information: Information, vector: Vector) -> Vector:
    """The inverse times `vector`. Raises LinAlgError unless it is positive definite."""
    if not isinstance(information, np.ndarray):
        return information.solve(vector)
    _, solution, failure = dposv(information, vector)
    if failure:
        raise np.linalg.LinAlgError("the information matrix is not positive definite")
    return solution


def equilibrate(matrix: Matrix) -> tuple[Matrix, Vector]:
    """The matrix scaled to a unit diagonal, which frees it of units, and the scales removed."""
    scales = np.sqrt(np.abs(np.diag(matrix)))
    scales[scales == 0] = 1.0
    return matrix / np.outer(scales, scales), scales


def ascent_direction(information: Information, score: Vector) -> Vector:
    """Newton's direction, made to point uphill where the matrix is not positive definite.

    There, each eigenvalue is replaced by its absolute value (Greenstadt 1967), kept off zero.
    """
    try:
        return solve(information, score)
    except np.linalg.LinAlgError:
        scaled, scales = equilibrate(dense(information))
        values, vectors = np.linalg.eigh(scaled)
        return vectors @ (vectors.T @ (score / scales) / np.maximum(np.abs(values), 1e-8)) / scales
