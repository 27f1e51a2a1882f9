"""All the components at one θ, and their Q-function, as stacks of arrays.

On small data a pass costs less than the NumPy calls around it, so none is made per component.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import Structured
from emcompare.models.gaussian_mixture.compiled import factorise
from emcompare.models.shared.moments import Moments, NormalInformation
from emcompare.parameters.symmetric import NEARLY_COLLAPSED, triangle

EMPTY = 1e-290
"""A component with fewer expected cases than this stays where it is."""


class Components:
    """θ unpacked, with the factorisations that several methods need, each made once."""

    def __init__(self, theta: Vector, count: int, size: int) -> None:
        free, rest = theta[: count - 1].tolist(), theta[count - 1 :].reshape(count, -1)
        self.shape = triangle(size)
        self.weights = np.array([*free, 1 - sum(free)])
        self.means, self.covariances = rest[:, :size].copy(), self.shape.unpack(rest[:, size:])

    @cached_property
    def _factorised(self) -> tuple[Matrix, Vector]:
        return factorise(self.weights, self.covariances)

    @cached_property
    def feasible(self) -> bool:
        """Whether every weight is positive, and every covariance positive definite."""
        return math.isfinite(sum(self.peaks.tolist()))

    @property
    def peaks(self) -> Vector:
        """log(weight × the density at the mean)."""
        return self._factorised[1]

    @property
    def whiteners(self) -> Matrix:
        """The inverses of Cholesky's factors. Raises LinAlgError unless θ is feasible."""
        if not self.feasible:
            raise np.linalg.LinAlgError("a weight or a covariance is not positive")
        return self._factorised[0]

    @cached_property
    def precisions(self) -> Matrix:
        return self.whiteners.swapaxes(1, 2) @ self.whiteners

    def nearly_singular(self, typical: Vector) -> bool:
        """Whether some conditional variance is tiny beside its marginal or its `typical` one."""
        try:
            inverses = self.precisions.diagonal(axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            return True
        scales = self.covariances.diagonal(axis1=1, axis2=2) + typical
        return not np.vdot(inverses, scales) < 1 / NEARLY_COLLAPSED


def pack(weights: Vector, means: Matrix, covariances: Matrix) -> Vector:
    rest = np.concatenate([means, triangle(means.shape[1]).pack(covariances)], axis=1)
    return np.concatenate([weights[:-1], rest.ravel()])


class Pass(NamedTuple):
    """Each component's expected sufficient statistics, with the prior's pseudo-data added."""

    loglik: float
    sizes: Vector
    """The expected number of cases in each component, with the prior's on the weights."""
    counts: Vector
    """The same, with the prior's cases on the covariances."""
    centres: Matrix
    products: Matrix
    """The weighted cross-products of (1, y − centre)."""

    def about(self, means: Matrix) -> Matrix:
        """The products about other centres."""
        return (
            self.products if means is self.centres else shifted(self.products, means - self.centres)
        )

    def best_moments(self) -> tuple[Matrix, Matrix]:
        """The means and the covariances that maximise Q."""
        totals, firsts = self.products[:, :1, 0], self.products[:, 1:, 0]
        shifts = firsts / np.maximum(totals, EMPTY)
        scatter = self.products[:, 1:, 1:] - shifts[:, :, None] * firsts[:, None, :]
        return self.centres + shifts, scatter / np.maximum(self.counts, EMPTY)[:, None, None]

    def gradient(self, at: Components) -> Vector:
        """The gradient of Q: `Moments.gradient`, for every component at once."""
        products, precisions = self.about(at.means), at.precisions
        excess = products[:, 1:, 1:] - self.counts[:, None, None] * at.covariances
        of_means = (precisions @ products[:, 1:, :1])[:, :, 0]
        of_covariances = at.shape.pack_gradient(precisions @ excess @ precisions) / 2
        ratios, rest = self.sizes / at.weights, np.concatenate([of_means, of_covariances], axis=1)
        return np.concatenate([ratios[:-1] - ratios[-1], rest.ravel()])

    def information(self, at: Components) -> Matrix:
        """Minus the Hessian of Q."""
        moments = [
            Moments(centre, count, own[0, 0], own[0, 1:], own[1:, 1:])
            for centre, count, own in zip(self.centres, self.counts, self.products, strict=True)
        ]
        blocks = map(Moments.information, moments, at.means, at.covariances)
        return block_diag(weight_information(at.weights, self.sizes), *blocks)


def shifted(products: Matrix, shifts: Matrix) -> Matrix:
    """From the cross-products of (1, r), those of (1, r − shift), for each of the shifts."""
    maps = np.eye(products.shape[-1])[None].repeat(len(shifts), axis=0)
    maps[:, 1:, 0] = -shifts
    return maps @ products @ maps.swapaxes(1, 2)


def weight_information(weights: Vector, sizes: Vector) -> Matrix:
    """Minus the Hessian of Σⱼ sizeⱼ log πⱼ, in all the weights but the last."""
    curvatures = sizes / weights**2
    return np.diag(curvatures[:-1]) + curvatures[-1]


class CompleteInformation(Structured):
    """The weights' block, then a `NormalInformation` for each component.

    The three vectors count the cases, with the prior's, behind each weight, mean and covariance.
    """

    def __init__(self, at: Components, sizes: Vector, of_means: Vector, counts: Vector) -> None:
        self._at, self._free, self._sizes = at, len(sizes) - 1, sizes
        self._of_means, self._halves = of_means[:, None], counts[:, None] / 2

    def solve(self, vector: Vector) -> Vector:
        at, shape, covariances = self._at, self._at.shape, self._at.covariances
        head, rest = vector[: self._free], vector[self._free :].reshape(self._free + 1, -1)
        variances = at.weights**2 / self._sizes
        level = variances[:-1].dot(head) / variances.sum()
        means = (covariances @ rest[:, : shape.size, None])[:, :, 0] / self._of_means
        spreads = shape.pack(
            covariances @ shape.unpack_gradient(rest[:, shape.size :]) @ covariances
        )
        rest = np.concatenate([means, spreads / self._halves], axis=1)
        return np.concatenate([variances[:-1] * (head - level), rest.ravel()])

    def times(self, rows: Matrix) -> Matrix:
        at, shape, precisions = self._at, self._at.shape, self._at.precisions
        rest = rows[:, self._free :].reshape(len(rows), self._free + 1, -1)
        head = rows[:, : self._free] @ weight_information(at.weights, self._sizes)
        means = (precisions @ rest[..., : shape.size, None])[..., 0] * self._of_means
        spreads = shape.pack_gradient(
            precisions @ shape.unpack(rest[..., shape.size :]) @ precisions
        )
        rest = np.concatenate([means, spreads * self._halves], axis=2)
        return np.concatenate([head, rest.reshape(len(rows), -1)], axis=1)

    def dense(self) -> Matrix:
        counts, weights = 2 * self._halves[:, 0], self._of_means[:, 0]
        blocks = map(NormalInformation, self._at.covariances, counts, weights)
        of_weights = weight_information(self._at.weights, self._sizes)
        return block_diag(of_weights, *(each.dense() for each in blocks))
