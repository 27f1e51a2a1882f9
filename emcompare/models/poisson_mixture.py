"""A finite mixture of Poisson distributions."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import gammaln, logsumexp

from emcompare.arrays import Matrix, Vector
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.kernels import kernel
from emcompare.models.base import Model
from emcompare.models.screening import left_out, read_vector, read_weights, require_rows
from emcompare.settings import NonNegative, Positive, Settings

_SIZE, _TOTAL, _LOGLIK = range(3)
"""The rows of a pass: each component's expected cases, their total count, and ℓ."""
_SMALLEST = 1e-300


class PoissonPrior(Settings):
    """A symmetric Dirichlet prior on the weights, and a gamma prior on each mean."""

    concentration: Annotated[float, Field(ge=1)] = 1.0
    shape: Annotated[float, Field(ge=1)] = 1.0
    rate: NonNegative = 0.0


class PoissonMixture(Model[Matrix]):
    """A mixture of k Poisson distributions for one column of counts.

    θ holds the first k − 1 weights, then the k means. The complete data add each case's
    component (Takai 2020, §2.2).
    """

    unitless = True
    multimodal = True

    def __init__(
        self,
        data: Dataset,
        components: Annotated[int, Field(ge=1, le=1000)] = 2,
        prior: PoissonPrior | None = None,
    ) -> None:
        super().__init__(data)
        name = data.only_column("counts")
        counts = data.numbers(name, missing=True)
        bad, empty, self._counts, self._cases, self._constant = _tabulate(counts, data.weights)
        if bad >= 0:
            data.refuse(bad, name, "a count must be a whole number, zero or more")
        self._total = float(self._cases.sum())
        require_rows(data, self._total, 2 * components - 1, f"a mixture of {components}")
        if self._counts[-1] == 0:
            raise InputError(f"{data.source}: every count in column {name!r} is zero")
        self.notes = left_out(empty, "with no count")
        self.prior, self._components = prior, components
        self._pseudo = np.zeros(3)
        if prior:
            self._pseudo[:] = prior.concentration - 1, prior.shape - 1, prior.rate
        self.parameters = [f"weight[{j}]" for j in range(1, components)]
        self.parameters += [f"mean[{j}]" for j in range(1, components + 1)]

    def start(
        self, weights: list[Positive] | None = None, means: list[Positive] | None = None
    ) -> Vector:
        """By default, equal weights, and means from equal slices of the sorted counts."""
        k = self._components
        shares = np.full(k, 1 / k) if weights is None else read_weights(weights, k)
        if means is not None:
            return np.concatenate([shares[:-1], read_vector("means", means, k)])
        cases = np.append(0, self._cases.cumsum())
        totals = np.append(0, (self._cases * self._counts).cumsum())
        slices = np.diff(np.interp(np.linspace(0, cases[-1], k + 1), cases, totals)) * k / cases[-1]
        # Tied or zero means could never move apart, so each is nudged up by a different amount.
        return np.concatenate(
            [shares[:-1], slices + slices.mean() * np.arange(1, k + 1) / (20 * k)]
        )

    def random_start(self, rng: np.random.Generator) -> Vector:
        k = self._components
        means = rng.choice(self._counts, k, p=self._cases / self._total) + rng.uniform(0.05, 1, k)
        return np.concatenate([rng.dirichlet(np.full(k, 2.0))[:-1], means])

    def feasible(self, theta: Vector) -> bool:
        values = theta.tolist()
        return min(values) > 0 and sum(values[: self._components - 1]) < 1

    def e_step(self, theta: Vector) -> Matrix:
        return _sweep(theta, self._counts, self._cases)

    def loglik(self, theta: Vector, stats: Matrix) -> float:
        return stats.item(_LOGLIK, 0) + self._constant

    def log_prior(self, theta: Vector) -> float:
        if not self.prior:
            return 0.0
        (weights, means), (cases, events, rate) = self._unpack(theta), self._pseudo
        return float(np.sum(cases * np.log(weights) + events * np.log(means) - rate * means))

    def m_step(self, theta: Vector, stats: Matrix) -> Vector:
        return _maximise(theta, stats, self._pseudo)

    def score(self, theta: Vector, stats: Matrix) -> Vector:
        return _score(theta, stats, self._pseudo)

    q_score = score

    def complete_information(self, theta: Vector) -> Matrix:
        """Takai (2020) misprints this in §2.2: per case it is 1/(π(1 − π)), π/α₁, (1 − π)/α₂."""
        return _complete_information(theta, self._total, self._pseudo)

    def q_information(self, theta: Vector, stats: Matrix) -> Matrix:
        return _curvature(theta, stats[_SIZE] + self._pseudo[0], stats[_TOTAL] + self._pseudo[1])

    def observed_information(self, theta: Vector, stats: Matrix) -> Matrix:
        """Louis (1982): the complete information, less the variance of the complete score."""
        posterior, complete, scores, _ = self._by_count(theta, self._counts)
        spread = (complete - scores[:, None]) * np.sqrt(self._cases[:, None] * posterior)[..., None]
        flat = spread.reshape(-1, len(theta))
        return self.q_information(theta, stats) - flat.T @ flat

    def fisher_information(self, theta: Vector) -> Matrix:
        means = self._unpack(theta)[1]
        reach = 10 * np.sqrt(means) + 30
        spans = zip(np.maximum(np.floor(means - reach), 0), means + reach, strict=True)
        support = np.unique(np.concatenate([np.arange(low, high) for low, high in spans]))
        _, _, scores, density = self._by_count(theta, support)
        prior = _curvature(theta, *(np.full_like(means, each) for each in self._pseudo[:2]))
        return self._total * (scores.T * density) @ scores + prior

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        return self._by_count(theta, self._counts)[2], self._cases

    @property
    def reported(self) -> list[str]:
        numbers = range(1, self._components + 1)
        return [f"{name}[{j}]" for name in ("weight", "mean") for j in numbers]

    def report(self, theta: Vector) -> Vector:
        return np.concatenate(self._unpack(theta))

    def canonical(self, theta: Vector) -> Vector:
        weights, means = self._unpack(theta)
        order = np.argsort(means, kind="stable")
        relabelled = np.concatenate([weights[order][:-1], means[order]])
        return relabelled if self.feasible(relabelled) else theta

    @property
    def observations(self) -> float:
        return self._total

    def _unpack(self, theta: Vector) -> tuple[Vector, Vector]:
        free = theta[: self._components - 1]
        return np.append(free, 1 - free.sum()), theta[self._components - 1 :]

    def _by_count(self, theta: Vector, counts: Vector) -> tuple[Matrix, Matrix, Matrix, Vector]:
        """By count: the posterior, each component's complete score, the score, the density."""
        weights, means = self._unpack(theta)
        k, y = self._components, counts[:, None]
        joint = np.log(weights) + y * np.log(means) - means - gammaln(y + 1)
        marginal = logsumexp(joint, axis=1)
        posterior = np.exp(joint - marginal[:, None])
        of_weights = np.vstack([np.diag(1 / weights[:-1]), np.full(k - 1, -1 / weights[-1])])
        complete = np.concatenate(
            [
                np.broadcast_to(of_weights, (len(y), k, k - 1)),
                (y / means - 1)[..., None] * np.eye(k),
            ],
            axis=2,
        )
        return posterior, complete, np.einsum("ij,ijk->ik", posterior, complete), np.exp(marginal)


