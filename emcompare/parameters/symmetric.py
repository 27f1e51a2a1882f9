"""A symmetric matrix as a vector: its lower triangle, row by row, and derivatives to match."""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.rounding import rounding_of_sum

NEARLY_COLLAPSED = 1e-6
"""If a run has failed, a variable that the others explain but for this share of its variance is
taken to be the cause. It is a judgement: real data seldom have a correlation of 0.9999995."""
_AT_ONCE = 12
"""The variables whose part of a `trace_form` is small enough to make in one piece."""


class Triangle:
    """The free elements of symmetric matrices of one size. Leading axes are broadcast."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows, self.columns = np.tril_indices(size)
        self.length = len(self.rows)
        self.position: Indices = np.empty((size, size), dtype=np.intp)
        """The place of each element of the matrix among the free ones."""
        self.position[self.rows, self.columns] = np.arange(self.length)
        self.position[self.columns, self.rows] = np.arange(self.length)
        self._flat = self.rows * size + self.columns
        self.copies = np.where(self.rows == self.columns, 1.0, 2.0)
        """How often each free element occurs in the matrix."""

    def pack(self, matrix: Matrix) -> Vector:
        return matrix.reshape(*matrix.shape[:-2], self.size**2).take(self._flat, axis=-1)

    def unpack(self, vector: Vector) -> Matrix:
        return vector.take(self.position, axis=-1)

    def pack_gradient(self, gradient: Matrix) -> Vector:
        """From the symmetric G with dℓ = tr(G dΣ), the gradient in the free elements."""
        return self.pack(gradient) * self.copies

    def unpack_gradient(self, vector: Vector) -> Matrix:
        return self.unpack(vector / self.copies)

    def trace_form(self, left: Matrix, right: Matrix, onto: Matrix | None = None) -> Matrix:
        """The matrix of the form Σₖ tr(Aₖ dΣ Bₖ dΣ), for symmetric A and B or stacks of them.

        It is added to `onto`, if that is given. A large one is made a band of rows at a time, as
        far as the diagonal, so that it needs little memory beyond its own.
        """
        first, second = (self.pack(each).reshape(-1, self.length) for each in (left, right))
        first, second = np.concatenate([first, second]), np.concatenate([second, first])
        form = np.zeros((self.length, self.length)) if onto is None else onto
        begin = 0
        for size in range(min(self.size, _AT_ONCE), self.size + 1):
            end = size * (size + 1) // 2
            rows, columns = self.rows[:end], self.columns[:end]
            products = first[:, begin:end].T @ second[:, :end]
            of_a, of_b = self.position[rows[begin:]] - begin, self.position[columns[begin:]]
            band = products[of_a[:, rows], of_b[:, columns]]
            band += products[of_a[:, columns], of_b[:, rows]]
            band *= self.copies[begin:end, None] * (self.copies[:end] / 4)
            form[begin:end, :end] += band
            form[:begin, begin:end] += band[:, :begin].T
            begin = end
        return form

    def outer_gradient(self, vectors: Matrix) -> Matrix:
        """`pack_gradient` of ½ v vᵀ, for each row v."""
        return vectors[:, self.rows] * vectors[:, self.columns] * (self.copies / 2)

    def mixed_form(self, left: Matrix, right: Vector) -> Matrix:
        """The matrix of the form Σₖ dμᵀ Aₖ dΣ vₖ, for an A and a v or stacks of them."""
        stacked = left.reshape(-1, self.size, self.size)
        products = np.tensordot(stacked, right.reshape(-1, self.size), axes=(0, 0))
        return self.pack_gradient((products + products.swapaxes(1, 2)) / 2)


class WholeMatrix:
    """As `Triangle`, for a symmetric matrix of which θ holds every element, row by row."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.position: Indices = np.arange(size**2).reshape(size, size)
        self.columns = self.position.ravel() % size

    def pack(self, matrix: Matrix) -> Vector:
        return matrix.ravel()

    def unpack(self, vector: Vector) -> Matrix:
        return vector.reshape(self.size, self.size)

    def unpack_gradient(self, vector: Vector) -> Matrix:
        return (self.unpack(vector) + self.unpack(vector).T) / 2


@cache
def triangle(size: int) -> Triangle:
    return Triangle(size)


def starting_correlation(size: int) -> Matrix:
    """A little correlation, so that symmetric data cannot hold the start on a saddle point."""
    return 0.9 * np.eye(size) + 0.1


def symmetric(matrices: Matrix, tolerance: float) -> bool:
    """Whether each equals its transpose, within a tolerance that is relative to its variances."""
    gaps = matrices - matrices.swapaxes(-1, -2)
    if not np.count_nonzero(gaps):
        return True
    roots = np.sqrt(abs(matrices.diagonal(axis1=-1, axis2=-2)))
    limits = tolerance * roots.max() * (roots[..., None] + roots[..., None, :])
    return not np.count_nonzero(abs(gaps) > limits)


def positive_definite(matrix: Matrix) -> bool:
    return not dpotrf(matrix, lower=True, clean=False)[1]


def semi_definite(matrix: Matrix) -> bool:
    """Positive semi-definite, but for rounding."""
    return positive_definite(matrix) or positive_definite(_with_rounding(matrix))


def _with_rounding(matrix: Matrix) -> Matrix:
    """The matrix with each variance raised by its rounding error. A variance of 0 is raised too."""
    return matrix + np.diag(rounding_of_sum(0) * matrix.diagonal() + 1e-300)


def lower_root(matrix: Matrix) -> Matrix:
    """The Cholesky factor of a matrix that is at least `semi_definite`."""
    factor, failure = dpotrf(matrix, lower=True)
    if failure:
        return dpotrf(_with_rounding(_with_rounding(matrix)), lower=True)[0]
    return factor


def invert(matrix: Matrix) -> tuple[Matrix, float]:
    """The inverse of a positive definite matrix, and the log of its determinant."""
    factor, failure = dpotrf(matrix, lower=True)
    if failure:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    whitener = dtrtri(factor, lower=True)[0]
    return whitener.T.dot(whitener), 2 * sum(map(math.log, factor.diagonal().tolist()))


def collapsed_variable(covariance: Matrix, typical: Vector, share: float = 1e-11) -> int | None:
    """A variable whose variance, given those before it, has all but vanished.

    The limits are a `share` of its own variance, and a far smaller one of a `typical` variance.
    """
    factor, failure = dpotrf(covariance, lower=True, clean=False)
    if failure:
        return failure - 1
    floors = np.maximum(share * covariance.diagonal(), 1e-16 * typical)
    collapsed = factor.diagonal() ** 2 < floors
    return int(collapsed.argmax()) if np.count_nonzero(collapsed) else None
