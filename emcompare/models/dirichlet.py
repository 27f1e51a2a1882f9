"""The Dirichlet distribution of proportions."""

import numpy as np
from scipy.special import digamma, gammaln, zeta

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Positive
from emcompare.models.internal import InternalModel
from emcompare.models.shared.screening import require_rows
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure

_ROUNDING = 0.005
"""How far each proportion may have been moved by rounding to two decimals."""
_NO_ZERO = (
    "the Dirichlet model needs every proportion above zero; replace a zero by a small share, such "
    "as half the least that could be recorded, or merge the column with another, or drop the row"
)


def _trigamma(values: Vector) -> Vector:
    return zeta(2, values)


class Dirichlet(InternalModel[float]):
    """Rows of proportions, completed by the gamma variables behind them (Lange 1995, §2.1).

    The data reduce to each column's mean logarithm. A pass adds ψ(Σα), the expected log of the
    gamma variables' total.
    """

    unitless = True
    rows_swept = 1

    def __init__(self, data: Dataset) -> None:
        super().__init__(data)
        if len(data.names) < 2:
            raise InputError(f"{data.source}: proportions need at least two columns")
        self._shares, self.notes = _proportions(data)
        self._cases = float(data.weights.sum())
        require_rows(data, self._cases, 2, "a Dirichlet model")
        if np.ptp(self._shares[data.weights > 0], axis=0).max() < 1e-14:
            raise InputError(
                f"{data.source}: every row has the same proportions, so the likelihood rises "
                "without end as α grows; the model needs rows that differ"
            )
        self._mean_logs = data.weights @ np.log(self._shares) / self._cases
        self.structure = Structure(Block("alpha", data.names, "positive", strict=True))

    def start(self, alpha: list[Positive] | None = None) -> Vector:
        """By default, the α that matches the means and the total variance."""
        means = np.average(self._shares, axis=0, weights=self.data.weights)
        variances = np.average((self._shares - means) ** 2, axis=0, weights=self.data.weights)
        total = max(means @ (1 - means) / variances.sum() - 1, 0.01)
        return self.structure.read(means * total, alpha=alpha)

    def random_start(self, rng: np.random.Generator) -> Vector:
        return self.start() * rng.lognormal(size=self.structure.size)

    def e_step(self, theta: Vector) -> float:
        return digamma(theta.sum())

    def loglik(self, theta: Vector, stats: float) -> float:
        normaliser = gammaln(theta.sum()) - gammaln(theta).sum()
        return self._cases * (normaliser + (theta - 1).dot(self._mean_logs))

    def score(self, theta: Vector, stats: float) -> Vector:
        """n(ψ(Σα) − ψ(αⱼ)) + Σᵢ log yᵢⱼ. Takai (2020, §5.4) misprints ψ as its derivative."""
        return self._cases * (stats - digamma(theta) + self._mean_logs)

    q_score = score

    def m_step(self, theta: Vector, stats: float) -> Vector:
        """Solves ψ(αⱼ) = E log Xⱼ by Newton's method, from Minka's (2000) start."""
        target = stats + self._mean_logs
        alpha = np.where(
            target >= -2.22, np.exp(target) + 0.5, -1 / (np.minimum(target, -1) + np.euler_gamma)
        )
        for _ in range(6):
            alpha -= (digamma(alpha) - target) / _trigamma(alpha)
        return alpha

    def complete_information(self, theta: Vector) -> Matrix:
        return np.diag(self._cases * _trigamma(theta))

    def q_information(self, theta: Vector, stats: float) -> Matrix:
        return self.complete_information(theta)

    def fisher_information(self, theta: Vector) -> Matrix:
        return self.complete_information(theta) - self._cases * _trigamma(theta.sum(keepdims=True))

    def observed_information(self, theta: Vector, stats: float) -> Matrix:
        return self.fisher_information(theta)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        return digamma(theta.sum()) - digamma(theta) + np.log(self._shares), self.data.weights

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The expected gamma variables. Their total is independent of the shares, with mean Σα."""
        pairs = zip(self.data.names, self._shares.T, strict=True)
        return {f"gamma[{name}]": shares * theta.sum() for name, shares in pairs}


def _proportions(data: Dataset) -> tuple[Matrix, list[str]]:
    """Rows that sum to 1, from ones that sum to 1 or 100 but for rounding, and what was done."""
    values = data.matrix()
    for name, column in zip(data.names, values.T, strict=True):
        data.require(column >= 0, name, "a proportion cannot be negative")
        data.require(column > 0, name, _NO_ZERO)
    totals = values.sum(axis=1)
    whole = 100 if np.median(totals) > 10 else 1
    misses = np.abs(totals / whole - 1)
    if len(wrong := np.flatnonzero(misses > _ROUNDING * len(data.names) + 1e-9)):
        raise InputError(
            f"{data.where(wrong[0])}: {', '.join(data.names)} sum to {totals[wrong[0]]:g}, but "
            "proportions must sum to 1 (or 100); pick the right ones with `columns`"
        )
    notes = ["Read the values as percentages, and rescaled them to 1."] if whole == 100 else []
    if rounded := np.count_nonzero(misses > 1e-9):
        notes.append(
            f"Rescaled the rows that miss a sum of {whole} by rounding ({rounded} of {len(data)})."
        )
    return values / totals[:, None], notes
