"""The factor model y = μ + Λz + e, with z standard normal and e normal with a diagonal Ψ."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import digamma

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Diagonal, Information, Structured
from emcompare.foundation.settings import Count, Name, Positive
from emcompare.models.factor.loadings import Pattern, alternatives, default_uniqueness
from emcompare.models.factor.sample import Pass, Sample
from emcompare.models.internal import PRODUCT, Work
from emcompare.models.normal import Normal
from emcompare.models.shared.incomplete import impute_residuals, mean_scores_by_pattern
from emcompare.models.shared.moments import LEAST_VARIANCE
from emcompare.models.shared.origin import LocatedModel
from emcompare.models.shared.screening import require_rows
from emcompare.parameters.blocks import Block, read_vector
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import collapsed_variable, invert

NamedFactors = Annotated[dict[Name, list[Name] | Literal["all"]], Field(min_length=1)]


class Factor(LocatedModel[Pass]):
    """Factor analysis, completed by the uncorrelated factors' scores (Rubin and Thayer 1982).

    `factors` is their number, or maps each one's name to the columns that it loads on, or to
    `all`. Its other loadings are fixed at zero. θ is in units of the columns' standard deviations.
    """

    unitless = True
    multimodal = True
    report_is_linear = True

    def __init__(self, data: Dataset, factors: Count | NamedFactors = 1) -> None:
        super().__init__(data)
        self._sample = sample = Sample(data)
        self._pattern = pattern = Pattern(data, factors)
        self._free, self.notes, self.rows_swept = pattern.free, sample.notes, sample.rows_swept
        if sample.wide:
            # Any n columns of n rows are collinear, and k factors can fit k + 1 of those exactly.
            count, rows = len(pattern.names), min(sample.cases, sample.used.sum())
            require_rows(data, rows, count + 2, f"a model of {count} factor{'s' * (count > 1)}")
        self.structure = Structure(
            Block("mean", data.names),
            Block("loading", pattern.labels),
            Block("uniqueness", data.names, "positive"),
        )
        units = sample.units
        self._units = self._pack(units, units[:, None] * pattern.free, units**2)
        self.report_origin = np.append(sample.centres, np.zeros(self.structure.size - len(units)))
        means, loadings, variances = self._unpack(np.arange(1.0, self.structure.size + 1))
        self._places = np.column_stack([means, loadings, variances]).astype(np.intp) - 1
        """For each column, where its parameters lie in θ: −1 for a loading fixed at zero."""
        self._identity = np.eye(len(pattern.names) + 1)

    def start(
        self,
        mean: list[float] | None = None,
        loadings: list[list[float]] | None = None,
        uniqueness: list[Positive] | None = None,
    ) -> Vector:
        """By default, ψⱼ = (1 − k/2p) / (S⁻¹)ⱼⱼ (Jöreskog 1963), and the best loadings given that.

        `loadings` has a row for each column of the data.
        """
        sample, (size, count) = self._sample, self._free.shape
        centre = sample.mean
        if mean is not None:
            centre = (read_vector("mean", mean, size) - sample.centres) / sample.units
        unique = default_uniqueness(sample, count)
        if uniqueness is not None:
            unique = read_vector("uniqueness", uniqueness, size) / sample.units**2
        if loadings is None:
            axes = self._pattern.principal_axes(sample.covariance, unique)
            return self._pack(centre, axes, unique)
        given = Block("loadings", (size, count)).read("loadings", loadings)
        for j, k in np.argwhere((given != 0) & ~self._free):
            column, factor = self.data.names[j], self._pattern.names[k]
            raise InputError(f"loadings: that of {column!r} on factor {factor} is fixed at zero")
        return self._pack(centre, given / sample.units[:, None], unique)

    def random_start(self, rng: np.random.Generator) -> Vector:
        """The factors explain a random share of each variance, in a random direction."""
        variances = self._sample.covariance.diagonal()
        shares = rng.uniform(0.1, 0.9, len(variances))
        spreads = np.sqrt(shares * variances / self._free.sum(axis=1).clip(1))
        loadings = rng.standard_normal(self._free.shape) * spreads[:, None]
        return self._pack(self._sample.mean, loadings, (1 - shares) * variances)

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        sample, loadings = self._sample, self._unpack(theta)[1]
        return (
            self._pack(sample.mean, *each)
            for each in alternatives(sample, self._pattern, loadings, rng)
        )

    def work(self) -> Work:
        columns = len(self.data.names)
        of_pass = (self.rows_swept + columns) * columns * (5 + columns * PRODUCT)
        return Work(of_pass, 20 * len(self.parameters) ** 2)

    def e_step(self, theta: Vector) -> Pass:
        """Σ is inverted directly, since Woodbury's identity would divide by a uniqueness of 0."""
        return self._sample.sweep(*self._moments(theta))

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def score(self, theta: Vector, stats: Pass) -> Vector:
        moves = stats.excess.dot(self._unpack(theta)[1])
        return self._sample.cases * self._pack(stats.mean_score, moves, stats.excess.diagonal() / 2)

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        return self._pack(*self._regress(theta, stats)[:3])

    def px_step(self, theta: Vector, stats: Pass) -> Vector:
        """The factors get a mean and a covariance of their own (Liu, Rubin and Wu 1998).

        Where loadings are fixed at zero it is diagonal, since any other would fill them in.
        """
        mean, loadings, uniqueness, products = self._regress(theta, stats)
        centre = products[0, 1:]
        spread = products[1:, 1:] - centre[:, None] * centre
        spread = np.diag(spread.diagonal()) if self._pattern.restricted else spread
        root = np.linalg.cholesky(spread)
        return self._pack(mean + loadings.dot(centre), loadings.dot(root), uniqueness)

    def complete_information(self, theta: Vector) -> Information:
        unique = self._unpack(theta)[2]
        variances = self._pack(unique, unique[:, None] * self._free, 2 * unique**2)
        return Diagonal(variances / self._sample.cases)

    def q_information(self, theta: Vector, stats: Pass) -> Information:
        _, loadings, unique = self._unpack(theta)
        (error_products, products), unique = (
            self._products(loadings, stats),
            unique.clip(LEAST_VARIANCE),
        )
        blocks = np.empty((len(unique), len(products) + 1, len(products) + 1))
        blocks[:, :-1, :-1], blocks[:, :-1, -1], blocks[:, -1, :-1] = (
            products,
            error_products,
            error_products,
        )
        blocks[:, -1, -1] = 1 / (2 * unique) + stats.excess.diagonal()
        return _ColumnBlocks(blocks * (self._sample.cases / unique)[:, None, None], self._places)

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        """n tr(K dΣ W dΣ) − ½ n tr(E d²Σ) and the mean's terms, for K = Σ⁻¹ and W = E + K/2."""
        loadings, (rows, factors) = self._unpack(theta)[1], np.nonzero(self._free)
        precision, mean_score, excess = (
            invert(self._moments(theta)[1])[0],
            stats.mean_score,
            stats.excess,
        )
        # Each parameter of Σ moves it by e vᵀ + v eᵀ, for a unit vector e and a column v of these.
        size, count = loadings.shape
        vectors = np.hstack([loadings, np.eye(size) / 2])
        e, v = np.append(rows, range(size)), np.append(factors, range(count, count + size))
        spread = excess + precision / 2
        kv, wv = precision @ vectors, spread @ vectors
        crossed = kv[e][:, v] * wv[e][:, v].T
        second = crossed + crossed.T + precision[e][:, e] * (vectors.T @ wv)[v][:, v]
        second += spread[e][:, e] * (vectors.T @ kv)[v][:, v]
        second[: len(rows), : len(rows)] -= excess[rows][:, rows] * (factors[:, None] == factors)
        mixed = precision[:, e] * (mean_score @ vectors)[v] + kv[:, v] * mean_score[e]
        return self._sample.cases * np.block([[precision, mixed], [mixed.T, second]])

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        loadings, used = self._unpack(theta)[1], self._sample.used
        (mean, covariance), scores = self._moments(theta), np.empty((len(used), len(theta)))
        for rows, of_mean, precision in mean_scores_by_pattern(
            self._sample.values - mean, covariance
        ):
            moves = of_mean[:, :, None] * (of_mean @ loadings)[:, None] - precision @ loadings
            spreads = (of_mean**2 - precision.diagonal()) / 2
            scores[rows] = np.hstack([of_mean, moves[:, self._free], spreads])
        return scores[used], self.data.weights[used]

    def centred_report(self, theta: Vector) -> Vector:
        return self._units * theta

    def canonical(self, theta: Vector) -> Vector:
        mean, loadings, uniqueness = self._unpack(theta)
        return self._pack(mean, self._pattern.canonical(loadings, uniqueness), uniqueness)

    def aligned_with(self, theta: Vector, reference: Vector) -> Vector:
        mean, loadings, uniqueness = self._unpack(theta)
        rotated = self._pattern.rotated_towards(loadings, self._unpack(reference)[1])
        return self._pack(mean, rotated, uniqueness)

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """Each row's expected factors, which are Thomson's regression scores."""
        (mean, covariance), values = self._moments(theta), self._sample.values
        scores = impute_residuals(values - mean, covariance)[1] @ self._unpack(theta)[1]
        scores[np.isnan(values).all(axis=1)] = np.nan
        return {f"factor[{name}]": scores[:, k] for k, name in enumerate(self._pattern.names)}

    def degeneracy(self, theta: Vector) -> str | None:
        """The likelihood is bounded if the rows are complete and outnumber the columns."""
        if self._sample.complete and not self._sample.wide:
            return None
        column = collapsed_variable(self._moments(theta)[1], self._sample.covariance.diagonal())
        if column is None:
            return None
        return (
            f"the variance of {self.data.names[column]!r} given the other columns is going to "
            "zero: too few rows observe them together, so use fewer factors"
        )

    def why_flat(self) -> str | None:
        return "the loadings can rotate" if self._pattern.rotations else None

    def saturated_model(self) -> Normal | None:
        """With no more rows than columns, the unrestricted normal has no maximum."""
        return None if self._sample.wide else Normal(self.data)

    def expected_deviance(self, theta: Vector, df: int) -> float:
        """Bartlett's (1950) correction, without its expansion in columns / rows.

        Each factor uses up a column and a row, and what remains is a test of independence, whose
        mean is known exactly. A pair of columns counts only the rows in which both are observed.
        """
        sample, (size, factors) = self._sample, self._free.shape
        cases = sample.cases * np.mean(~np.isnan(sample.values[sample.used])) ** 2
        columns = max(size - factors, 2)
        halves = (cases - 1 - factors - np.arange(columns)) / 2
        if halves[-1] <= 0:
            return math.inf
        of_independence = cases * np.sum(digamma(halves[0]) - digamma(halves))
        return float(df * of_independence / math.comb(columns, 2))

    @cached_property
    def observations(self) -> float:
        return self._sample.cases

    @cached_property
    def dimension(self) -> int:
        return self.structure.dimension - self._pattern.rotations

    @property
    def capabilities(self) -> frozenset[str]:
        return super().capabilities - (set() if self._sample.complete else {"observed_information"})

    def _regress(self, theta: Vector, stats: Pass) -> tuple[Vector, Matrix, Vector, Matrix]:
        """μ, Λ and Ψ from each column's regression on x = (1, its factors); and the mean of xxᵀ.

        The error e is regressed, with E(e x) = ψ · `error_products` and E(e²) = ψ + ψ² · `excess`.
        So every change is a multiple of ψ, and stays accurate as ψ goes to zero.
        """
        mean, loadings, unique = self._unpack(theta)
        error_products, products = self._products(loadings, stats)
        if self._pattern.restricted:
            used = self._places[:, :-1] >= 0
            systems = np.where(used[:, :, None] & used[:, None], products, self._identity)
            slopes = np.linalg.solve(systems, (error_products * used)[..., None])[..., 0]
        else:
            slopes = error_products.dot(invert(products)[0])
        growth = stats.excess.diagonal() - (slopes * error_products).sum(axis=1)
        steps = unique[:, None] * slopes
        return mean + steps[:, 0], loadings + steps[:, 1:], unique * (1 + unique * growth), products

    def _products(self, loadings: Matrix, stats: Pass) -> tuple[Matrix, Matrix]:
        """With x = (1, z), the means of each column's E(e x) / ψ, and of E(xxᵀ)."""
        error_products = np.concatenate(
            [stats.mean_score[:, None], stats.excess.dot(loadings)], axis=1
        )
        products = self._identity.copy()
        products[1:] += loadings.T.dot(error_products)
        products[0, 1:] = products[1:, 0]
        return error_products, products

    def _moments(self, theta: Vector) -> tuple[Vector, Matrix]:
        """μ and Σ = ΛΛᵀ + Ψ."""
        mean, loadings, uniqueness = self._unpack(theta)
        covariance = loadings.dot(loadings.T)
        covariance.flat[:: len(mean) + 1] += uniqueness
        return mean, covariance

    def _pack(self, mean: Vector, loadings: Matrix, uniqueness: Vector) -> Vector:
        return np.concatenate([mean, loadings[self._free], uniqueness])

    def _unpack(self, theta: Vector) -> tuple[Vector, Matrix, Vector]:
        size = len(self._free)
        return theta[:size], self._pattern.matrix(theta[size:-size]), theta[-size:]


class _ColumnBlocks(Structured):
    """The Hessian of Q, which has a block for each column, since their regressions are separate.

    `places` gives the places in θ of each block's rows, or −1 for a fixed loading.
    """

    def __init__(self, blocks: Matrix, places: Indices) -> None:
        self._places, self._free = places, places >= 0
        pairs = self._free[:, :, None] & self._free[:, None]
        self._blocks = np.where(pairs, blocks, np.eye(places.shape[1]))

    def solve(self, vector: Vector) -> Vector:
        whiteners = np.linalg.inv(np.linalg.cholesky(self._blocks))
        return self._apply(whiteners.swapaxes(1, 2) @ whiteners, vector[None])[0]

    def times(self, rows: Matrix) -> Matrix:
        return self._apply(self._blocks, rows)

    def dense(self) -> Matrix:
        return self.times(np.eye(int(self._free.sum())))

    def _apply(self, blocks: Matrix, rows: Matrix) -> Matrix:
        products = np.empty(rows.shape)
        products.T[self._places[self._free]] = (blocks @ rows.T[self._places])[self._free]
        return products
