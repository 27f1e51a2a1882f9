"""Grouped rows, reduced once to a few numbers for each group, and a pass over those.

Stacks of small matrices keep the group on their last axis, so every operation runs along it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import pinv

from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import solve
from emcompare.parameters.symmetric import lower_root, triangle

_ROUNDING = 1e-12
"""A column of a group's Z is dependent if orthogonalising leaves under this share of its length."""


class Pass(NamedTuple):
    """ℓ and its derivatives. With r = y − Xβ, a group's rows have the variance V = ZDZᵀ + σ²I."""

    loglik: float
    fixed_score: Vector
    variance_score: float
    effect_scores: Matrix
    """Each group's u = ZᵀV⁻¹r. Its expected random effects are Du."""
    excesses: Matrix
    """Each group's uuᵀ − ZᵀV⁻¹Z, which is twice its gradient in D."""
    precisions: Matrix
    """V⁻¹ in each group's first q rows."""
    solved: Matrix
    """V⁻¹r in those rows."""


class Profile(NamedTuple):
    """ℓ maximised over β and σ², with the relative covariance D/σ² held fixed."""

    loglik: float
    fixed: Vector
    relative: Matrix
    variance: float
    log_determinant: float
    """That of V/σ², summed over the groups. It rises with the relative covariance."""


