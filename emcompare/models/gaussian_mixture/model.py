"""The Gaussian mixture's data, starts and capabilities."""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.vq import kmeans2
from scipy.linalg import block_diag

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Information
from emcompare.foundation.settings import AtLeastOne, Positive
from emcompare.models.gaussian_mixture.compiled import factorise
from emcompare.models.gaussian_mixture.components import (
    EMPTY,
    Batch,
    CompleteInformation,
    Components,
    Expectation,
    Pass,
    Rows,
    batches,
    pack,
    shifted,
)
from emcompare.models.gaussian_mixture.missing_information import missing_information, row_scores
from emcompare.models.internal import PRODUCT, Work
from emcompare.models.shared.incomplete import unpaired_notes
from emcompare.models.shared.mixtures import (
    ComponentCount,
    HasLabels,
    membership_columns,
    memberships,
    reassignments,
)
from emcompare.models.shared.moments import NormalInverseWishart, with_ridge
from emcompare.models.shared.origin import LocatedModel, choose_origin
from emcompare.models.shared.screening import (
    empty_component,
    left_out,
    refuse_collinear,
    require_full_rank,
    require_rows,
    require_variation,
    typical_variances,
)
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import collapsed_variable

_NUMBERS_PER_BATCH = 250_000
"""Limits each array of a row-by-row E-step to 2 MB."""
_LEAST_WEIGHT = 1e-15
"""The last weight is 1 less the others, so one much smaller than this would be rounded to zero."""
_FEW_CASES = 5
"""A component has few cases if it has under this many times the d + 1 that a covariance needs."""
_THIN = 0.01
"""A component is thin if, in some direction, its variance is below this share of the pooled one.

This and `_FEW_CASES` are judgements. Larger values would call more real clusters spurious.
"""
_RARE_SHARE = 0.002
"""On a subsample of large data, the first nearby start gives a component to this share of the
rows. It is a judgement: a run from there can grow or shrink the component."""
_ROWS_CLUSTERED = 5000
"""Starts use a sample of at most this many rows, so that their cost does not grow with the data."""


class GaussianPrior(NormalInverseWishart):
    """The same prior for every component, and a symmetric Dirichlet prior on the weights."""

    concentration: AtLeastOne = 1.0


