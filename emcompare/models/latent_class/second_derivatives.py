"""The second derivatives of ℓ in a latent class model.

They are in the probabilities of `Answers`, taken as free. A pattern's probability f is linear in
each, and the Hessian of log f is f″/f − (f′/f)². With τ the pattern's posterior probabilities, and
m the vector that marks its outcomes, both terms are made of the sums Σ τⱼτₗ mmᵀ over the cases.
"""

import numpy as np
from scipy.sparse import csc_array

from emcompare.foundation.arrays import Matrix
from emcompare.foundation.kernels import sum_over_blocks
from emcompare.models.latent_class.answers import Answers
from emcompare.models.shared.mixtures import memberships

_NUMBERS_PER_BLOCK = 2 * 10**6
"""Limits the products τⱼτₗ of the patterns that one thread takes at a time to 16 MB."""


def hessian(answers: Answers, probabilities: Matrix) -> Matrix:
    """Each axis is by outcome and then by class, as the probabilities are."""
    outcomes, classes = probabilities.shape
    firsts, seconds = np.triu_indices(classes)

    def sums(first: int, end: int) -> Matrix:
        posterior = memberships(answers.joint(probabilities, slice(first, end)))[0]
        products = (posterior * answers.cases[first:end])[firsts] * posterior[seconds]
        return _cross_tabulate(answers, slice(first, end), np.ascontiguousarray(products.T))

    by_pair = sum_over_blocks(sums, len(answers.cases), 1 + _NUMBERS_PER_BLOCK // len(firsts))
    pair = np.empty((classes, classes), dtype=np.intp)
    pair[firsts, seconds] = pair[seconds, firsts] = np.arange(len(firsts))
    matrix, distinct = -by_pair[:, :, pair], ~np.eye(outcomes, dtype=bool)
    for j in range(classes):
        # For two distinct outcomes, f″/f adds τⱼ. We sum τⱼ − τⱼ² over the other classes, so that
        # no digits cancel.
        others = by_pair[:, :, np.delete(pair[j], j)].sum(axis=2)
        np.copyto(matrix[:, :, j, j], others, where=distinct)
    scales = probabilities.ravel()
    return matrix.swapaxes(1, 2).reshape(len(scales), -1) / np.outer(scales, scales)


def _cross_tabulate(answers: Answers, patterns: slice, weights: Matrix) -> Matrix:
    """Σ w mmᵀ for each column w of `weights`, which becomes the last axis.

    The weights are added up for each pair of parts, since a pattern has far fewer of those than it
    has pairs of outcomes. Only then are the parts turned into outcomes.
    """
    parts, (count, outcomes) = answers.parts[patterns].astype(np.intp), answers.outcomes.shape
    ones, starts = np.ones(parts.size), np.arange(0, parts.size + 1, parts.shape[1])
    total = np.zeros((outcomes, outcomes, weights.shape[1]))
    for own in parts.T:  # The parts of one bundle are numbered consecutively.
        first, span = own.min(), np.ptp(own) + 1
        cells = parts * span + (own - first)[:, None]
        table = csc_array((ones, cells.ravel(), starts), (count * span, len(parts))) @ weights
        table = (answers.outcomes.T @ table.reshape(count, -1)).reshape(outcomes, span, -1)
        marks = answers.outcomes[first : first + span].toarray()
        marked = np.flatnonzero(marks.any(axis=0))
        total[:, marked] += marks[:, marked].T @ table
    return total