@kernel
def _tabulate(counts: Vector, weights: Vector) -> tuple[int, int, Vector, Vector, float]:
    """The first bad row or -1, the empty rows, the distinct counts, their cases, −Σ log y!."""
    distinct, cases = np.empty(len(counts)), np.zeros(len(counts))
    bad, empty, size, constant = -1, 0, 0, 0.0
    places = {-1.0: -1}
    for row, count in enumerate(counts):
        if math.isnan(count):
            empty += 1
        elif count < 0 or count != math.floor(count):
            bad = row
            break
        elif weights[row] > 0:
            if count not in places:
                places[count], distinct[size] = size, count
                size += 1
            cases[places[count]] += weights[row]
    order = np.argsort(distinct[:size])
    for place in order:
        constant -= cases[place] * math.lgamma(distinct[place] + 1)
    return bad, empty, distinct[order], cases[order], constant


@kernel
def _weights(theta: Vector) -> Vector:
    k = (len(theta) + 1) // 2
    weights, total = np.empty(k), 0.0
    for j in range(k - 1):
        weights[j] = theta[j]
        total += theta[j]
    weights[k - 1] = 1 - total
    return weights


@kernel
def _sweep(theta: Vector, counts: Vector, cases: Vector) -> Matrix:
    offsets = _weights(theta)
    k = len(offsets)
    stats, slopes, joint = np.zeros((3, k)), np.empty(k), np.empty(k)
    for j in range(k):
        offsets[j], slopes[j] = math.log(offsets[j]) - theta[k - 1 + j], math.log(theta[k - 1 + j])
    for i, count in enumerate(counts):
        largest, total = -math.inf, 0.0
        for j in range(k):
            joint[j] = offsets[j] + count * slopes[j]
            largest = max(largest, joint[j])
        for j in range(k):
            joint[j] = math.exp(joint[j] - largest)
            total += joint[j]
        stats[_LOGLIK, 0] += cases[i] * (largest + math.log(total))
        for j in range(k):
            share = cases[i] * joint[j] / total
            stats[_SIZE, j] += share
            stats[_TOTAL, j] += share * count
    return stats


