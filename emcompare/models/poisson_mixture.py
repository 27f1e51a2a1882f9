"""A finite mixture of Poisson distributions."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.kernels import inner_kernel, kernel
from emcompare.foundation.settings import AtLeastOne, NonNegative, Positive, Settings
from emcompare.models.internal import InternalModel, Work
from emcompare.models.shared.mixtures import (
    ComponentCount,
    HasLabels,
    membership_columns,
    memberships,
    reassignments,
    slice_totals,
    tie_breakers,
)
from emcompare.models.shared.screening import empty_component, left_out, read_counts, require_rows
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure


class PoissonPrior(Settings):
    """A symmetric Dirichlet prior on the weights, and a gamma prior on each mean."""

    concentration: AtLeastOne = 1.0
    shape: AtLeastOne = 1.0
    rate: NonNegative = 0.0


class PoissonMixture(HasLabels, InternalModel[Matrix]):
    """A mixture of k Poisson distributions for one column of counts.

    θ holds the first k − 1 weights, then the k means. The complete data add each case's
    component (Takai 2020, §2.2).
    """

    unitless = True
    multimodal = True

    def __init__(
        self,
        data: Dataset,
        components: ComponentCount = 2,
        prior: PoissonPrior | None = None,
    ) -> None:
        super().__init__(data)
        name = data.only_column("counts")
        counts = read_counts(data, name)
        missing = np.isnan(counts)
        used = ~missing & (data.weights > 0)
        self._counts = np.unique(counts[used])
        places = self._counts.searchsorted(counts[used])
        self._cases: Vector = np.bincount(places, data.weights[used]).astype(float)
        self._constant = -float(self._cases.dot(gammaln(self._counts + 1)))
        self._table, self._total = np.array([self._counts, self._cases]), float(self._cases.sum())
        require_rows(data, self._total, 2 * components - 1, f"a mixture of {components}")
        if self._counts[-1] == 0:
            raise InputError(f"{data.source}: every count in column {name!r} is zero")
        self.notes = left_out(int(missing.sum()), "with no count")
        self.prior, self._components = prior, components
        self.batch_units = self.rows_swept = len(self._counts)
        self._pseudo = (0.0, 0.0, 0.0)
        if prior:
            self._pseudo = prior.concentration - 1.0, prior.shape - 1.0, float(prior.rate)
        self.structure = Structure(
            Block("weight", components, "simplex", implied=True, strict=True),
            Block("mean", components, "positive", strict=True),
        )

    def start(
        self, weights: list[Positive] | None = None, means: list[Positive] | None = None
    ) -> Vector:
        """By default, equal weights, and means from equal slices of the sorted counts."""
        k, cuts = self._components, np.linspace(0, self._total, self._components + 1)
        slices = slice_totals(self._counts, self._cases, cuts) * k / self._total
        slices += tie_breakers(k, min(slices.mean(), slices.mean() ** 0.5))
        default = self.structure.pack(np.full(k, 1 / k), slices)
        return self.structure.read(default, weights=weights, means=means)

    def random_start(self, rng: np.random.Generator) -> Vector:
        k = self._components
        means = rng.choice(self._counts, k, p=self._cases / self._total) + rng.uniform(0.05, 1, k)
        return self.structure.pack(rng.dirichlet(np.full(k, 2.0)), means)

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        """On the scale of square roots, every component is about equally wide."""
        joint, roots = self._joint(theta, self._counts), np.sqrt(self._counts)[:, None]
        for shares in reassignments(joint, roots, self._cases, rng):
            # A mean of zero could never move, so each component gets 0.01 of a count of 1.
            sizes, totals = shares.sum(axis=1) + 0.01, shares @ self._counts + 0.01
            yield self.structure.pack(sizes / sizes.sum(), totals / sizes)

    def feasible(self, theta: Vector) -> bool:
        return _feasible(theta)

    def work(self) -> Work:
        scores = self.rows_swept * self._components * len(self.parameters)
        return Work(20 * self.rows_swept * self._components, 20 * scores)

    def e_step(self, theta: Vector) -> Matrix:
        stats = np.empty((ROWS, len(theta)))
        _sweep(theta, self._table, self._pseudo, stats)
        return stats

    def batch_statistics(self, theta: Vector, units: Indices) -> Vector:
        """Each component's expected cases, and then its expected events."""
        stats = np.empty((ROWS, len(theta)))
        _sweep(theta, self._table.take(units, axis=1), self._pseudo, stats)
        return stats[[SIZE, TOTAL], : self._components].ravel()

    def batch_m_step(self, statistics: Vector) -> Vector:
        (sizes, totals), (cases, events, exposure) = statistics.reshape(2, -1), self._pseudo
        weights = (sizes + cases) / (sizes + cases).sum()
        return np.concatenate([weights[:-1], (totals + events) / (sizes + exposure)])

    def loglik(self, theta: Vector, stats: Matrix) -> float:
        return stats.item(LOGLIK, 0) + self._constant

    def log_prior(self, theta: Vector) -> float:
        if not self.prior:
            return 0.0
        (weights, means), (cases, events, rate) = self.structure.unpack(theta), self._pseudo
        return float(np.sum(cases * np.log(weights) + events * np.log(means) - rate * means))

    def m_step(self, theta: Vector, stats: Matrix) -> Vector:
        return stats[UPDATE]

    def score(self, theta: Vector, stats: Matrix) -> Vector:
        return stats[SCORE]

    def q_score(self, theta: Vector, stats: Matrix) -> Vector:
        score = np.empty_like(theta)
        _q_score(theta, stats, self._pseudo, score)
        return score

    def complete_information(self, theta: Vector) -> Matrix:
        """Takai (2020) misprints this in §2.2: per case it is 1/(π(1 − π)), π/α₁, (1 − π)/α₂."""
        information = np.zeros((len(theta), len(theta)))
        _expected_curvature(theta, self._total, self._pseudo, information)
        return information

    def q_information(self, theta: Vector, stats: Matrix) -> Matrix:
        information = self._prior_information(theta)
        _curvature(theta, stats[SIZE], stats[TOTAL], information)
        return information

    def observed_information(self, theta: Vector, stats: Matrix) -> Matrix:
        """Louis (1982): the complete information, less the variance of the complete score."""
        posterior, complete, scores, _ = self._by_count(theta, self._counts)
        spread = (complete - scores[:, None]) * np.sqrt(self._cases[:, None] * posterior)[..., None]
        flat = spread.reshape(-1, len(theta))
        return self.q_information(theta, stats) - flat.T @ flat

    def fisher_information(self, theta: Vector) -> Matrix:
        means = self.structure.unpack(theta)[1]
        reach = 10 * np.sqrt(means) + 30
        spans = zip(np.maximum(np.floor(means - reach), 0), means + reach, strict=True)
        support = np.unique(np.concatenate([np.arange(low, high) for low, high in spans]))
        _, _, scores, density = self._by_count(theta, support)
        return self._total * (scores.T * density) @ scores + self._prior_information(theta)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        return self._by_count(theta, self._counts)[2], self._cases

    def latent_columns(self, theta: Vector) -> Mapping[str, ArrayLike]:
        return membership_columns(self.posterior(theta))

    def posterior(self, theta: Vector) -> Matrix:
        counts = self.data.numbers(self.data.names[0], missing=True)
        return memberships(self._joint(theta, counts))[0]

    def canonical(self, theta: Vector) -> Vector:
        """The components in rising order of their means."""
        return self.relabelled(theta, np.argsort(self.structure.unpack(theta)[1], kind="stable"))

    def relabelled(self, theta: Vector, order: Indices) -> Vector:
        """A tiny weight would be rounded to zero in the last place, so then θ is left as it is."""
        weights, means = self.structure.unpack(theta)
        relabelled = self.structure.pack(weights[order], means[order])
        return relabelled if self.feasible(relabelled) else theta

    def boundary_reached(self, theta: Vector) -> str | None:
        return empty_component(self._total * self.structure.unpack(theta)[0])

    @cached_property
    def observations(self) -> float:
        return self._total

    def _prior_information(self, theta: Vector) -> Matrix:
        information = np.zeros((len(theta), len(theta)))
        _expected_curvature(theta, 0.0, self._pseudo, information)
        return information

    def _joint(self, theta: Vector, counts: Vector) -> Matrix:
        """log(weight × probability), by component and count."""
        weights, means = (each[:, None] for each in self.structure.unpack(theta))
        return np.log(weights) + counts * np.log(means) - means - gammaln(counts + 1)

    def _by_count(self, theta: Vector, counts: Vector) -> tuple[Matrix, Matrix, Matrix, Vector]:
        """By count: the posterior, each component's complete score, the score, the density."""
        weights, means = self.structure.unpack(theta)
        k, y = self._components, counts[:, None]
        posterior, marginal = memberships(self._joint(theta, counts))
        of_weights = np.vstack([np.diag(1 / weights[:-1]), np.full(k - 1, -1 / weights[-1])])
        complete = np.concatenate(
            [
                np.broadcast_to(of_weights, (len(y), k, k - 1)),
                (y / means - 1)[..., None] * np.eye(k),
            ],
            axis=2,
        )
        return posterior.T, complete, np.einsum("ji,ijk->ik", posterior, complete), np.exp(marginal)


