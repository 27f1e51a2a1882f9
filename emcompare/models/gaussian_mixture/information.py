"""Each row's score, and the information that is missing, by large matrix products.

Were a row known to come from component j, its score would lie wholly in that component's weight,
mean and covariance. Call that part fⱼ, and the row's posterior probability τⱼ. The row's score is
then made of the τⱼfⱼ, and the variance of its complete score has the blocks τⱼ(1 − τⱼ)fⱼfⱼᵀ on the
diagonal and −τⱼτₘfⱼfₘᵀ off it (Louis 1982).
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import sum_over_blocks
from emcompare.models.gaussian_mixture.components import Components
from emcompare.models.gaussian_mixture.rows import Batch, Expectation

_NEGLIGIBLE = 1e-17
"""A row adds less than rounding error to a pair's block if τⱼτₘ is under this share of the smaller
weight, since the information on that component averages its weight for each row."""
_BATCHES_PER_BLOCK = 4
"""The work that one thread takes at a time. It is fixed, so threads cannot change a result."""


def row_scores(batch: Batch, at: Components) -> Matrix:
    """The score of each row."""
    expected = Expectation(batch, at)
    scores = _labelled_scores(batch, expected, at)
    scores *= expected.posterior[:, None]
    return _in_theta(scores).T


def missing_information(batches: Sequence[Batch], frequencies: Vector, at: Components) -> Matrix:
    """The variance of the complete score, given the data."""
    count, width = len(at.weights), 1 + at.shape.size + at.shape.length

    def upper_blocks(first: int, end: int) -> Matrix:
        blocks = np.zeros((count, width, count, width))
        for batch in batches[first:end]:
            expected = Expectation(batch, at)
            _add_unknown_components(blocks, batch, expected, frequencies[batch.rows], at)
            if batch.gaps.size:
                _add_unknown_cells(blocks, batch, expected, frequencies[batch.rows], at)
        return blocks

    blocks = sum_over_blocks(upper_blocks, len(batches), _BATCHES_PER_BLOCK)
    for j, m in combinations(range(count), 2):
        blocks[m, :, j] = blocks[j, :, m].T
    return _in_theta(_in_theta(blocks).transpose(1, 2, 0))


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
    blocks: Matrix, batch: Batch, expected: Expectation, frequencies: Vector, at: Components
) -> None:
    """The variance between the components. Each block uses only the rows that bear on it."""
    scores, posterior = _labelled_scores(batch, expected, at), expected.posterior
    # Summing the others' probabilities keeps the digits of 1 − τⱼ when τⱼ is near 1.
    others = (1 - np.eye(len(posterior))) @ posterior
    for j, own in enumerate(scores):
        for m in range(j, len(scores)):
            products = posterior[j] * (others[j] if m == j else posterior[m])
            rows = np.flatnonzero(products > _NEGLIGIBLE * min(at.weights[j], at.weights[m]))
            weights, left = (frequencies * products).take(rows), own.take(rows, axis=1)
            if m == j:
                left *= np.sqrt(weights)
                blocks[j, :, j] += left @ left.T
            else:
                left *= weights
                blocks[j, :, m] -= left @ scores[m].take(rows, axis=1).T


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
