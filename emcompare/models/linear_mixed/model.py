"""The model y = Xβ + Zb + e, where each group's b is normal(0, D) and e is normal(0, σ²I)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import BlockDiagonal, Diagonal, Information, solve
from emcompare.foundation.settings import Name, Positive
from emcompare.models.internal import PRODUCT, GroupCount, Work
from emcompare.models.linear_mixed.design import Design
from emcompare.models.linear_mixed.groups import Pass
from emcompare.models.linear_mixed.starts import candidate_starts
from emcompare.models.shared.moments import NormalInformation, with_ridge
from emcompare.models.shared.origin import LocatedModel
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import invert, lower_root, triangle


class LinearMixed(LocatedModel[Pass]):
    """A regression with a random intercept and `slopes` for each group (Laird and Ware 1982).

    It is fitted by maximum likelihood, not REML. By default, the `predictors` are all the other
    columns. θ refers to the standardised, orthogonal columns of `Design`, and not to the user's.
    """

    unitless = True
    multimodal = scans_for_maxima = True
    report_is_linear = True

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
        self.rows_swept = design.groups.count * design.groups.effects
        self._effects = ["intercept", *design.slopes]
        self.structure = Structure(
            Block("", ["intercept", *(f"coefficient[{name}]" for name in design.predictors)]),
            Block("covariance", (self._effects, self._effects), "covariance"),
            Block("residual_variance", (), "positive", strict=True),
        )
        self.report_origin = self.structure.pack(design.origin, 0 * design.random_map, 0.0)

    def start(
        self,
        coefficients: list[float] | None = None,
        covariance: list[list[float]] | None = None,
        residual_variance: Positive | None = None,
    ) -> Vector:
        """By default σ² is the variance within groups, and the random effects share what is left.

        The `coefficients`, intercept first, are then those of generalised least squares.
        """
        design, groups = self._design, self._groups
        means, spreads, _ = self.structure.blocks
        # With no more rows than random effects in any group, σ² starts at half the total variance.
        variance = groups.within_variance() if groups.spare >= 1 else 0.5
        if residual_variance is not None:
            variance = residual_variance / design.unit**2
        spread = np.eye(groups.effects) * max(1 - variance, variance / 10) / groups.effects
        if covariance is not None:
            root = lower_root(spreads.read("covariance", covariance))
            root = solve_triangular(design.random_map, root)
            spread = root @ root.T
        if coefficients is not None:
            given = means.read("coefficients (the intercept first)", coefficients)
            fixed = solve_triangular(design.fixed_map, given - design.origin)
        else:
            fixed = groups.profile(spread / variance).fixed
        return self.structure.pack(fixed, spread, variance)

    def random_start(self, rng: np.random.Generator) -> Vector:
        size, effects = len(self._design.origin), self._groups.effects
        root = rng.standard_normal((effects, 2 * effects + 2)) / (2 * effects)
        fixed = rng.standard_normal(size) / (2 * math.sqrt(size))
        return self.structure.pack(fixed, root @ root.T, rng.uniform(0.1, 1.5))

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        _, covariance, variance = self.structure.unpack(theta)
        for each in candidate_starts(self._groups, covariance / variance, rng):
            yield self.structure.pack(each.fixed, each.relative * each.variance, each.variance)

    def work(self) -> Work:
        groups, size = self._groups, len(self.parameters)
        of_pass = groups.count * groups.effects * (3 * groups.effects**2 + 10 * len(groups.inner))
        return Work(of_pass, of_pass + (groups.count * PRODUCT + 20) * size**2)

    def e_step(self, theta: Vector) -> Pass:
        return self._groups.sweep(*self._factored(theta))

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik - self._groups.cases * math.log(self._design.unit)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        spread = stats.excesses.sum(axis=-1) / 2
        return self.structure.gradient(theta, stats.fixed_score, spread, stats.variance_score)

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """D is the mean of E(bbᵀ), and y − Zb is regressed on X.

        This is EM proper. Laird and Ware take β from generalised least squares, which is ECME.
        """
        (fixed, root, _), groups = self._factored(theta), self._groups
        second = np.eye(len(root)) + root.T @ stats.excesses.sum(axis=-1) @ root / groups.count
        step, variance = self._regress(theta, stats, groups.fixed_products, stats.fixed_score)
        return self.structure.pack(fixed + step, root @ second @ root.T, variance)

    def px_step(self, theta: Vector, stats: Pass) -> Vector:
        """With b = Lc, y is regressed on X and Z ⊗ c for both β and L (Liu, Rubin and Wu 1998)."""
        (fixed, root, _), groups = self._factored(theta), self._groups
        size, q = len(fixed), groups.effects
        means = root.T @ stats.effect_scores
        seconds = np.eye(q)[..., None] + np.tensordot(root, root.T @ stats.excesses, (0, 0))
        random = np.tensordot(groups.products[:, :q], seconds, (2, 2)).swapaxes(1, 2)
        mixed = (groups.products[:, q:] @ means.T).swapaxes(0, 1).reshape(size, -1)
        products = np.block([[groups.fixed_products, mixed], [mixed.T, random.reshape(q * q, -1)]])
        gradient = np.append(stats.fixed_score, stats.excesses.sum(axis=-1) @ root)
        step, variance = self._regress(theta, stats, products, gradient)
        root = root + step[size:].reshape(q, q)
        return self.structure.pack(fixed + step[:size], root @ seconds.mean(-1) @ root.T, variance)

    def complete_information(self, theta: Vector) -> Information:
        (fixed, covariance, _), groups = self.structure.unpack(theta), self._groups
        random = NormalInformation(with_ridge(covariance), groups.count, None)
        return BlockDiagonal(
            [
                (len(fixed), groups.fixed_products / theta[-1]),
                (len(theta) - len(fixed) - 1, random),
                (1, Diagonal(2 * theta[-1:] ** 2 / groups.cases)),
            ]
        )

    def q_information(self, theta: Vector, stats: Pass) -> Matrix:
        (fixed, covariance, variance), groups = self.structure.unpack(theta), self._groups
        precision = invert(with_ridge(covariance))[0]
        spread = groups.count * precision / 2 + stats.excesses.sum(axis=-1)
        information = block_diag(
            groups.fixed_products / variance,
            triangle(groups.effects).trace_form(precision, spread),
            (groups.cases / (2 * variance) + 2 * stats.variance_score) / variance,
        )
        information[-1, : len(fixed)] = information[: len(fixed), -1] = stats.fixed_score / variance
        return information

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        return self._groups.information(self._factored(theta)[0], theta[-1], stats)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        """A group is a case, so the sandwich's errors are robust to any correlation within it."""
        scores = self._groups.scores(self._factored(theta)[0], theta[-1], self.e_step(theta))
        return scores, np.ones(len(scores))

    def centred_report(self, theta: Vector) -> Vector:
        (fixed, covariance, variance), design = self.structure.unpack(theta), self._design
        return self.structure.pack(
            design.fixed_map @ fixed,
            design.random_map @ covariance @ design.random_map.T,
            design.unit**2 * variance,
        )

    def latent_columns(self, theta: Vector) -> dict[str, Any]:
        """A row for each group, with its expected random effects."""
        design, covariance = self._design, self.structure.unpack(theta)[1]
        effects = design.random_map @ covariance @ self.e_step(theta).effect_scores
        names = (f"effect[{name}]" for name in self._effects)
        return {design.group: design.levels, **dict(zip(names, effects, strict=True))}

    def independent_groups(self) -> GroupCount:
        return GroupCount(self._groups.count, "groups")

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole groups, drawn with replacement."""
        return self._design.resample(rng)

    @cached_property
    def observations(self) -> float:
        """The rows that were used, which is also what lme4's BIC counts."""
        return self._groups.cases

    def _regress(
        self, theta: Vector, stats: Pass, products: Matrix, gradient: Vector
    ) -> tuple[Vector, float]:
        """Regress the errors e on some x, given Σ E(xxᵀ) and Σ E(xe) / σ²: the slopes, and σ²."""
        variance, slopes = theta[-1], solve(products, gradient)
        growth = (2 * stats.variance_score - slopes.dot(gradient)) / self._groups.cases
        return variance * slopes, variance * (1 + variance * growth)

    def _factored(self, theta: Vector) -> tuple[Vector, Matrix, float]:
        """β, a root L of D = LLᵀ, and σ²."""
        fixed, covariance, _ = self.structure.unpack(theta)
        return fixed, lower_root(covariance), theta[-1]
