"""Which loadings are free, which rotations leave the model unchanged, and where to start.

A family is a set of factors that load on the same columns, and so can rotate among themselves.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg import null_space, orthogonal_procrustes

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.factor.sample import Sample
from emcompare.models.shared.regression import resolve_distinct
from emcompare.parameters.symmetric import invert

_LEAST_UNIQUENESS = 0.005
"""As in R's factanal. It keeps the choice of a rotation steady in a Heywood case."""


class Pattern:
    """The factors, and the columns on which each may load."""

    def __init__(self, data: Dataset, factors: int | Mapping[str, Sequence[str] | str]) -> None:
        size = len(data.names)
        if isinstance(factors, int):
            _require_room("factors", factors, size)
            factors = dict.fromkeys(map(str, range(1, factors + 1)), "all")
        self.names = list(factors)
        self.free = np.column_stack([_columns(data, *each) for each in factors.items()])
        """For each column and factor, whether the loading is estimated."""
        self.restricted = not self.free.all()
        self.labels = [f"{data.names[j]},{self.names[k]}" for j, k in np.argwhere(self.free)]
        alike: dict[bytes, list[int]] = {}
        for factor in np.argsort(-self.free.sum(axis=0), kind="stable").tolist():
            alike.setdefault(self.free[:, factor].tobytes(), []).append(factor)
        self._families = list(alike.values())
        """The factors of each family. Families with more columns come first."""
        for family in self._families:
            key = ", ".join(f"factors.{self.names[k]}" for k in family)
            _require_room(key, len(family), int(self.free[:, family[0]].sum()))
        self.rotations = self._count_rotations()
        if (unknowns := len(self.labels) - self.rotations) > (known := size * (size - 1) // 2):
            raise InputError(
                f"factors: more factors than the columns can identify: {unknowns} distinct "
                f"loadings are free, and {size} columns have only {known} correlations"
            )

    def matrix(self, values: Vector) -> Matrix:
        """The matrix Λ with these free loadings."""
        if not self.restricted:
            return values.reshape(self.free.shape)
        loadings = np.zeros(self.free.shape)
        loadings[self.free] = values
        return loadings

    def principal_axes(self, covariance: Matrix, uniqueness: Vector) -> Matrix:
        """The Λ that maximises ℓ given Ψ (Jöreskog 1967).

        Where loadings are fixed at zero, each family in turn is fitted to the covariance that the
        earlier ones leave. No factor is started at zero, from where EM could not move it.
        """
        roots = np.sqrt(uniqueness)
        left = covariance / np.outer(roots, roots) - np.eye(len(roots))
        loadings = np.zeros(self.free.shape)
        for family in self._families:
            rows = np.flatnonzero(self.free[:, family[0]])
            values, vectors = np.linalg.eigh(left[np.ix_(rows, rows)])
            top = slice(None, -len(family) - 1, -1)
            loadings[rows[:, None], family] = vectors[:, top] * np.sqrt(values[top].clip(0.05))
            left -= loadings[:, family] @ loadings[:, family].T
        return loadings * roots[:, None]

    def canonical(self, loadings: Matrix, uniqueness: Vector) -> Matrix:
        """In each family, ΛᵀΨ⁻¹Λ is diagonal and falling. Each factor's loadings sum above 0."""
        rotated = loadings.copy()
        weighted = loadings / np.sqrt(uniqueness.clip(_LEAST_UNIQUENESS))[:, None]
        for family in self._families:
            axes = np.linalg.eigh(weighted[:, family].T @ weighted[:, family])[1]
            rotated[:, family] = loadings[:, family] @ axes[:, ::-1]
        return np.where(rotated.sum(axis=0) < 0, -rotated, rotated)

    def rotated_towards(self, loadings: Matrix, target: Matrix) -> Matrix:
        """The equivalent loadings that are closest to `target`, by Procrustes rotation.

        Each family is rotated on its own. That includes reordering its factors and changing their
        signs, and for a family of one factor, only the sign can change.
        """
        rotated = np.empty_like(loadings)
        for family in self._families:
            rotation = orthogonal_procrustes(loadings[:, family], target[:, family])[0]
            rotated[:, family] = loadings[:, family] @ rotation
        return rotated

    def _count_rotations(self) -> int:
        """How many independent skew matrices A leave ΛA with the zeros of a generic Λ."""
        count = len(self.names)
        firsts, seconds = np.triu_indices(count, 1)
        if not self.restricted or count == 1:
            return len(firsts)
        loadings = self.matrix(np.random.default_rng(0).standard_normal(len(self.labels)))
        rows, factors = (each[:, None] for each in np.nonzero(~self.free))
        moves = loadings[rows, firsts] * (factors == seconds)
        moves -= loadings[rows, seconds] * (factors == firsts)
        return len(firsts) - int(np.linalg.matrix_rank(moves))


def _columns(data: Dataset, factor: str, names: Sequence[str] | str) -> list[bool]:
    chosen = data.names if names == "all" else resolve_distinct(data, f"factors.{factor}", names)
    return [name in chosen for name in data.names]


def _require_room(key: str, count: int, size: int) -> None:
    """Ledermann's bound: k uncorrelated factors on p columns need (p − k)² ≥ p + k."""
    need = count + math.ceil((1 + math.sqrt(1 + 8 * count)) / 2)
    if size < need:
        most = sum((size - k) ** 2 >= size + k for k in range(1, size))
        raise InputError(
            f"{key}: more factors than the columns can identify: it takes {need} columns to "
            f"identify {count}, and there {'is' if size == 1 else 'are'} {size}; add columns"
            + (f", or ask for at most {most}" if most else "")
        )


# Starting values for the loadings Λ and the uniquenesses Ψ, given the sample covariance S.
#
# The local maxima of a factor model differ in which weak factors they include, and in which columns
# have a uniqueness of zero. Random loadings nearly always lead to the strongest factors, so the
# search also varies Ψ widely, and replaces factors one at a time.

_LOG10_FACTORS = (-1.5, 0.5)
"""A drawn uniqueness is between 1/30 and 3 times the default.

On nine real and simulated problems, such starts reached the best maximum known more evenly than
uniform uniquenesses or random loadings did.
"""
_MOST_EXPLAINED = 0.9
"""The share of its column's remaining variance that a new factor explains. At 1, EM is stuck."""


def default_uniqueness(sample: Sample, factors: int) -> Vector:
    """ψⱼ = (1 − k/2p) / (S⁻¹)ⱼⱼ (Jöreskog 1963). A singular S has its correlations halved."""
    covariance = sample.covariance
    if sample.wide:
        covariance = (covariance + np.diag(covariance.diagonal())) / 2
    return (1 - factors / (2 * len(covariance))) / invert(covariance)[0].diagonal()


def alternatives(
    sample: Sample, pattern: Pattern, loadings: Matrix, rng: np.random.Generator
) -> Iterator[tuple[Matrix, Vector]]:
    """Pairs of Λ and Ψ, without end, that may lead higher than the maximum with these loadings."""
    covariance, variances = sample.covariance, sample.covariance.diagonal()
    default = default_uniqueness(sample, len(pattern.names))
    while True:
        for _ in range(2):
            drawn = default * 10 ** rng.uniform(*_LOG10_FACTORS, len(default))
            drawn = np.minimum(drawn, variances)
            yield pattern.principal_axes(covariance, drawn), drawn
        if not pattern.restricted:
            changed = _replace_a_factor(covariance, loadings, default, rng)
            unexplained = variances - (changed**2).sum(axis=1)
            yield changed, np.maximum(unexplained, (1 - _MOST_EXPLAINED) * default)


def _replace_a_factor(
    covariance: Matrix, loadings: Matrix, default: Vector, rng: np.random.Generator
) -> Matrix:
    """Remove the factor in a random direction, and add one that explains a random column."""
    kept = loadings @ null_space(rng.standard_normal((1, loadings.shape[1])))
    column = rng.integers(len(covariance))
    residuals = covariance[column] - kept @ kept[column]
    added = residuals * np.sqrt(_MOST_EXPLAINED / max(residuals[column], default[column]))
    return np.column_stack([kept, added])
