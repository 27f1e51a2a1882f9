"""The Gaussian mixture's starts: the default, random ones, and moves from a local maximum."""

import copy
import warnings
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy.cluster.vq import kmeans2

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.models.gaussian_mixture.components import Components, pack
from emcompare.models.gaussian_mixture.rows import Expectation, batches
from emcompare.models.shared.mixtures import reassignments
from emcompare.models.shared.screening import (
    refuse_collinear,
    require_full_rank,
    require_variation,
    typical_variances,
)

_ROWS_CLUSTERED = 5000
"""Starts use a sample of at most this many rows, so that their cost does not grow with the data."""


class StartingValues:
    """Makes starts from the rows, in which each missing cell is set to its column's mean."""

    def __init__(self, data: Dataset, values: Matrix, weights: Vector) -> None:
        self._values, self._points, self._weights = values, values, weights
        self._counted, missing = data.frequencies is not None, np.isnan(values)
        if missing.any() or not len(values):
            require_variation(data, data.names, values[weights > 0])
            means = weights @ np.nan_to_num(values) / (weights @ ~missing)
            self._points = np.where(missing, means, values)
        self.mean, self.covariance = require_full_rank(data, self._points, weights)
        self.typical = typical_variances(values)
        if missing.any():
            refuse_collinear(data, (values - self.mean) / np.sqrt(self.covariance.diagonal()))
        self._shares = weights / weights.sum()

    def subsample(self, rows: Indices, weights: Vector) -> Self:
        """Starts from these rows with new weights, on the scale of all the data."""
        part = copy.copy(self)
        part._values, part._points = self._values[rows], self._points[rows]
        part._weights, part._shares, part._counted = weights, weights / weights.sum(), True
        return part

    def from_clusters(self, k: int) -> tuple[Vector, Matrix, Matrix]:
        """The weights, means and pooled covariance of the best of ten runs of k-means."""
        rng, deviations = np.random.default_rng(0), np.sqrt(np.diag(self.covariance))
        rows = self._points
        if self._counted or len(rows) > _ROWS_CLUSTERED:
            rows = rows[rng.choice(len(rows), _ROWS_CLUSTERED, p=self._shares)]
        rows = (rows - self.mean) / deviations
        with warnings.catch_warnings(action="ignore"):  # A run with an empty cluster is not best.
            trials = [kmeans2(rows, k, minit="++", seed=rng) for _ in range(10)]
        centres, labels = min(trials, key=lambda trial: np.square(rows - trial[0][trial[1]]).sum())
        residuals = (rows - centres[labels]) * deviations
        pooled = residuals.T @ residuals / len(rows) + 1e-6 * self.covariance
        sizes = np.bincount(labels, minlength=k) + 1
        return sizes / sizes.sum(), self.mean + centres * deviations, np.array([pooled] * k)

    def at_random(self, k: int, rng: np.random.Generator) -> Vector:
        """Components as wide as the data, each near a random row."""
        means = self._points[rng.choice(len(self._points), k, p=self._shares)]
        means += rng.standard_normal(means.shape) * np.sqrt(self.typical) / 10
        return pack(np.full(k, 1 / k), means, np.array([self.covariance] * k))

    def by_reassignment(self, at: Components, rng: np.random.Generator) -> Iterator[Vector]:
        """The M-step from each of the `reassignments` of the rows, or of a sample of them."""
        rows = np.flatnonzero(self._weights)
        rows = rng.choice(rows, min(len(rows), _ROWS_CLUSTERED), replace=False)
        parts = list(batches(self._values[rows], np.arange(len(rows)), len(rows)))
        expected, deviations = [Expectation(part, at) for part in parts], np.sqrt(self.typical)
        points = np.vstack([each.filled() for each in expected])
        joint = np.hstack([each.joint for each in expected])
        cases = np.hstack([self._weights[rows[part.rows]] for part in parts])
        for shares in reassignments(joint, points / deviations, cases, rng):
            shares += 1e-9 * cases
            sizes = shares.sum(axis=1)
            means = shares @ points / sizes[:, None]
            residuals = points - means[:, None]
            scatter = (residuals * shares[:, :, None]).swapaxes(1, 2) @ residuals
            # Half a case of the pooled covariance keeps a component of few rows from collapsing.
            pooled = scatter.sum(axis=0) / sizes.sum() + 1e-6 * np.diag(self.typical)
            covariances = (scatter + pooled / 2) / (sizes + 0.5)[:, None, None]
            yield pack((sizes + 1) / (sizes + 1).sum(), means, covariances)
