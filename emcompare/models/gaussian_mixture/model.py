"""The Gaussian mixture's data, starts and capabilities."""

import math
import warnings
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.cluster.vq import kmeans2
from scipy.linalg import block_diag
from scipy.special import softmax

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import over_blocks
from emcompare.foundation.settings import AtLeastOne, Positive
from emcompare.models.base import Model
from emcompare.models.gaussian_mixture.compiled import sweep_block
from emcompare.models.shared.information import BlockDiagonal, Information
from emcompare.models.shared.moments import Moments, NormalInformation, NormalInverseWishart
from emcompare.models.shared.screening import (
    empty_component,
    read_vector,
    read_weights,
    require_full_rank,
    require_rows,
    typical_variances,
)
from emcompare.parameters.symmetric import collapsed_variable, positive_definite, triangle

_ROWS_PER_BLOCK = 32_768
_ROWS_CLUSTERED = 5000
_EMPTY = 1e-290
"""A component with fewer expected cases than this stays where it is."""


class GaussianPrior(NormalInverseWishart):
    """The same prior for every component, and a symmetric Dirichlet prior on the weights."""

    concentration: AtLeastOne = 1.0


class Pass(NamedTuple):
    loglik: float
    sizes: Vector
    components: list[Moments]


class GaussianMixture(Model[Pass]):
    """A mixture of k normal distributions. The complete data add each case's component.

    θ holds the first k − 1 weights, then each component's mean and covariance in turn.
    """

    multimodal = True

    def __init__(
        self,
        data: Dataset,
        components: Annotated[int, Field(ge=1, le=1000)] = 2,
        prior: GaussianPrior | None = None,
    ) -> None:
        super().__init__(data)
        values, self._weights, size = data.matrix(), data.weights, len(data.names)
        self._means, self._covariance = require_full_rank(data, values, self._weights)
        self._cases, self._typical = float(self._weights.sum()), typical_variances(values)
        need = components * (1 if prior else size + 1)
        require_rows(data, self._cases, need, f"a mixture of {components} in {size} dimensions")
        self._columns = np.ascontiguousarray(values.T)
        self._k, self._shape, self.prior = components, triangle(size), prior
        # The default scale gives each component a 1/k share of the data's volume.
        variances = np.diag(self._covariance) / components ** (2 / size)
        self._pseudo = prior.moments(self._means, variances) if prior else None
        self._pseudo_cases = prior.concentration - 1 if prior else 0.0
        self.parameters = [f"weight[{j}]" for j in range(1, components)]
        for j in range(1, components + 1):
            self.parameters += [f"mean[{j}][{name}]" for name in data.names]
            self.parameters += self._shape.names(f"covariance[{j}]", data.names)

    def start(
        self,
        weights: list[Positive] | None = None,
        means: list[list[float]] | list[float] | None = None,
        covariances: list[list[list[float]]] | list[float] | None = None,
    ) -> Vector:
        """By default, k-means clusters of the standardised data, with their pooled covariance."""
        shares, centres, spreads = self._clustered()
        for key, given in (("means", means), ("covariances", covariances)):
            if given is not None and len(given) != self._k:
                raise InputError(f"{key} should have one entry for each of {self._k} components")
        if weights is not None:
            shares = read_weights(weights, self._k)
        if means is not None:
            listed = [each if isinstance(each, list) else [each] for each in means]
            centres = np.array([read_vector("each mean", m, self._shape.size) for m in listed])
        if covariances is not None:
            nested = [each if isinstance(each, list) else [[each]] for each in covariances]
            spreads = np.array([self._shape.read("each covariance", each) for each in nested])
        return self._pack(shares, centres, spreads)

    def random_start(self, rng: np.random.Generator) -> Vector:
        rows = rng.choice(len(self._weights), self._k, p=self._weights / self._cases)
        jitter = rng.standard_normal((self._k, self._shape.size)) * np.sqrt(self._typical) / 10
        spreads = np.array([self._covariance] * self._k)
        return self._pack(np.full(self._k, 1 / self._k), self._columns.T[rows] + jitter, spreads)

    def feasible(self, theta: Vector) -> bool:
        weights, _, covariances = self._unpack(theta)
        return min(weights.tolist()) > 0 and all(map(positive_definite, covariances))

    def e_step(self, theta: Vector) -> Pass:
        means, whiteners, offsets = self._factorise(theta)

        def sweep(first: int, end: int) -> tuple[float, Matrix]:
            return sweep_block(self._columns, self._weights, first, end, means, whiteners, offsets)

        blocks = over_blocks(sweep, len(self._weights), _ROWS_PER_BLOCK)
        products = reduce(add, (block[1] for block in blocks))
        components = [
            Moments(mean, each[0, 0], each[0, 0], each[0, 1:], each[1:, 1:])
            for mean, each in zip(means, products, strict=True)
        ]
        if self._pseudo:
            components = [each.plus(self._pseudo) for each in components]
        loglik = math.fsum(block[0] for block in blocks)
        return Pass(loglik, products[:, 0, 0] + self._pseudo_cases, components)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def log_prior(self, theta: Vector) -> float:
        if not self._pseudo:
            return 0.0
        weights, means, covariances = self._unpack(theta)
        of_components = sum(map(self._pseudo.value, means, covariances))
        return self._pseudo_cases * np.log(weights).sum() + of_components

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """A component that collapses is kept barely feasible, for `degeneracy` to see."""
        _, means, covariances = (each.copy() for each in self._unpack(theta))
        for j, moments in enumerate(stats.components):
            if moments.weight > _EMPTY:
                means[j] = moments.best_mean()
                covariance = moments.best_covariance(means[j])
                if not positive_definite(covariance):
                    covariance += 1e-13 * np.diag(covariances[j].diagonal() + covariance.diagonal())
                covariances[j] = covariance
        sizes = np.maximum(stats.sizes, 1e-15 * self._cases)
        return self._pack(sizes / sizes.sum(), means, covariances)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        weights, means, covariances = self._unpack(theta)
        ratios = stats.sizes / weights
        gradients = map(Moments.gradient, stats.components, means, covariances)
        return np.concatenate([ratios[:-1] - ratios[-1], *gradients])

    q_score = score

    def complete_information(self, theta: Vector) -> Information:
        weights, _, covariances = self._unpack(theta)
        sizes = self._cases * weights
        count, weight = (self._pseudo.count, self._pseudo.weight) if self._pseudo else (0, 0)
        blocks = map(NormalInformation, covariances, sizes + count, sizes + weight)
        of_weights = _weight_information(weights, sizes + self._pseudo_cases)
        width = self._shape.size + self._shape.length
        return BlockDiagonal([(self._k - 1, of_weights), *((width, each) for each in blocks)])

    def q_information(self, theta: Vector, stats: Pass) -> Matrix:
        weights, means, covariances = self._unpack(theta)
        blocks = map(Moments.information, stats.components, means, covariances)
        return block_diag(_weight_information(weights, stats.sizes), *blocks)

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        """Louis (1982): the complete information, less the variance of the complete score."""
        information = self.q_information(theta, stats)
        for rows, posterior, complete in self._complete_scores(theta):
            spread = complete - np.einsum("ji,jik->ik", posterior, complete)
            spread *= np.sqrt(posterior * self._weights[rows])[:, :, None]
            flat = spread.reshape(-1, len(theta))
            information -= flat.T @ flat
        return information

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        chunks = self._complete_scores(theta)
        return np.vstack([np.einsum("ji,jik->ik", *chunk[1:]) for chunk in chunks]), self._weights

    @property
    def reported(self) -> list[str]:
        names = list(self.parameters)
        names.insert(self._k - 1, f"weight[{self._k}]")
        return names

    def report(self, theta: Vector) -> Vector:
        return np.concatenate([self._unpack(theta)[0], theta[self._k - 1 :]])

    def canonical(self, theta: Vector) -> Vector:
        weights, means, covariances = self._unpack(theta)
        order = np.argsort(means[:, 0], kind="stable")
        return self._pack(weights[order], means[order], covariances[order])

    def boundary(self, theta: Vector) -> str | None:
        return empty_component(self._cases * self._unpack(theta)[0])

    def degeneracy(self, theta: Vector) -> str | None:
        weights, _, covariances = self._unpack(theta)
        for cases, covariance in zip(self._cases * weights, covariances, strict=True):
            if collapsed_variable(covariance, self._typical) is not None:
                return (
                    f"a component has collapsed onto about {cases:.0f} of the rows, where the "
                    "likelihood is unbounded; try other starts, fewer components or a prior"
                )
        return None

    def _pack(self, weights: Vector, means: Matrix, covariances: Matrix) -> Vector:
        components = np.concatenate([means, self._shape.pack(covariances)], axis=1)
        return np.concatenate([weights[:-1], components.ravel()])

    def _unpack(self, theta: Vector) -> tuple[Vector, Matrix, Matrix]:
        free, components = theta[: self._k - 1].tolist(), theta[self._k - 1 :].reshape(self._k, -1)
        covariances = self._shape.unpack(components[:, self._shape.size :])
        weights = np.array([*free, 1 - sum(free)])
        return weights, components[:, : self._shape.size], covariances

    def _factorise(self, theta: Vector) -> tuple[Matrix, Matrix, Vector]:
        """The means, the inverse Cholesky factors, and log(weight × the density at the mean)."""
        weights, means, covariances = self._unpack(theta)
        factors = np.linalg.cholesky(covariances)
        volumes = np.log(factors.diagonal(axis1=1, axis2=2) * math.sqrt(2 * math.pi)).sum(axis=1)
        return means.copy(), np.linalg.inv(factors), np.log(weights) - volumes

    def _complete_scores(self, theta: Vector) -> Iterator[tuple[slice, Matrix, Matrix]]:
        """In chunks of rows: the posterior, and the complete score, by component and row."""
        k, shape, weights = self._k, self._shape, self._unpack(theta)[0]
        means, whiteners, offsets = self._factorise(theta)
        width, chunk = shape.size + shape.length, 1 + 10**6 // (k * len(theta))
        of_weights = np.vstack([np.diag(1 / weights[:-1]), np.full(k - 1, -1 / weights[-1])])
        for first in range(0, len(self._weights), chunk):
            rows = slice(first, first + chunk)
            white = (self._columns.T[rows] - means[:, None]) @ whiteners.swapaxes(1, 2)
            complete = np.zeros((k, white.shape[1], len(theta)))
            complete[:, :, : k - 1] = of_weights[:, None]
            for j, whitener in enumerate(whiteners):
                pulls, trace = white[j] @ whitener, shape.pack_gradient(whitener.T @ whitener)
                own = slice(k - 1 + j * width, k - 1 + (j + 1) * width)
                complete[j, :, own] = np.hstack([pulls, shape.outer_gradient(pulls) - trace / 2])
            yield rows, softmax(offsets[:, None] - (white**2).sum(axis=2) / 2, axis=0), complete

    def _clustered(self) -> tuple[Vector, Matrix, Matrix]:
        rng, deviations = np.random.default_rng(0), np.sqrt(np.diag(self._covariance))
        rows = self._columns.T
        if self.data.frequencies is not None or len(rows) > _ROWS_CLUSTERED:
            rows = rows[rng.choice(len(rows), _ROWS_CLUSTERED, p=self._weights / self._cases)]
        rows = (rows - self._means) / deviations
        with warnings.catch_warnings(action="ignore"):  # An empty cluster only loses the contest.
            trials = [kmeans2(rows, self._k, minit="++", seed=rng) for _ in range(10)]
        centres, labels = min(trials, key=lambda trial: np.square(rows - trial[0][trial[1]]).sum())
        residuals = (rows - centres[labels]) * deviations
        pooled = residuals.T @ residuals / len(rows) + 1e-6 * self._covariance
        sizes = np.bincount(labels, minlength=self._k) + 1
        return sizes / sizes.sum(), self._means + centres * deviations, np.array([pooled] * self._k)


def _weight_information(weights: Vector, sizes: Vector) -> Matrix:
    curvatures = sizes / weights**2
    return np.diag(curvatures[:-1]) + curvatures[-1]