# The compiled arithmetic. A pass over a few distinct counts takes less time than a call from
# Python. So one call does the pass, the M-step and the score together, into an array that it does
# not have to allocate.

Pseudo = tuple[float, float, float]
"""The prior as pseudo-data for each component: cases, events and exposure."""

ROWS = 11
UPDATE, SCORE, SIZE, TOTAL, LOGLIK = range(5)
"""The rows of a pass: M(θ), the score, each component's expected cases and events, and ℓ."""
_WEIGHT, _OFFSET, _SLOPE, _JOINT, _EXTRA_SIZE, _EXTRA_TOTAL = range(5, ROWS)
"""Rows of work space. An "extra" is a statistic less the value that θ predicts for it."""
_SMALLEST = 1e-300
"""The least weight or mean that the M-step returns, since zero is outside the domain."""


@inner_kernel
def _weight(theta: Vector, j: int) -> float:
    """The weight of component j. θ omits the last, which is 1 less the others."""
    free = len(theta) // 2
    if j < free:
        return theta[j]
    total = 0.0
    for i in range(free):
        total += theta[i]
    return 1 - total


@kernel
def _feasible(theta: Vector) -> bool:
    positive = _weight(theta, len(theta) // 2) > 0
    for value in theta:
        positive &= value > 0
    return positive


@kernel
def _sweep(theta: Vector, table: Matrix, pseudo: Pseudo, stats: Matrix) -> None:
    """Fill `stats` from a table whose rows are the distinct counts and their cases.

    Densities are taken relative to one Poisson at the mixture's mean, and sums about θ, so that
    little cancels: numerical derivatives magnify whatever rounding is left.
    """
    k, centre, loglik, all_cases = (len(theta) + 1) // 2, 0.0, 0.0, 0.0
    for j in range(k):
        centre += _weight(theta, j) * theta[k - 1 + j]
    for j in range(k):
        stats[_WEIGHT, j], mean = _weight(theta, j), theta[k - 1 + j]
        stats[_OFFSET, j] = math.log(stats[_WEIGHT, j]) - (mean - centre)
        stats[_SLOPE, j] = math.log(mean / centre)
        stats[SIZE, j] = stats[TOTAL, j] = stats[_EXTRA_SIZE, j] = stats[_EXTRA_TOTAL, j] = 0.0
    slope = math.log(centre)
    for i in range(table.shape[1]):
        count, cases, largest, total = table[0, i], table[1, i], -math.inf, 0.0
        for j in range(k):
            stats[_JOINT, j] = stats[_OFFSET, j] + count * stats[_SLOPE, j]
            largest = max(largest, stats[_JOINT, j])
        for j in range(k):
            below = stats[_JOINT, j] - largest
            stats[_JOINT, j] = math.exp(below) if below else 1.0
            total += stats[_JOINT, j]
        loglik += cases * (count * slope - centre + largest + math.log(total))
        all_cases += cases
        for j in range(k):
            posterior = stats[_JOINT, j] / total
            stats[SIZE, j] += cases * posterior
            stats[TOTAL, j] += cases * posterior * count
            stats[_EXTRA_SIZE, j] += cases * (posterior - stats[_WEIGHT, j])
            stats[_EXTRA_TOTAL, j] += cases * posterior * (count - theta[k - 1 + j])
    stats[LOGLIK, 0] = loglik
    _conclude(theta, stats, pseudo, all_cases + k * pseudo[0])


@inner_kernel
def _conclude(theta: Vector, stats: Matrix, pseudo: Pseudo, all_cases: float) -> None:
    """The score and the M-step, held just inside the domain where a weight would round to zero."""
    k = (len(theta) + 1) // 2
    for j in range(k):
        stats[_EXTRA_SIZE, j] += pseudo[0] * (1 - k * stats[_WEIGHT, j])
    room = min(1.0, (1 - 1e-15 * k) * all_cases / (all_cases - stats[SIZE, k - 1] - pseudo[0]))
    for j in range(k):
        if j < k - 1:
            extra, last = stats[_EXTRA_SIZE, j], stats[_EXTRA_SIZE, k - 1] / stats[_WEIGHT, k - 1]
            stats[SCORE, j] = extra / theta[j] - last
            stats[UPDATE, j] = room * _ratio(stats[SIZE, j] + pseudo[0], all_cases, theta[j], extra)
        mean, exposure = theta[k - 1 + j], stats[SIZE, j] + pseudo[2]
        extra = stats[_EXTRA_TOTAL, j] + pseudo[1] - pseudo[2] * mean
        stats[SCORE, k - 1 + j] = extra / mean
        stats[UPDATE, k - 1 + j] = _ratio(stats[TOTAL, j] + pseudo[1], exposure, mean, extra)


@inner_kernel
def _ratio(top: float, bottom: float, near: float, extra: float) -> float:
    """top / bottom, which equals near + extra / bottom, by the more precise route. Never 0."""
    if not bottom > 0:
        return near
    return max(near + extra / bottom if abs(extra) < top else top / bottom, _SMALLEST)


@kernel
def _q_score(theta: Vector, stats: Matrix, pseudo: Pseudo, out: Vector) -> None:
    """Fill `out` with the gradient at θ of the Q-function that `stats` define."""
    k = (len(theta) + 1) // 2
    last = (stats[SIZE, k - 1] + pseudo[0]) / _weight(theta, k - 1)
    for j in range(k):
        if j < k - 1:
            out[j] = (stats[SIZE, j] + pseudo[0]) / theta[j] - last
        events = stats[TOTAL, j] + pseudo[1]
        out[k - 1 + j] = events / theta[k - 1 + j] - stats[SIZE, j] - pseudo[2]


@kernel
def _curvature(theta: Vector, sizes: Vector, totals: Vector, out: Matrix) -> None:
    """Add minus the Hessian of Σⱼ sizeⱼ log πⱼ + totalⱼ log αⱼ to `out`."""
    k = (len(theta) + 1) // 2
    last = _weight(theta, k - 1)
    for j in range(k):
        if j < k - 1:
            for i in range(k - 1):
                out[j, i] += sizes[k - 1] / last / last
            out[j, j] += sizes[j] / theta[j] / theta[j]
        out[k - 1 + j, k - 1 + j] += totals[j] / theta[k - 1 + j] / theta[k - 1 + j]


@kernel
def _expected_curvature(theta: Vector, cases: float, pseudo: Pseudo, out: Matrix) -> None:
    """Add to `out` the expected complete-data information of so many cases, and of the prior."""
    k = (len(theta) + 1) // 2
    expected = np.empty((2, k))
    for j in range(k):
        size = cases * _weight(theta, j)
        expected[0, j], expected[1, j] = size + pseudo[0], size * theta[k - 1 + j] + pseudo[1]
    _curvature(theta, expected[0], expected[1], out)