@kernel
def _maximise(theta: Vector, stats: Matrix, pseudo: Vector) -> Vector:
    """The M-step, held just inside the domain where a weight or a mean would round to zero."""
    k = stats.shape[1]
    update, total = np.empty(2 * k - 1), 0.0
    for j in range(k):
        total += stats[_SIZE, j] + pseudo[0]
    room = min(1.0, (1 - 1e-15 * k) * total / (total - stats[_SIZE, k - 1] - pseudo[0]))
    for j in range(k):
        if j < k - 1:
            update[j] = max(room * (stats[_SIZE, j] + pseudo[0]) / total, _SMALLEST)
        exposure = stats[_SIZE, j] + pseudo[2]
        mean = (stats[_TOTAL, j] + pseudo[1]) / exposure if exposure > 0 else theta[k - 1 + j]
        update[k - 1 + j] = max(mean, _SMALLEST)
    return update


@kernel
def _score(theta: Vector, stats: Matrix, pseudo: Vector) -> Vector:
    weights = _weights(theta)
    k = len(weights)
    score, last = np.empty(2 * k - 1), (stats[_SIZE, k - 1] + pseudo[0]) / weights[k - 1]
    for j in range(k):
        if j < k - 1:
            score[j] = (stats[_SIZE, j] + pseudo[0]) / weights[j] - last
        events = stats[_TOTAL, j] + pseudo[1]
        score[k - 1 + j] = events / theta[k - 1 + j] - stats[_SIZE, j] - pseudo[2]
    return score


@kernel
def _curvature(theta: Vector, sizes: Vector, totals: Vector) -> Matrix:
    """Minus the Hessian of Σⱼ sizeⱼ log πⱼ + totalⱼ log αⱼ."""
    weights = _weights(theta)
    k = len(weights)
    matrix = np.zeros((2 * k - 1, 2 * k - 1))
    for j in range(k):
        if j < k - 1:
            for i in range(k - 1):
                matrix[j, i] = sizes[k - 1] / weights[k - 1] / weights[k - 1]
            matrix[j, j] += sizes[j] / weights[j] / weights[j]
        matrix[k - 1 + j, k - 1 + j] = totals[j] / theta[k - 1 + j] / theta[k - 1 + j]
    return matrix


@kernel
def _complete_information(theta: Vector, cases: float, pseudo: Vector) -> Matrix:
    sizes = _weights(theta)
    k = len(sizes)
    totals = np.empty(k)
    for j in range(k):
        totals[j] = cases * sizes[j] * theta[k - 1 + j] + pseudo[1]
        sizes[j] = cases * sizes[j] + pseudo[0]
    return _curvature(theta, sizes, totals)
