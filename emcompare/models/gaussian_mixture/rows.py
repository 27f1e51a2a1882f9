"""The E-step row by row, for rows with missing cells and for whatever needs each row's share."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.models.gaussian_mixture.components import Components, weight_information
from emcompare.models.shared.mixtures import memberships
from emcompare.models.shared.patterns import sort_by_pattern


class Batch(NamedTuple):
    """Rows that lack equally many cells, so that their small matrices can be stacked."""

    rows: Indices
    values: Matrix
    """With zero in the missing cells."""
    gaps: Indices
    """The missing columns of each distinct pattern."""
    firsts: Indices
    """Where each pattern's rows begin."""
    patterns: Indices
    """Each row's pattern."""


def batches(values: Matrix, rows: Indices, most: int) -> Iterator[Batch]:
    """These rows of `values`, which has NaN for missing, at most `most` at a time."""
    lacking = np.isnan(values[rows]).sum(axis=1)
    for count in np.unique(lacking):
        group = rows[lacking == count]
        for part in np.split(group, range(most, len(group), most)):
            order, bounds = sort_by_pattern(np.isnan(values[part]))
            part, firsts = part[order], bounds[:-1]
            gaps = np.isnan(values[part[firsts]]).nonzero()[1].reshape(len(firsts), count)
            patterns = np.repeat(np.arange(len(firsts)), np.diff(bounds))
            yield Batch(part, np.nan_to_num(values[part]), gaps, firsts, patterns)


class Expectation:
    """What each component expects of each row of a batch (Ghahramani and Jordan 1994).

    With Ω = Σ⁻¹, the missing cells m of a residual r have the covariance C = (Ωₘₘ)⁻¹, and the mean
    −C Ωₘₒ rₒ. So filled, r has the distance of its observed cells, and |Σₒₒ| = |Σ| / |C|.
    Arrays run over components, then rows.
    """

    def __init__(self, batch: Batch, at: Components) -> None:
        self._batch, self._at = batch, at
        blocks = at.precisions[:, batch.gaps[:, :, None], batch.gaps[:, None, :]]
        self._spreads = np.linalg.inv(blocks)
        widths = np.linalg.cholesky(blocks).diagonal(axis1=2, axis2=3) / math.sqrt(2 * math.pi)
        cells = (slice(None), np.arange(len(batch.rows))[:, None], batch.gaps[batch.patterns])
        self.residuals = batch.values - at.means[:, None]
        self.residuals[cells] = 0.0
        pulls = (self.residuals @ at.precisions)[cells]
        self.residuals[cells] = -np.einsum("jiab,jib->jia", self._spreads[:, batch.patterns], pulls)
        white = self.residuals @ at.whiteners.swapaxes(1, 2)
        peaks = at.peaks[:, None] - np.log(widths).sum(axis=2)[:, batch.patterns]
        self.joint = peaks - np.einsum("jia,jia->ji", white, white) / 2
        """log(weight × the density of the observed cells)."""
        self.posterior, self._logliks = memberships(self.joint)

    def sums(self, frequencies: Vector) -> tuple[float, Matrix]:
        """ℓ, and each component's expected cross-products of (1, y − μ)."""
        shares, gaps = self.posterior * frequencies, self._batch.gaps + 1
        rows = np.concatenate([np.ones((*shares.shape, 1)), self.residuals], axis=2)
        products = (rows * shares[:, :, None]).swapaxes(1, 2) @ rows
        cells = (slice(None), gaps[:, :, None], gaps[:, None, :])
        counts = np.add.reduceat(shares, self._batch.firsts, axis=1)
        np.add.at(products, cells, counts[:, :, None, None] * self._spreads)
        return float(frequencies @ self._logliks), products

    def filled(self) -> Matrix:
        """Each row's expected value."""
        return np.einsum("ji,jia->ia", self.posterior, self.residuals + self._at.means[:, None])

    def scores(self) -> Matrix:
        """The score of each row."""
        return np.einsum("ji,jik->ik", self.posterior, self._labelled_scores())

    def information(self, frequencies: Vector) -> Matrix:
        """Louis (1982): the information were the components known, less its score's variance."""
        at, shares, scores = self._at, self.posterior * frequencies, self._labelled_scores()
        scores -= np.einsum("ji,jik->ik", self.posterior, scores)
        flat = (scores * np.sqrt(shares)[:, :, None]).reshape(-1, scores.shape[2])
        information, free = -flat.T @ flat, len(shares) - 1
        information[:free, :free] += weight_information(at.weights, shares.sum(axis=1))
        for share, (own, pulls, precisions) in zip(shares, self._marginals(), strict=True):
            weighted = share[:, None] * pulls
            terms = share[:, None, None], weighted, weighted[:, :, None] * pulls[:, None, :]
            counts, sums, squares = (np.add.reduceat(each, self._batch.firsts) for each in terms)
            of_mean, mixed = (
                (counts * precisions).sum(axis=0),
                at.shape.mixed_form(precisions, sums),
            )
            of_covariance = at.shape.trace_form(precisions, squares - counts * precisions / 2)
            information[own, own] += np.block([[of_mean, mixed], [mixed.T, of_covariance]])
        return information

    def _labelled_scores(self) -> Matrix:
        """The score that each row would have, were it known to come from each component."""
        weights, shape, (k, rows) = self._at.weights, self._at.shape, self.joint.shape
        scores = np.zeros((k, rows, k - 1 + k * (shape.size + shape.length)))
        scores[:, :, : k - 1] = (np.diag(1 / weights) - np.eye(k)[-1:].T / weights[-1])[
            :, None, :-1
        ]
        for score, (own, pulls, precisions) in zip(scores, self._marginals(), strict=True):
            traces = shape.pack_gradient(precisions / 2)[self._batch.patterns]
            score[:, own] = np.hstack([pulls, shape.outer_gradient(pulls) - traces])
        return scores

    def _marginals(self) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """Each component's place in θ, Σₒₒ⁻¹ rₒ by row, and Σₒₒ⁻¹ by pattern, amid zeros."""
        free, width = len(self.joint) - 1, self._at.shape.size + self._at.shape.length
        for j, precision in enumerate(self._at.precisions):
            across = precision[self._batch.gaps]
            marginal = precision - across.swapaxes(1, 2) @ self._spreads[j] @ across
            own = slice(free + j * width, free + (j + 1) * width)
            yield own, self.residuals[j] @ precision, marginal
