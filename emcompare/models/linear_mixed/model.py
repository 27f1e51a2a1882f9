"""The model y = Xβ + Zb + e, where each group's b is normal(0, D) and e is normal(0, σ²I)."""

import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Name, Positive
from emcompare.models.base import Model
from emcompare.models.linear_mixed.design import Design
from emcompare.models.linear_mixed.groups import Pass
from emcompare.models.shared.information import BlockDiagonal, Diagonal, Information, solve
from emcompare.models.shared.moments import NormalInformation
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import triangle


class LinearMixed(Model[Pass]):
    """A regression with a random intercept and `slopes` for each group (Laird and Ware 1982).

    It is fitted by maximum likelihood, not REML. By default, the `predictors` are all the other
    columns. θ is in the standard coordinates of the design.
    """

    unitless = True

    def __init__(
        self,
        data: Dataset,
        response: Name,
        group: Name,
        predictors: list[Name] | None = None,
        slopes: list[Name] | None = None,
    ) -> None:
        super().__init__(data)
        self._design = design = Design(data, response, group, predictors, slopes or [])
        self._groups, self.notes = design.groups, design.notes
        self._effects = ["intercept", *design.slopes]
        self.structure = Structure(
            Block("", ["intercept", *(f"coefficient[{name}]" for name in design.predictors)]),
            Block("covariance", (self._effects, self._effects), "covariance"),
            Block("residual_variance", (), "positive", strict=True),
        )

    def start(
        self,
        coefficients: list[float] | None = None,
        covariance: list[list[float]] | None = None,
        residual_variance: Positive | None = None,
    ) -> Vector:
        """By default σ² is the variance within groups, and the random effects share the rest.

        The `coefficients`, intercept first, are then those of generalised least squares.
        """
        design, groups = self._design, self._groups
        means, spreads, _ = self.structure.blocks
        variance = groups.within_variance()
        if residual_variance is not None:
            variance = residual_variance / design.unit**2
        spread = np.eye(groups.effects) * max(1 - variance, variance / 10) / groups.effects
        if covariance is not None:
            root = solve_triangular(
                design.random_map, _root(spreads.read("covariance", covariance))
            )
            spread = root @ root.T
        if coefficients is not None:
            given = means.read("coefficients (the intercept first)", coefficients)
            fixed = solve_triangular(design.fixed_map, given - design.origin)
        else:
            products = self._weighted_products(
                groups.precisions(_root(spread), variance)[0], variance
            )
            fixed = solve(products[:-1, :-1], products[:-1, -1])
        return self.structure.pack(fixed, spread, variance)

    def random_start(self, rng: np.random.Generator) -> Vector:
        size, effects = len(self._design.origin), self._groups.effects
        root = rng.standard_normal((effects, 2 * effects + 2)) / (2 * effects)
        fixed = rng.standard_normal(size) / (2 * math.sqrt(size))
        return self.structure.pack(fixed, root @ root.T, rng.uniform(0.1, 1.5))

    def e_step(self, theta: Vector) -> Pass:
        fixed, covariance, _ = self.structure.unpack(theta)
        return self._groups.sweep(fixed, _root(covariance), theta[-1])

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik - self._groups.cases * math.log(self._design.unit)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        spread = stats.excesses.sum(axis=-1) / 2
        return self.structure.gradient(theta, stats.fixed_score, spread, stats.variance_score)

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """D is the mean of E(bbᵀ), and y − Zb is regressed on X.

        This is EM proper. Laird and Ware take β from generalised least squares, which is ECME.
        """
        fixed, covariance, _ = self.structure.unpack(theta)
        root = _root(covariance)
        second = (
            np.eye(len(root)) + root.T @ stats.excesses.sum(axis=-1) @ root / self._groups.count
        )
        step, variance = self._regress(theta, stats, self._groups.fixed_products, stats.fixed_score)
        return self.structure.pack(fixed + step, root @ second @ root.T, variance)

    def px_step(self, theta: Vector, stats: Pass) -> Vector:
        """With b = Lc, y is regressed on X and Z ⊗ c for both β and L (Liu, Rubin and Wu 1998)."""
        (fixed, covariance, _), groups = self.structure.unpack(theta), self._groups
        root, size, q = _root(covariance), len(fixed), groups.effects
        means = root.T @ stats.pulls
        seconds = np.eye(q)[..., None] + np.tensordot(root, root.T @ stats.excesses, (0, 0))
        random = np.tensordot(groups.products[:, :q], seconds, (2, 2)).swapaxes(1, 2)
        mixed = (groups.products[:, q:] @ means.T).swapaxes(0, 1).reshape(size, -1)
        products = np.block([[groups.fixed_products, mixed], [mixed.T, random.reshape(q * q, -1)]])
        pulls = np.append(stats.fixed_score, stats.excesses.sum(axis=-1) @ root)
        step, variance = self._regress(theta, stats, products, pulls)
        root = root + step[size:].reshape(q, q)
        return self.structure.pack(fixed + step[:size], root @ seconds.mean(-1) @ root.T, variance)

    def complete_information(self, theta: Vector) -> Information:
        (fixed, covariance, _), groups = self.structure.unpack(theta), self._groups
        random = NormalInformation(_definite(covariance), groups.count, None)
        return BlockDiagonal(
            [
                (len(fixed), groups.fixed_products / theta[-1]),
                (len(theta) - len(fixed) - 1, random),
                (1, Diagonal(2 * theta[-1:] ** 2 / groups.cases)),
            ]
        )

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        """The errors count as q more random effects, with the design I and the covariance σ²I."""
        (fixed, covariance, variance), groups = self.structure.unpack(theta), self._groups
        q, line = groups.effects, np.append(-fixed, 1.0)
        precisions = groups.precisions(_root(covariance), theta[-1])[0]
        errors = np.broadcast_to(np.eye(q)[..., None], groups.random.shape)
        design = np.concatenate([groups.random, errors], axis=1)
        weighted = np.einsum("ijg,jag->iag", precisions, design)
        weights = np.einsum("iag,ibg->gab", design, weighted)
        pulls = np.einsum("iag,ig->ga", weighted, line @ groups.outer)
        shape, own = triangle(2 * q), triangle(q).length
        tied = np.eye(shape.length, own + 1)
        tied[own:, -1] = (shape.rows == shape.columns)[own:]
        spread = shape.trace_form(weights, pulls[:, :, None] * pulls[:, None] - weights / 2)
        cross = (groups.outer[:, None, :-1] @ (weighted[..., None] * pulls)).sum(axis=0)
        cross = cross.swapaxes(0, 1)
        spread = tied.T @ spread @ tied
        mixed = shape.pack_gradient((cross + cross.swapaxes(1, 2)) / 2) @ tied
        pooled = groups.inner @ line / variance
        mixed[:, -1] += pooled @ groups.inner[:, :-1] / variance
        spread[-1, -1] += (
            pooled @ pooled - (groups.cases - q * groups.count) / variance / 2
        ) / variance
        products = self._weighted_products(precisions, theta[-1])[:-1, :-1]
        return np.block([[products, mixed], [mixed.T, spread]])

    def report(self, theta: Vector) -> Vector:
        (fixed, covariance, variance), design = self.structure.unpack(theta), self._design
        return self.structure.pack(
            design.origin + design.fixed_map @ fixed,
            design.random_map @ covariance @ design.random_map.T,
            design.unit**2 * variance,
        )

    def latent_columns(self, theta: Vector) -> dict[str, Any]:
        """A row for each group, with its expected random effects."""
        design, covariance = self._design, self.structure.unpack(theta)[1]
        effects = design.random_map @ covariance @ self.e_step(theta).pulls
        names = (f"effect[{name}]" for name in self._effects)
        return {design.group: design.levels, **dict(zip(names, effects, strict=True))}

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole groups, drawn with replacement."""
        return self._design.resample(rng)

    @property
    def observations(self) -> float:
        """The rows that were used, which is also what lme4's BIC counts."""
        return self._groups.cases

    def _regress(
        self, theta: Vector, stats: Pass, products: Matrix, pulls: Vector
    ) -> tuple[Vector, float]:
        """Regress the errors e on some x, given Σ E(xxᵀ) and Σ E(xe) / σ²: the slopes, and σ²."""
        variance, slopes = theta[-1], solve(products, pulls)
        growth = (2 * stats.variance_score - slopes.dot(pulls)) / self._groups.cases
        return variance * slopes, variance * (1 + variance * growth)

    def _weighted_products(self, precisions: Matrix, variance: float) -> Matrix:
        """(X, y)ᵀV⁻¹(X, y)."""
        outer, inner = self._groups.outer, self._groups.inner
        weighted = np.einsum("ijg,jag->iga", precisions, outer)
        return (outer @ weighted).sum(axis=0) + inner.T @ inner / variance


def _definite(covariance: Matrix) -> Matrix:
    """D, raised by no more than its rounding so that it has an inverse."""
    return covariance + np.diag(2e-14 * covariance.diagonal() + 1e-75)


def _root(covariance: Matrix) -> Matrix:
    """A Cholesky factor of D, singular or not."""
    root, failure = dpotrf(covariance, lower=True)
    return np.linalg.cholesky(_definite(covariance)) if failure else root
