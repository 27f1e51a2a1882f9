"""The Gaussian mixture at one θ: its components, their E-step, and the Q-function that results.

The components are held as stacks of arrays. On small data a pass costs less than the NumPy calls
around it, so none is made per component. Complete rows go through the compiled `sweep`. An
`Expectation` serves the rows with missing cells, and whatever needs each row's own share.
"""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.information import Structured
from emcompare.foundation.kernels import over_blocks
from emcompare.models.gaussian_mixture.compiled import factorise, sweep
from emcompare.models.shared.incomplete import sort_by_pattern
from emcompare.models.shared.mixtures import memberships
from emcompare.models.shared.moments import Moments, NormalInformation
from emcompare.parameters.symmetric import NEARLY_COLLAPSED, triangle

EMPTY = 1e-290
"""A component with fewer expected cases than this stays where it is."""
_PRODUCTS_PER_BLOCK = 6 * 10**6
"""The work that one thread takes at a time, about a millisecond, in rows × k(d + 1)². It is fixed,
so threads cannot change a result."""
_FEWEST_ROWS_PER_BLOCK = 4096
"""Enough that adding up a block's sums costs little beside making them."""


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


class Rows:
    """Some rows of `values`, arranged for a pass. Those with gaps are put `most` to a batch."""

    def __init__(
        self, values: Matrix, weights: Vector, rows: Indices, has_gaps: Mask, most: int
    ) -> None:
        self._values, self._weights, self._whole = values, weights, rows
        self._partial: list[Batch] = []
        if np.count_nonzero(partial := has_gaps.take(rows)):
            self._whole, self._partial = rows[~partial], list(batches(values, rows[partial], most))

    def sums(self, at: Components) -> tuple[float, Matrix]:
        """ℓ, and each component's expected cross-products of (1, y − μ)."""
        densities, (count, size) = (at.means, at.whiteners, at.peaks), at.means.shape

        def of_block(first: int, end: int) -> tuple[float, Matrix]:
            return sweep(self._values, self._weights, self._whole[first:end], *densities)

        block = max(_FEWEST_ROWS_PER_BLOCK, _PRODUCTS_PER_BLOCK // (count * (size + 1) ** 2))
        parts = over_blocks(of_block, len(self._whole), block)
        parts += [Expectation(each, at).sums(self._weights[each.rows]) for each in self._partial]
        logliks, products = zip(*parts, strict=True)
        return math.fsum(logliks), reduce(add, products)


class Batch(NamedTuple):
    """Rows that lack equally many cells, so that their small matrices can be stacked."""

    rows: Indices
    values: Matrix
    """With zero in the missing cells."""
    gaps: Indices
    """The missing columns of each distinct pattern."""
    bounds: Indices
    """Pattern i has the rows from `bounds[i]` up to `bounds[i + 1]`."""
    patterns: Indices
    """Each row's pattern."""


def batches(values: Matrix, rows: Indices, most: int) -> Iterator[Batch]:
    """These rows of `values`, which has NaN for missing, at most `most` at a time."""
    missing = np.isnan(values.take(rows, axis=0))
    lacking = np.bincount(np.flatnonzero(missing) // values.shape[1], minlength=len(rows))
    for count in np.flatnonzero(np.bincount(lacking)):
        group = np.flatnonzero(lacking == count)
        for part in np.split(group, range(most, len(group), most)):
            bounds = np.array([0, len(part)])
            if count:
                order, bounds = sort_by_pattern(missing[part])
                part = part[order]
            gaps = missing[part[bounds[:-1]]].nonzero()[1].reshape(len(bounds) - 1, count)
            patterns = np.repeat(np.arange(len(gaps)), np.diff(bounds))
            own = values.take(rows[part], axis=0)
            yield Batch(rows[part], np.nan_to_num(own) if count else own, gaps, bounds, patterns)


class Expectation:
    """The E-step for each row of a batch, under each component (Ghahramani and Jordan 1994).

    With Ω = Σ⁻¹, the missing cells m of a residual r have the covariance C = (Ωₘₘ)⁻¹, and the mean
    −C Ωₘₒ rₒ. Filled in with that mean, r has the same Mahalanobis distance as its observed
    cells, and |Σₒₒ| = |Σ| / |C|. The axes of each array are the components, and then the rows.
    """

    def __init__(self, batch: Batch, at: Components) -> None:
        self._batch, self._at = batch, at
        blocks = at.precisions[:, batch.gaps[:, :, None], batch.gaps[:, None, :]]
        self._spreads = np.linalg.inv(blocks)
        widths = np.linalg.cholesky(blocks).diagonal(axis1=2, axis2=3) / math.sqrt(2 * math.pi)
        by_column = batch.values.T.copy() - at.means[:, :, None]  # Long last axes are quickest.
        self.residuals = by_column.swapaxes(1, 2)
        if batch.gaps.size:
            cells = (slice(None), np.arange(len(batch.rows))[:, None], batch.gaps[batch.patterns])
            self.residuals[cells] = 0.0
            mean_scores = (self.residuals @ at.precisions)[cells]
            spreads = self._spreads[:, batch.patterns]
            self.residuals[cells] = -np.einsum("jiab,jib->jia", spreads, mean_scores)
        white, peaks = at.whiteners @ by_column, at.peaks[:, None] - np.log(widths).sum(axis=2)
        self.joint = peaks.take(batch.patterns, axis=1) - np.einsum("jai,jai->ji", white, white) / 2
        """log(weight × the density of the observed cells)."""
        self.posterior, self.logliks = memberships(self.joint)

    def sums(self, frequencies: Vector) -> tuple[float, Matrix]:
        """ℓ, and each component's expected cross-products of (1, y − μ)."""
        shares, gaps = self.posterior * frequencies, self._batch.gaps + 1
        rows = np.concatenate([np.ones((*shares.shape, 1)), self.residuals], axis=2)
        products = (rows * shares[:, :, None]).swapaxes(1, 2) @ rows
        cells = (np.arange(len(shares))[:, None, None, None], gaps[:, :, None], gaps[:, None, :])
        counts = np.add.reduceat(shares, self._batch.bounds[:-1], axis=1)
        np.add.at(products, cells, counts[:, :, None, None] * self._spreads)
        return float(frequencies @ self.logliks), products

    def filled(self) -> Matrix:
        """Each row's expected value."""
        return np.einsum("ji,jia->ia", self.posterior, self.residuals + self._at.means[:, None])

    def lost_precisions(self, component: int) -> Matrix:
        """For each pattern, ΩCΩ: what Ω exceeds Σₒₒ⁻¹ by, with zeros at the missing cells."""
        across = self._at.precisions[component][self._batch.gaps]
        return across.swapaxes(1, 2) @ self._spreads[component] @ across
