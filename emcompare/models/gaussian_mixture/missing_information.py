"""Each row's score, and the information that is missing, by large matrix products.

Were a row known to come from component j, its score would lie wholly in that component's weight,
mean and covariance. Call that part fⱼ, and the row's posterior probability τⱼ. The row's score is
then made of the τⱼfⱼ. The variance of its complete score is the sum, over the pairs of components,
of τⱼτₘ(fⱼ − fₘ)(fⱼ − fₘ)ᵀ (Louis 1982). Each pair needs only the rows that could belong to both.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import sum_over_blocks
from emcompare.models.gaussian_mixture.components import Batch, Components, Expectation, batches
from emcompare.parameters.symmetric import triangle

_NEGLIGIBLE = 1e-17
"""A row adds less than rounding error to a pair's block if τⱼτₘ is under this share of the smaller
weight, since the information on that component averages its weight for each row."""
_ROWS_PER_BATCH, _BATCHES_PER_BLOCK = 4096, 2
"""A batch is long enough for a matrix product to run at full speed, and one thread takes a block
at a time. Both are fixed, so threads cannot change a result."""


def row_scores(batch: Batch, at: Components) -> Matrix:
    """The score of each row."""
    expected = Expectation(batch, at)
    scores = _labelled_scores(batch, expected, at)
    scores *= expected.posterior[:, None]
    return _in_theta(scores).T


def missing_information(values: Matrix, frequencies: Vector, at: Components) -> Matrix:
    """The variance of the complete score, given these rows. NaN marks a missing cell."""
    count, width = len(at.weights), 1 + at.shape.size + at.shape.length
    pairs = [_Pair(at, j, m) for j, m in combinations(range(count), 2)]
    lacking = np.isnan(values).any(axis=1)
    complete = list(batches(values, np.flatnonzero(~lacking), _ROWS_PER_BATCH))
    partial = list(batches(values, np.flatnonzero(lacking), _ROWS_PER_BATCH))

    def moments(first: int, end: int) -> Matrix:
        totals = np.zeros((len(pairs), width, width))
        for batch in complete[first:end]:
            posterior, columns = Expectation(batch, at).posterior, batch.values.T.copy()
            for total, pair in zip(totals, pairs, strict=True):
                rows, weights = pair.shared_rows(posterior, frequencies[batch.rows])
                total += pair.moments(columns.take(rows, axis=1), weights)
        return totals

    def of_partial_rows(first: int, end: int) -> Matrix:
        blocks = np.zeros((count, width, count, width))
        for batch in partial[first:end]:
            expected, cases = Expectation(batch, at), frequencies[batch.rows]
            _add_unknown_components(blocks, batch, expected, cases, at, pairs)
            _add_unknown_cells(blocks, batch, expected, cases, at)
        return blocks

    blocks = sum_over_blocks(of_partial_rows, len(partial), _BATCHES_PER_BLOCK)
    totals = sum_over_blocks(moments, len(complete), _BATCHES_PER_BLOCK)
    for total, pair in zip(totals, pairs, strict=True):
        (j, m), (left, right) = pair.members, pair.score_maps()
        blocks[j, :, j] += left @ total @ left.T
        blocks[m, :, m] += right @ total @ right.T
        blocks[j, :, m] -= left @ total @ right.T
        blocks[m, :, j] = blocks[j, :, m].T
    return _in_theta(_in_theta(blocks).transpose(1, 2, 0))


class _Pair:
    """Two components, and a design that they share.

    For a complete row, fⱼ and fₘ are both linear in the products φ of (1, u) with itself, where u
    is any affine function of the row. So one weighted Gram matrix of φ gives all the pair's terms.
    We take the u that standardises the product of the two densities. The rows that the pair shares
    then have u of order 1, and no digits cancel, however narrow or distant a component is.
    """

    def __init__(self, at: Components, j: int, m: int) -> None:
        self.members, self._at = (j, m), at
        # The QR decomposition factors the sum of the precisions without forming it.
        self._whitener = np.asarray(
            np.linalg.qr(np.vstack([at.whiteners[j], at.whiteners[m]]), "r")
        )
        self._root = np.linalg.inv(self._whitener)
        pull = at.precisions[m] @ (at.means[m] - at.means[j])
        self._centre = at.means[j] + self._root @ (pull @ self._root)
        self._least = _NEGLIGIBLE * min(at.weights[j], at.weights[m])

    def shared_rows(self, posterior: Matrix, frequencies: Vector) -> tuple[Indices, Vector]:
        """The rows that add more than rounding error, and their frequencies times τⱼτₘ."""
        products = posterior[self.members[0]] * posterior[self.members[1]]
        rows = np.flatnonzero(products > self._least)
        return rows, (frequencies * products).take(rows)

    def moments(self, columns: Matrix, weights: Vector) -> Matrix:
        """Σ w φφᵀ, where φ is the lower triangle of (1, u)(1, u)ᵀ."""
        shape = triangle(1 + len(columns))
        factors = np.ones((shape.size, len(weights)))
        np.matmul(self._whitener, columns - self._centre[:, None], out=factors[1:])
        factors *= np.sqrt(np.sqrt(weights))
        design = np.empty((shape.length, len(weights)))
        for a, first in enumerate(shape.position[0].tolist()):
            np.multiply(factors[: a + 1], factors[a], out=design[first : first + a + 1])
        return design @ design.T

    def score_maps(self) -> Iterator[Matrix]:
        """The matrices that turn φ into fⱼ and into fₘ."""
        at, whole = self._at, triangle(1 + self._at.shape.size)
        for j in self.members:
            # `affine` turns (1, u) into (1, g), where g = Ω(y − μ) is the score of the mean.
            affine, precision = np.eye(whole.size), at.precisions[j]
            affine[1:] = precision @ np.column_stack([self._centre - at.means[j], self._root])
            outer = affine[whole.rows, :, None] * affine[whole.columns, None]
            products = whole.pack_gradient(outer + outer.swapaxes(1, 2)) / 2
            squares = products[whole.position[1 + at.shape.rows, 1 + at.shape.columns]]
            squares[:, 0] -= at.shape.pack(precision)
            of_covariance = squares * at.shape.copies[:, None] / 2
            of_mean = products[whole.position[0, 1:]]
            yield np.vstack([products[0] / at.weights[j], of_mean, of_covariance])


def _labelled_scores(batch: Batch, expected: Expectation, at: Components) -> Matrix:
    """The fⱼ, by component, parameter and row. Every weight is taken as free."""
    size, (count, rows) = at.shape.size, expected.posterior.shape
    scores = np.empty((count, 1 + size + at.shape.length, rows))
    of_means, of_covariances = scores[:, 1 : 1 + size], scores[:, 1 + size :]
    scores[:, 0] = 1 / at.weights[:, None]
    np.matmul(at.precisions, expected.residuals.swapaxes(1, 2), out=of_means)
    for a, places in enumerate(at.shape.position):
        np.multiply(
            of_means[:, :a], of_means[:, a, None], out=of_covariances[:, places[0] : places[a]]
        )
        of_covariances[:, places[a]] = of_means[:, a] ** 2 / 2
    for j, own in enumerate(of_covariances):
        traces = at.shape.pack_gradient(at.precisions[j] - expected.lost_precisions(j)).T / 2
        own -= traces.take(batch.patterns, axis=1) if batch.gaps.size else traces
    return scores


def _add_unknown_components(
    blocks: Matrix,
    batch: Batch,
    expected: Expectation,
    frequencies: Vector,
    at: Components,
    pairs: Sequence[_Pair],
) -> None:
    """The variance between the components, for rows that lack some cells and so share no design."""
    scores, posterior = _labelled_scores(batch, expected, at), expected.posterior
    for pair in pairs:
        (j, m), (rows, weights) = pair.members, pair.shared_rows(posterior, frequencies)
        left, right = scores[j].take(rows, axis=1), scores[m].take(rows, axis=1)
        blocks[j, :, m] -= (left * weights) @ right.T
    # Summing the others' probabilities keeps the digits of 1 − τⱼ when τⱼ is near 1.
    others = (1 - np.eye(len(posterior))) @ posterior
    scores *= np.sqrt(frequencies * posterior * others)[:, None]
    for j, own in enumerate(scores):
        blocks[j, :, j] += own @ own.T


def _add_unknown_cells(
    blocks: Matrix, batch: Batch, expected: Expectation, frequencies: Vector, at: Components
) -> None:
    """The variance within each component, in which the score of the mean is normal."""
    shape, rows = at.shape, np.arange(len(frequencies))
    for j, of_mean in enumerate(expected.residuals @ at.precisions):
        by_pattern = csr_array((expected.posterior[j] * frequencies, rows, batch.bounds))
        variances = expected.lost_precisions(j)
        totals = by_pattern.sum(axis=1)[:, None, None] * variances
        mixed = shape.mixed_form(variances, by_pattern @ of_mean)
        squares = 2 * shape.unpack_gradient(by_pattern @ shape.outer_gradient(of_mean))
        of_covariance = shape.trace_form(variances, squares + totals / 2)
        blocks[j, 1:, j, 1:] += np.block([[totals.sum(axis=0), mixed], [mixed.T, of_covariance]])


def _in_theta(derivatives: Matrix) -> Matrix:
    """From two leading axes, for the component and its parameter, to one that is laid out as θ."""
    return np.concatenate([derivatives[:-1, 0] - derivatives[-1, 0], *derivatives[:, 1:]])
