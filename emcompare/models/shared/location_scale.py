"""What the normal and t models share: a mean, a symmetric matrix, and a normal Q-function."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Information
from emcompare.models.internal import PRODUCT, Work
from emcompare.models.shared import compiled
from emcompare.models.shared.incomplete import IncompleteSample, impute_residuals, unpaired_notes
from emcompare.models.shared.moments import Moments, NormalInformation
from emcompare.models.shared.origin import LocatedModel, choose_origin
from emcompare.models.shared.screening import left_out, require_rows, require_variation
from emcompare.parameters.blocks import Block, read_vector
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import NEARLY_COLLAPSED, collapsed_variable, invert, triangle

_MOST_FOR_LOOPS = 16
"""Up to this many variables, compiled loops are quicker than calls to LAPACK."""
_SAFE_LOG_SHARE = math.log(1e-10)
"""Ten times the share of variance at which `collapsed_variable` reports a collapse, as a log."""


@dataclass(slots=True)
class Pass:
    """What one E-step yields."""

    theta: Vector
    precision: Matrix
    products: Matrix
    """Σ w (1, r)(1, r)ᵀ, for the residuals r with their missing cells filled in."""
    uncertainty: Matrix
    """The summed conditional covariances of the missing cells."""
    update: Vector
    """M(θ), if there is no prior."""
    excess: Vector
    """The first and second moments, less their expectations under θ."""
    loglik: float


class LocationScale(LocatedModel[Pass]):
    """θ holds the mean, unless it is fixed at zero, then the lower triangle of the matrix.

    The mean, like every location below, is measured from `_origin`.
    """

    _means: Vector
    _covariance: Matrix
    """The default start, which also sets the scale of random ones."""
    _typical: Vector
    """Each variable's usual variance, against which a collapse is judged."""
    _pseudo: Moments | None = None
    """The prior, as pseudo-data."""

    def __init__(
        self, data: Dataset, matrix_name: str, df: float, least_rows: int, free_mean: bool = True
    ) -> None:
        super().__init__(data)
        names, size = data.names, len(data.names)
        matrix = Block(matrix_name, (names, names), "covariance", strict=True)
        self.structure = Structure(*[Block("mean", names)] * free_mean, matrix)
        self._shape, self._df = triangle(size), float(df)
        self._fixed_means, self.cm_blocks = (0, 2) if free_mean else (size, 1)
        # `_fixed_means` counts the means that θ leaves out, and `_position` locates Σ in θ.
        self._position = self._shape.position + (size - self._fixed_means)
        self._is_small = size <= _MOST_FOR_LOOPS

        values, weights = data.matrix(missing=True), data.weights
        empty = np.isnan(values).all(axis=1)
        self.notes = left_out(int(empty.sum()), "in which every cell is missing")
        used = ~empty & (weights > 0)
        self._origin = choose_origin(values) if free_mean else np.zeros(size)
        self.start_origin = self.report_origin = self._pack(self._origin, np.zeros((size, size)))
        self._values, self._weights = values[used] - self._origin, weights[used]
        self._cases = float(self._weights.sum())
        require_rows(data, self._cases, least_rows, f"a covariance of {size} columns")
        require_variation(data, names, values[used])

    def _reduce(self, centre: Vector) -> None:
        """Group the rows by their pattern of missing cells, and take them about this centre."""
        self._sample = IncompleteSample(self._values, self._weights, centre, self._df)
        self.rows_swept, self.batch_units = len(self._sample.patterns.rows), len(self._values)
        self.notes = [*self.notes, *unpaired_notes(self._sample.observed, self.data.names)]
        self.observations = self._cases = cases = float(self._weights.sum())
        self._constant = self._loglik_constant(self._sample.observed.sum(axis=1))
        # Factors that take the compiled `sandwich` from moments to a score, and on to a step.
        ones = np.ones(self._shape.size - self._fixed_means)
        copies = np.concatenate([ones, self._shape.copies])
        self._to_score = np.ones(len(copies)), np.concatenate([ones, self._shape.copies / 2])
        self._to_step = 1 / copies, np.concatenate([ones, np.full(self._shape.length, 2)]) / cases

    @abstractmethod
    def _loglik_constant(self, cells: Indices) -> float:
        """The part of ℓ that does not depend on θ, given each pattern's number of cells."""

    def subsample(self, units: Indices, factors: Vector | float = 1.0) -> Self:
        part = copy.copy(self)
        part._values, part._weights = self._values[units], self._weights[units] * factors
        part._reduce(self._sample.origin)
        return part

    def _column_moments(self) -> tuple[Vector, Vector]:
        """The mean and the variance of each column's observed cells."""
        gaps, weights = np.isnan(self._values), self._weights
        cells = weights @ ~gaps
        means = weights @ np.where(gaps | bool(self._fixed_means), 0.0, self._values) / cells
        return means, weights @ np.where(gaps, 0.0, self._values - means) ** 2 / cells

    def _read_start(self, mean: list[float] | None, **matrix: list[list[float]] | None) -> Vector:
        """The default start, with whatever parts the user gave in its place."""
        default = self._pack(self._means, self._covariance)
        if self._fixed_means:
            return self.structure.read(default, **matrix)
        if mean is not None:
            mean = (read_vector("mean", mean, self._shape.size) - self._origin).tolist()
        return self.structure.read(default, mean=mean, **matrix)

    def random_start(self, rng: np.random.Generator) -> Vector:
        size, deviations = self._shape.size, np.sqrt(np.diag(self._covariance))
        factor = rng.standard_normal((2 * size + 2, size)) * deviations
        mean = self._means + deviations * rng.standard_normal(size)
        return self._pack(mean, factor.T @ factor / len(factor))

    def feasible(self, theta: Vector) -> bool:
        if self._is_small:
            return math.isfinite(compiled.invert_in_place(self._matrix(theta), self._shape.size))
        return self.structure.feasible(theta)

    def work(self) -> Work:
        columns, square = len(self.data.names), len(self.parameters) ** 2
        of_pass = self.rows_swept * columns * (5 + columns * PRODUCT)
        of_information = (len(self._sample.patterns) * 2 * PRODUCT + 20) * square
        if self._df < math.inf:
            of_information += self.rows_swept * (20 * len(self.parameters) + square * PRODUCT / 2)
        return Work(of_pass, of_pass + of_information)

    def e_step(self, theta: Vector) -> Pass:
        precision, log_determinant = self._invert(theta)
        mean = self._origin if self._fixed_means else theta
        products, uncertainty, deviance = self._sample.sweep(mean, precision)
        deviance += self._cases * log_determinant
        return self._as_pass(theta, precision, products, uncertainty, deviance)

    def mc_e_step(self, theta: Vector, draws: int, rng: np.random.Generator) -> Pass:
        precision = self._invert(theta)[0]
        sums = self._sample.simulate(self._unpack(theta)[0], precision, draws, rng)
        return self._as_pass(theta, precision, *sums, math.nan)

    def averaged_stats(self, old: Pass, new: Pass, weight: float) -> Pass:
        """The old products are first moved to the new mean, about which the new ones are taken."""
        shift = np.eye(self._shape.size + 1)
        shift[1:, 0] = self._unpack(old.theta)[0] - self._unpack(new.theta)[0]
        products = (1 - weight) * shift @ old.products @ shift.T + weight * new.products
        uncertainty = (1 - weight) * old.uncertainty + weight * new.uncertainty
        return self._as_pass(new.theta, new.precision, products, uncertainty, math.nan)

    def batch_statistics(self, theta: Vector, units: Indices) -> Vector:
        """The fields of `Moments`, about the centre of all the data."""
        mean = self._origin if self._fixed_means else theta[: self._shape.size]
        sums = self._sample.sweep_batch(mean, self._invert(theta)[0], units)
        own = _summed(mean, self._weights.take(units).sum(), *sums).about(self._sample.origin)
        return np.concatenate([[own.count, own.weight], own.first, own.second.ravel()])

    def batch_m_step(self, statistics: Vector) -> Vector:
        size, (count, weight) = self._shape.size, statistics[:2].tolist()
        first, second = statistics[2 : 2 + size], statistics[2 + size :].reshape(size, size)
        moments = Moments(self._sample.origin, count, weight, first, second)
        return self._maximiser(moments.plus(self._pseudo) if self._pseudo else moments)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def log_prior(self, theta: Vector) -> float:
        return self._pseudo.value(*self._unpack(theta)) if self._pseudo else 0.0

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        """Σ is centred at the new mean. Takai's (2020) eq. 3 uses the old: that is `ifs`."""
        return self._maximiser(self._moments(stats)) if self._pseudo else stats.update

    def _maximiser(self, moments: Moments) -> Vector:
        mean = moments.centre if self._fixed_means else moments.best_mean()
        return self._pack(mean, moments.best_covariance(mean))

    def cm_step(self, theta: Vector, stats: Pass, block: int) -> Vector:
        (mean, matrix), moments = self._unpack(theta), self._moments(stats)
        if block < self.cm_blocks - 1:
            return self._pack(moments.best_mean(), matrix)
        return self._pack(mean, moments.best_covariance(mean))

    def score(self, theta: Vector, stats: Pass) -> Vector:
        if self._pseudo or not self._is_small:
            gradient = self._moments(stats).gradient(*self._unpack(theta), stats.precision)
            return gradient[self._fixed_means :]
        score = np.zeros(len(theta))
        compiled.sandwich(stats.precision, stats.excess, self._position, *self._to_score, score)
        return score

    def q_score(self, theta: Vector, stats: Pass) -> Vector:
        return self._moments(stats).gradient(*self._unpack(theta))[self._fixed_means :]

    def complete_information(self, theta: Vector) -> Information:
        matrix, count, weight = self._matrix(theta), self._cases, self._cases
        if self._pseudo:
            count, weight = count + self._pseudo.count, weight + self._pseudo.weight
        elif self._is_small:
            return _SmallInformation(matrix, count, self._position, self._to_step)
        return NormalInformation(matrix, count, None if self._fixed_means else weight)

    def q_information(self, theta: Vector, stats: Pass) -> Matrix:
        return self._free(self._moments(stats).information(*self._unpack(theta)))

    def observed_information(self, theta: Vector, stats: Pass) -> Matrix:
        total = self._prior_information(theta)
        self._sample.add_observed_information(*self._unpack(theta), total)
        return self._free(total)

    def fisher_information(self, theta: Vector) -> Matrix:
        total = self._prior_information(theta)
        self._sample.add_fisher_information(self._matrix(theta), total)
        return self._free(total)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        scores = self._sample.row_scores(self._values, *self._unpack(theta))
        return scores[:, self._fixed_means :], self._weights

    def latent_columns(self, theta: Vector) -> Mapping[str, ArrayLike]:
        """The data, with each missing cell replaced by its mean given the rest of its row."""
        (mean, matrix), values = self._unpack(theta), self.data.matrix(missing=True)
        expected = self._origin + mean + impute_residuals(values - self._origin - mean, matrix)[0]
        filled = np.where(np.isnan(values), expected, values)
        return dict(zip(self.data.names, filled.T, strict=True))

    def degeneracy(self, theta: Vector) -> str | None:
        if self._is_small:
            # A quick test first. Each variable has a share of variance that the earlier ones leave
            # unexplained. The product of those shares is |Σ| over the product of Σ's diagonal.
            matrix = self._matrix(theta)
            sizes = map(max, matrix.diagonal().tolist(), self._typical.tolist())
            log_determinant = compiled.invert_in_place(matrix, len(matrix))
            if log_determinant > sum(map(math.log, sizes)) + _SAFE_LOG_SHARE:
                return None
        return self._collapse(collapsed_variable(self._matrix(theta), self._typical))

    def why_broke_down(self, theta: Vector) -> str | None:
        matrix = self._matrix(theta)
        return self._collapse(collapsed_variable(matrix, self._typical, NEARLY_COLLAPSED))

    def _collapse(self, variable: int | None) -> str | None:
        if variable is None:
            return None
        return (
            f"the variance of {self.data.names[variable]!r} given the other columns is going to "
            "zero, and the likelihood to infinity: too few distinct rows observe them together"
        )

    def _invert(self, theta: Vector) -> tuple[Matrix, float]:
        if self._is_small:
            matrix = self._matrix(theta)
            if math.isfinite(log_determinant := compiled.invert_in_place(matrix, len(matrix))):
                return matrix, log_determinant
        return invert(self._matrix(theta))

    def _as_pass(
        self,
        theta: Vector,
        precision: Matrix,
        products: Matrix,
        uncertainty: Matrix,
        deviance: float,
    ) -> Pass:
        update, excess = np.empty(len(theta)), np.empty(len(theta))
        distance = compiled.conclude(
            theta, self._position, self._cases, precision, products, uncertainty, update, excess
        )
        loglik = self._constant - (deviance + distance if self._df == math.inf else deviance) / 2
        return Pass(theta, precision, products, uncertainty, update, excess, loglik)

    def _moments(self, stats: Pass) -> Moments:
        centre = self._unpack(stats.theta)[0]
        moments = _summed(centre, self._cases, stats.products, stats.uncertainty)
        return moments.plus(self._pseudo) if self._pseudo else moments

    def _prior_information(self, theta: Vector) -> Matrix:
        if self._pseudo:
            return self._pseudo.information(*self._unpack(theta))
        return np.zeros((self._shape.size + self._shape.length,) * 2)

    def _pack(self, mean: Vector, matrix: Matrix) -> Vector:
        return np.concatenate([mean[self._fixed_means :], self._shape.pack(matrix)])

    def _unpack(self, theta: Vector) -> tuple[Vector, Matrix]:
        mean = self._origin if self._fixed_means else theta[: self._shape.size]
        return mean, self._matrix(theta)

    def _matrix(self, theta: Vector) -> Matrix:
        """A copy, which a kernel may overwrite."""
        return theta.take(self._position).astype(float, copy=False)

    def _free(self, information: Matrix) -> Matrix:
        return information[self._fixed_means :, self._fixed_means :]


def _summed(centre: Vector, cases: float, products: Matrix, uncertainty: Matrix) -> Moments:
    """The moments that the sums of a pass about this centre amount to."""
    return Moments(centre, cases, products[0, 0], products[0, 1:], products[1:, 1:] + uncertainty)


class _SmallInformation(NormalInformation):
    """A `NormalInformation` of few variables, for which a compiled `solve` is quicker."""

    def __init__(
        self, matrix: Matrix, cases: float, position: Indices, scales: tuple[Vector, Vector]
    ) -> None:
        super().__init__(matrix, cases, cases if position.item(0) else None)
        self._position, self._scales = position, scales

    def solve(self, vector: Vector) -> Vector:
        step = np.zeros(len(vector))
        vector = np.ascontiguousarray(vector, dtype=float)
        compiled.sandwich(self._covariance, vector, self._position, *self._scales, step)
        return step