class GaussianMixture(HasLabels, LocatedModel[Pass]):
    """A mixture of k normal distributions, with any cells missing at random.

    θ holds the first k − 1 weights, then each component's mean and covariance in turn. The
    complete data add each case's component, and its missing cells.
    """

    multimodal = True

    def __init__(
        self,
        data: Dataset,
        components: ComponentCount = 2,
        prior: GaussianPrior | None = None,
    ) -> None:
        super().__init__(data)
        names, size = data.names, len(data.names)
        values = np.array([data.numbers(name, missing=True) for name in names]).T
        self._origin = choose_origin(values)
        self._k, self._size, self.prior = components, size, prior
        seen = ~np.isnan(values)
        whole, used = seen.all(axis=1), seen.any(axis=1)
        values -= self._origin  # The checks work down the columns, and a pass along the rows.
        self._hold(np.ascontiguousarray(values), data.weights, np.flatnonzero(used))
        self._starts = StartingValues(data, values.T.compress(used, 1).T, self._weights[used])
        need = components * (1 if prior else size + 1)
        require_rows(data, self._cases, need, f"a mixture of {components} in {size} dimensions")
        self.notes = left_out(int((~used).sum()), "with no values")
        self.notes += [] if whole.any() else unpaired_notes(seen, names)
        self._centres = np.tile(self._starts.mean, (components, 1))
        """The fixed point about which the statistics of a batch are taken."""
        # The default scale gives each component a 1/k share of the data's volume.
        variances = np.diag(self._starts.covariance) / components ** (2 / size)
        self._pseudo = prior.moments(self._starts.mean, variances, self._origin) if prior else None
        self._pseudo_cases = prior.concentration - 1 if prior else 0.0
        self._latest: tuple[bytes, Components] | None = None
        blocks = [Block("weight", components, "simplex", implied=True, strict=True)]
        for j in range(1, components + 1):
            blocks.append(Block(f"mean[{j}]", names))
            blocks.append(Block(f"covariance[{j}]", (names, names), "covariance", strict=True))
        self.structure = Structure(*blocks)
        origins = np.tile(self._origin, (components, 1))
        self.start_origin = pack(np.zeros(components), origins, np.zeros((components, size, size)))
        self.report_origin = np.append(0.0, self.start_origin)  # The last weight is reported too.

    def _hold(self, values: Matrix, weights: Vector, used: Indices) -> None:
        """Take the rows `used` as the data."""
        self._values, self._weights, self._used = values, weights, used
        self._has_gaps = np.isnan(values @ np.ones(self._size))
        self._rows, self._cases = self._select(used), float(weights[used].sum())
        self.observations, self.batch_units, self.rows_swept = self._cases, len(used), len(used)

    def _select(self, rows: Indices) -> Rows:
        most = 1 + _NUMBERS_PER_BATCH // (self._k * self._size)
        return Rows(self._values, self._weights, rows, self._has_gaps, most)

    def subsample(self, units: Indices, factors: Vector | float = 1.0) -> Self:
        part, rows = copy.copy(self), self._used[units]
        part._hold(self._values[rows], self._weights[rows] * factors, np.arange(len(rows)))
        part._starts = self._starts.subsample(units, part._weights)
        return part

    def start(
        self,
        weights: list[Positive] | None = None,
        means: list[list[float]] | list[float] | None = None,
        covariances: list[list[list[float]]] | list[float] | None = None,
    ) -> Vector:
        """By default, k-means clusters of the standardised data, with their pooled covariance."""
        k, size = self._k, self._size
        shares, centres, spreads = self._starts.from_clusters(k)
        if weights is not None:
            shares = self.structure.blocks[0].read("weights", weights)
        if means is not None:
            centres = Block("", (k, size)).read("means", means) - self._origin
        if covariances is not None:
            stack = Block("", (k, size, size), "covariance", strict=True)
            spreads = stack.read("covariances", covariances)
        return pack(shares, centres, spreads)

    def random_start(self, rng: np.random.Generator) -> Vector:
        return self._starts.at_random(self._k, rng)

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        return self._starts.by_reassignment(self._at(theta), rng)

    def feasible(self, theta: Vector) -> bool:
        return self._at(theta).feasible

    def work(self) -> Work:
        width, partial = len(self.parameters) / self._k, self._has_gaps[self._used].sum()
        rows, for_pair = len(self._used) + 2 * partial, width * (4 + width * PRODUCT / 2)
        of_pass = self._k * width * (rows / 5 + 3 * partial)
        return Work(of_pass, rows * (60 * self._k + math.comb(self._k, 2) * for_pair))

    def e_step(self, theta: Vector) -> Pass:
        at = self._at(theta)
        loglik, products = self._rows.sums(at)
        return self._with_prior(loglik, at.means, products)

    def batch_statistics(self, theta: Vector, units: Indices) -> Vector:
        """Each component's expected cross-products of (1, y − the mean of all the data)."""
        at = self._at(theta)
        products = self._select(self._used.take(units)).sums(at)[1]
        return shifted(products, self._centres - at.means).ravel()

    def batch_m_step(self, statistics: Vector) -> Vector:
        products = statistics.reshape(self._k, self._size + 1, -1)
        stats = self._with_prior(0.0, self._centres, products)
        return pack(stats.sizes / stats.sizes.sum(), *stats.best_moments())

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def log_prior(self, theta: Vector) -> float:
        if not self._pseudo:
            return 0.0
        at = self._at(theta)
        of_components = sum(map(self._pseudo.value, at.means, at.covariances))
        return self._pseudo_cases * np.log(at.weights).sum() + of_components

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """A singular covariance gets a ridge, so that `degeneracy` can report the collapse."""
        at, totals = self._at(theta), stats.products[:, 0, 0].tolist()
        means, covariances = stats.best_moments()
        for j, peak in enumerate(factorise(at.weights, covariances)[1].tolist()):
            if not totals[j] > EMPTY:
                means[j], covariances[j] = at.means[j], at.covariances[j]
            elif not math.isfinite(peak):
                own = covariances[j]
                covariances[j] = with_ridge(own, at.covariances[j].diagonal() + own.diagonal())
        sizes = np.maximum(stats.sizes, _LEAST_WEIGHT * self._cases)
        return pack(sizes / sizes.sum(), means, covariances)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        return stats.gradient(self._at(theta))

    q_score = score

    def complete_information(self, theta: Vector) -> Information:
        at, pseudo = self._at(theta), self._pseudo
        sizes = self._cases * at.weights
        if not pseudo:
            return CompleteInformation(at, sizes, sizes, sizes)
        extras = self._pseudo_cases, pseudo.weight, pseudo.count
        return CompleteInformation(at, *(sizes + extra for extra in extras))

    def q_information(self, theta: Vector, stats: Pass) -> Matrix:
        return stats.information(self._at(theta))

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        at, values, weights = self._at(theta), self._values[self._used], self._weights[self._used]
        return stats.information(at) - missing_information(values, weights, at)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        at, scores = self._at(theta), np.empty((len(self._used), len(theta)))
        for batch in self._batches(len(theta)):
            scores[self._used.searchsorted(batch.rows)] = row_scores(batch, at)
        return scores, self._weights[self._used]

    def unit_logliks(self, theta: Vector) -> tuple[Vector, Vector]:
        logliks = np.empty(len(self._values))
        for rows, expected in self._by_row(theta):
            logliks[rows] = expected.logliks
        return logliks[self._used], self._weights[self._used]

    def latent_columns(self, theta: Vector) -> Mapping[str, ArrayLike]:
        filled = self.data.matrix(missing=True)
        for rows, expected in self._by_row(theta):
            means = self._origin + expected.filled()
            filled[rows] = np.where(np.isnan(filled[rows]), means, filled[rows])
        own = membership_columns(self.posterior(theta))
        names = (f"data[{name}]" if name in own else name for name in self.data.names)
        return dict(zip(names, filled.T, strict=True)) | own

    def posterior(self, theta: Vector) -> Matrix:
        posterior = np.full((self._k, len(self._values)), np.nan)
        for rows, expected in self._by_row(theta):
            posterior[:, rows] = expected.posterior
        return posterior

    def canonical(self, theta: Vector) -> Vector:
        """The components in rising order of their means in the first column."""
        return self.relabelled(theta, np.argsort(self._at(theta).means[:, 0], kind="stable"))

    def relabelled(self, theta: Vector, order: Indices) -> Vector:
        at = self._at(theta)
        weights = at.weights[order]
        if weights[-1] < (least := self._k * _LEAST_WEIGHT):
            weights *= 1 - least
        return pack(weights, at.means[order], at.covariances[order])

    def boundary_reached(self, theta: Vector) -> str | None:
        return empty_component(self._cases * self._at(theta).weights)

    def degeneracy(self, theta: Vector) -> str | None:
        at = self._at(theta)
        if not at.nearly_singular(self._starts.typical):
            return None
        for cases, covariance in zip(self._cases * at.weights, at.covariances, strict=True):
            if collapsed_variable(covariance, self._starts.typical) is not None:
                return (
                    f"a component has collapsed onto about {cases:.0f} of the rows, where the "
                    "likelihood is unbounded; try other starts, fewer components or a prior"
                )
        return None

    def why_spurious(self, theta: Vector) -> str | None:
        """A few rows that happen to lie close to a point or a plane (McLachlan and Peel 2000).

        A small cluster that is about as wide as the others does not count. The fewer rows a cluster
        has, the wider it must be to count as real.
        """
        at, fewest = self._at(theta), self._size + 1
        cases = self._cases * at.weights
        if self.prior or self._k == 1 or cases.min() >= _FEW_CASES * fewest:
            return None
        pooled = np.tensordot(at.weights, at.covariances, 1)
        widths = 1 / np.linalg.eigvalsh(at.whiteners @ pooled @ at.whiteners.swapaxes(1, 2))[:, -1]
        thin = widths < np.maximum(_THIN, (fewest / np.maximum(cases, fewest)) ** 5)
        suspect = (cases < fewest + 0.5) | (thin & (cases < _FEW_CASES * fewest))
        if not suspect.any():
            return None
        return (
            f"a component rests on about {cases[suspect].min():.0f} of the rows, too few to "
            "estimate its spread; try fewer components or a prior, or look for outliers"
        )

    def _at(self, theta: Vector) -> Components:
        """The components at θ. One iteration asks several times for the same ones."""
        key, latest = theta.tobytes(), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, Components(theta, self._k, self._size)
        return latest[1]

    def _with_prior(self, loglik: float, centres: Matrix, products: Matrix) -> Pass:
        sizes, pseudo = products[:, 0, 0], self._pseudo
        if not pseudo:
            return Pass(loglik, sizes, sizes, centres, products)
        extra = shifted(block_diag(pseudo.weight, pseudo.second), centres - pseudo.centre)
        counts = sizes + pseudo.count
        return Pass(loglik, sizes + self._pseudo_cases, counts, centres, products + extra)

    def _by_row(self, theta: Vector) -> Iterator[tuple[Indices, Expectation]]:
        at = self._at(theta)
        for batch in self._batches(self._k * self._size):
            yield batch.rows, Expectation(batch, at)

    def _batches(self, numbers_per_row: int) -> Iterator[Batch]:
        return batches(self._values, self._used, 1 + _NUMBERS_PER_BATCH // numbers_per_row)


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
        self._shares, self._is_subsample = weights / weights.sum(), False

    def subsample(self, rows: Indices, weights: Vector) -> Self:
        """Starts from these rows with new weights, on the scale of all the data."""
        part = copy.copy(self)
        part._values, part._points = self._values[rows], self._points[rows]
        part._weights, part._shares, part._counted = weights, weights / weights.sum(), True
        part._is_subsample = True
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
        moves = reassignments(joint, points / deviations, cases, rng)
        if self._is_subsample and len(joint) > 1:
            moves = chain([_to_worst_rows(joint, at.weights, cases)], moves)
        for shares in moves:
            shares += 1e-9 * cases
            sizes = shares.sum(axis=1)
            means = shares @ points / sizes[:, None]
            residuals = points - means[:, None]
            scatter = (residuals * shares[:, :, None]).swapaxes(1, 2) @ residuals
            # Half a case of the pooled covariance keeps a component of few rows from collapsing.
            pooled = scatter.sum(axis=0) / sizes.sum() + 1e-6 * np.diag(self.typical)
            covariances = (scatter + pooled / 2) / (sizes + 0.5)[:, None, None]
            yield pack((sizes + 1) / (sizes + 1).sum(), means, covariances)


def _to_worst_rows(joint: Matrix, weights: Vector, cases: Vector) -> Matrix:
    """Share out the cases anew, giving the most dispensable component the rows fitted worst.

    Large data can hold a real cluster that is far smaller than any that a split would make.
    """
    without = [
        memberships(np.delete(joint, j, axis=0) - np.log(np.delete(weights, j).sum()))
        for j in range(len(weights))
    ]
    posterior = max(without, key=lambda each: cases @ each[1])[0]
    order, worst = memberships(joint)[1].argsort(), np.zeros(len(cases))
    worst[order] = cases[order].cumsum() < _RARE_SHARE * cases.sum()
    return np.vstack([posterior * (1 - worst), worst]) * cases