class Groups:
    """Each group's rows, rotated so that only the first q of them meet its q random effects.

    The other rows are plain regression data, and are pooled. A group with fewer than q
    independent rows is padded with zeros, which add nothing but a known multiple of log σ².
    """

    def __init__(self, columns: Matrix, effects: int, codes: Indices, weights: Vector) -> None:
        """`columns` holds Z, X and y as rows. The rotation is modified Gram-Schmidt."""
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        firsts, rest = sizes.cumsum() - sizes, columns.take(order, axis=1) * np.sqrt(weights[order])
        self.effects, self.count, self.cases = effects, len(sizes), float(weights.sum())
        self.fixed_products = rest[effects:-1] @ rest[effects:-1].T
        """XᵀX."""
        floors = _ROUNDING**2 * np.add.reduceat(rest[:effects] ** 2, firsts, axis=1)
        tops = np.zeros((effects, len(rest), self.count))
        for j in range(effects):
            squares = np.add.reduceat(rest[j] ** 2, firsts)
            unit = rest[j] / np.sqrt(np.where(squares > floors[j], squares, np.inf)).repeat(sizes)
            tops[j, j:] = np.add.reduceat(rest[j:] * unit, firsts, axis=1)
            rest[j:] -= tops[j, j:].repeat(sizes, axis=1) * unit
        self.random, self.outer = tops[:, :effects].copy(), tops[:, effects:].copy()
        """Z, and (X, y), in each group's first q rows."""
        self.inner = np.asarray(np.linalg.qr(rest[effects:].T, mode="r"))
        """(X, y) in the pooled rows."""
        self.spare = self.cases - np.count_nonzero(tops[range(effects), range(effects)])
        """How many rows were pooled: the degrees of freedom within groups, before X is fitted."""
        self.products = np.einsum("iag,ibg->abg", self.random, tops[:, :-1])
        """Each group's Zᵀ(Z, X)."""
        self._rest, self._firsts = rest[effects:], firsts
        self._cases_by_group = np.bincount(codes, weights)
        self._pooled = self.cases - effects * self.count
        self._identity = np.eye(effects)[:, :, None]

    def within_variance(self) -> float:
        """The residual variance if each group's effects were fixed."""
        x, y = self.inner[:, :-1], self.inner[:, -1]
        residuals = y - x @ pinv(x, atol=1e-10 * math.sqrt(self.cases)) @ y
        return float(residuals @ residuals / self.spare)

    def sweep(self, fixed: Vector, root: Matrix, variance: float) -> Pass:
        """A pass at β, D = root · rootᵀ and σ². It never inverts D, which may be singular."""
        combination = np.append(-fixed, 1.0)
        residuals, pooled = combination @ self.outer, self.inner.dot(combination)
        precisions, log_determinant = self._precisions(root, variance)
        solved = np.einsum("ijg,jg->ig", precisions, residuals)
        effect_scores = np.einsum("iag,ig->ag", self.random, solved)
        weighted = np.einsum("ijg,jag->iag", precisions, self.random)
        excesses = effect_scores[:, None] * effect_scores - np.einsum(
            "iag,ibg->abg", self.random, weighted
        )
        squares = pooled.dot(pooled) / variance
        deviance = log_determinant + np.vdot(residuals, solved) + squares
        deviance += self._pooled * np.log(variance) + self.cases * math.log(2 * math.pi)
        slope = (self.outer @ solved[..., None]).sum(axis=0)[:, 0] + pooled @ self.inner / variance
        of_variance = np.vdot(solved, solved) - precisions.trace().sum()
        of_variance += (squares - self._pooled) / variance
        return Pass(
            -deviance / 2, slope[:-1], of_variance / 2, effect_scores, excesses, precisions, solved
        )

    def profile(self, relative: Matrix) -> Profile:
        """Generalised least squares at this D/σ². It costs about as much as a pass."""
        precisions, log_determinant = self._precisions(lower_root(relative), 1.0)
        products = self._weighted_products(1.0, precisions)
        fixed = solve(products[:-1, :-1], products[:-1, -1])
        combination = np.append(-fixed, 1.0)
        residuals, pooled = combination @ self.outer, self.inner.dot(combination)
        squares = np.einsum("ig,ijg,jg->", residuals, precisions, residuals) + pooled.dot(pooled)
        variance = squares / self.cases
        deviance = log_determinant + self.cases * (np.log(2 * math.pi * variance) + 1)
        return Profile(-deviance / 2, fixed, relative, variance, log_determinant)

    def scores(self, fixed: Vector, variance: float, stats: Pass) -> Matrix:
        """Each group's share of the score, as rows."""
        combination, solved = np.append(-fixed, 1.0), stats.solved
        pooled = (
            np.add.reduceat(self._rest * (combination @ self._rest), self._firsts, axis=1)
            / variance
        )
        slopes = np.einsum("iag,ig->ag", self.outer, solved) + pooled
        spreads = triangle(self.effects).pack_gradient(stats.excesses.T)
        of_variance = (solved**2).sum(axis=0) - stats.precisions.trace()
        of_variance += (combination @ pooled - self._cases_by_group + self.effects) / variance
        return np.column_stack([slopes[:-1].T, spreads / 2, of_variance / 2])

    def information(self, fixed: Vector, variance: float, stats: Pass) -> Matrix:
        """Minus the Hessian of ℓ: Σ tr(V⁻¹ dV W dV) with W = V⁻¹rrᵀV⁻¹ − V⁻¹/2, and β's terms.

        Here dV = Z dD Zᵀ + dσ² I. The group is moved to the first axis, so that every sum over
        the groups is a matrix product.
        """
        z, x, precisions = (
            np.ascontiguousarray(np.moveaxis(each, -1, 0))
            for each in (self.random, self.outer[:, :-1], stats.precisions)
        )
        shape, u, solved = triangle(self.effects), stats.effect_scores.T, stats.solved.T
        weighted = precisions @ z
        twice_solved = (precisions @ solved[:, :, None])[:, :, 0]
        pooled = self.inner @ np.append(-fixed, 1.0)

        weights = z.swapaxes(1, 2) @ weighted
        of_spread = shape.trace_form(weights, u[:, :, None] * u[:, None] - weights / 2)
        both = u.T @ (twice_solved[:, None] @ z)[:, 0]
        both -= np.tensordot(weighted, weighted, ((0, 1), (0, 1))) / 2
        spread_variance = shape.pack_gradient((both + both.T) / 2)
        of_variance = np.vdot(solved, twice_solved) - np.vdot(precisions, precisions) / 2
        of_variance += (pooled @ pooled / variance - self._pooled / 2) / variance**2

        of_fixed = self._weighted_products(variance, stats.precisions)[:-1, :-1]
        cross = np.tensordot(x.swapaxes(1, 2) @ weighted, u, (0, 0))
        fixed_spread = shape.pack_gradient((cross + cross.swapaxes(1, 2)) / 2)
        fixed_variance = np.tensordot(twice_solved, x) + pooled @ self.inner[:, :-1] / variance**2
        return np.block(
            [
                [of_fixed, fixed_spread, fixed_variance[:, None]],
                [fixed_spread.T, of_spread, spread_variance[:, None]],
                [fixed_variance, spread_variance, of_variance],
            ]
        )

    def _weighted_products(self, variance: float, precisions: Matrix) -> Matrix:
        """(X, y)ᵀV⁻¹(X, y)."""
        weighted = np.einsum("ijg,jag->iga", precisions, self.outer)
        return (self.outer @ weighted).sum(axis=0) + self.inner.T @ self.inner / variance

    def _precisions(self, root: Matrix, variance: float) -> tuple[Matrix, float]:
        """Each group's V⁻¹, by Gauss-Jordan elimination, and the sum of log|V|."""
        loaded = root.T @ self.random
        matrices = np.einsum("iag,jag->ijg", loaded, loaded) + variance * self._identity
        pivots = np.empty((self.effects, self.count))
        for j in range(self.effects):
            pivots[j], column = matrices[j, j], matrices[:, j].copy()
            matrices[:, j] = self._identity[j]
            row = matrices[j] / pivots[j]
            matrices -= column[:, None] * row
            matrices[j] = row
        if not pivots.min() > 0:
            raise np.linalg.LinAlgError("a group's covariance is not positive definite")
        return matrices, float(np.log(pivots).sum())
