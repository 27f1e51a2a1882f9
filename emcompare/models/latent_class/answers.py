"""The distinct patterns of answers, arranged so that ℓ and its derivatives do little for each."""

import copy
import math
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import sum_over_blocks
from emcompare.models.latent_class.compiled import sweep
from emcompare.models.shared.mixtures import memberships
from emcompare.models.shared.screening import left_out, read_factor

Codes = NDArray[np.int16]

_FEW_LEVELS = 10
"""A column with more levels than this, and under two cases for each, is not taken as a factor."""
_MOST_PARTS = 64
"""The most parts in a bundle. It affects only the speed: more would save a tenth of a pass over
300,000 patterns, and would slow a batch."""
_NUMBERS_PER_BLOCK = 2 * 10**6
"""Limits the products τⱼτₗ of the patterns that one thread takes at a time to 16 MB."""


class Answers:
    """The rows of factors, reduced to their distinct patterns. Four terms are used here.

    - An *outcome* is one level of one column. Outcome 0 is an extra one that every row has, and
      its probabilities are the weights of the classes.
    - A *pattern* is a whole row of answers.
    - A *bundle* is a few neighbouring columns.
    - A *part* is one combination of answers to the columns of a bundle.

    A pass finds the probability of each part once, and then multiplies a few parts for each
    pattern, which is quicker than multiplying all its outcomes.
    """

    def __init__(self, data: Dataset) -> None:
        columns, self.levels = zip(*(_factor(data, name) for name in data.names), strict=True)
        answered = reduce(np.maximum, columns) >= 0
        self.notes = left_out(int((~answered).sum()), "with no answer")
        self.used = answered & (data.weights > 0)
        sizes = [1, *map(len, self.levels)]
        self.column_of = np.repeat(np.arange(len(sizes)), sizes)
        """For each outcome, its column, counted from 1."""
        codes = np.array([np.zeros_like(columns[0]), *columns]).compress(self.used, axis=1)
        parts, self.outcomes = _bundle(codes, sizes)
        self._parts_with = self.outcomes.T.tocsr()
        firsts, self.pattern_of_row = _distinct(parts)
        self.parts = parts.T.astype(np.uint32, order="C").take(firsts, axis=0)
        """For each pattern, its part in each bundle: a row of `outcomes`, which marks its own."""
        self.cases: Vector = np.bincount(self.pattern_of_row, data.weights[self.used]).astype(float)

    def subsample(self, patterns: Indices, factors: Vector | float) -> Self:
        """These patterns alone, in this order, with their cases multiplied by the `factors`."""
        some = copy.copy(self)
        some.parts, some.cases = self.parts.take(patterns, axis=0), self.cases[patterns] * factors
        return some

    def totals(self) -> Vector:
        """The cases that have each outcome."""
        of_parts = self._selection(slice(None)).T @ self.cases
        return np.asarray(self._parts_with @ of_parts, float)

    def expect(self, probabilities: Matrix) -> tuple[float, Matrix]:
        """ℓ and the expected cases, from positive probabilities. Both are by outcome and class."""
        logs = self.outcomes @ np.log(probabilities)
        peaks = np.ascontiguousarray(logs.T).max(axis=0)
        logs -= peaks[:, None]
        loglik, counts = sweep(self.parts, self.cases, logs)
        return loglik + peaks.dot(counts).sum(), self._parts_with @ counts

    def marks(self, patterns: Indices | slice) -> Matrix:
        """For each of these patterns, a 1 at each of its outcomes."""
        return (self._selection(patterns) @ self.outcomes).toarray()

    def joint(self, probabilities: Matrix, patterns: Indices | slice) -> Matrix:
        """The log probability of each class together with each of these patterns."""
        return (self._selection(patterns) @ (self.outcomes @ np.log(probabilities))).T.copy()

    def _selection(self, patterns: Indices | slice) -> csr_array:
        """A matrix that marks the parts of each of these patterns."""
        parts = self.parts[patterns]
        starts = np.arange(0, parts.size + 1, parts.shape[1])
        shape = len(parts), self.outcomes.shape[0]
        return csr_array((np.ones(parts.size), parts.ravel(), starts), shape)


def _factor(data: Dataset, name: str) -> tuple[Codes, list[str]]:
    codes, levels = read_factor(data, name)
    cases = data.weights[codes >= 0].sum()
    if not cases:
        raise InputError(
            f"{data.source}: column {name!r} is never observed; leave it out with `columns`"
        )
    if len(levels) > max(_FEW_LEVELS, cases / 2):
        raise InputError(
            f"{data.source}: column {name!r} has {len(levels)} levels in {cases:g} cases, too many "
            "for a factor; leave it out with `columns`, group its values, or if it counts the "
            "rows, name it with `frequency`"
        )
    return codes.astype(np.int16), levels


def _bundle(codes: Codes, sizes: list[int]) -> tuple[Indices, csr_array]:
    """Each row's part in each bundle, and a matrix that marks the outcomes of each part."""
    offsets = np.cumsum([0, *sizes])
    gaps = [int(each.min() < 0) for each in codes]
    radices = np.add(sizes, gaps).tolist()
    bundles = [[0, 1]]
    for column in range(2, len(sizes)):
        if math.prod(radices[each] for each in bundles[-1]) * radices[column] > _MOST_PARTS:
            bundles.append([])
        bundles[-1].append(column)
    parts, marks, count = [], [], 0
    for bundle in bundles:
        keys = np.zeros(codes.shape[1], np.int32)
        for column in bundle:
            keys = keys * radices[column] + codes[column] + gaps[column]
        seen = np.bincount(keys) > 0
        parts.append(count + (seen.cumsum() - 1).take(keys))
        digits = np.unravel_index(np.flatnonzero(seen), [radices[each] for each in bundle])
        for column, digit in zip(bundle, digits, strict=True):
            given = np.flatnonzero(digit >= gaps[column])
            marks.append([count + given, offsets[column] + digit[given] - gaps[column]])
        count += seen.sum()
    places = np.hstack(marks)
    return np.array(parts), csr_array((np.ones(places.shape[1]), places), (count, offsets[-1]))


def _distinct(parts: Indices) -> tuple[Indices, Indices]:
    """A row for each distinct pattern, and each row's pattern."""
    patterns = np.zeros_like(parts[0])
    for each in parts:
        if patterns.max() > 2**31:  # Or else the next product might overflow.
            patterns = np.unique(patterns, return_inverse=True)[1]
        patterns = patterns * (each.max() + 1) + each
    patterns = np.unique(patterns, return_inverse=True)[1]
    examples = np.empty(patterns.max() + 1, dtype=np.intp)
    examples[patterns] = np.arange(len(patterns))
    return examples, patterns


def hessian(answers: Answers, probabilities: Matrix) -> Matrix:
    """ℓ's second derivatives in the probabilities, taken as free, by outcome and then by class.

    A pattern's probability f is linear in each, and the Hessian of log f is f″/f − (f′/f)². With τ
    the pattern's posterior probabilities, and m the vector that marks its outcomes, both terms are
    made of the sums Σ τⱼτₗ mmᵀ over the cases.
    """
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
