"""Starting values for the loadings Λ and the uniquenesses Ψ, given the sample covariance S.

The local maxima of a factor model differ in which weak factors they include, and in which columns
have a uniqueness of zero. Random loadings nearly always lead to the strongest factors, so the
search also varies Ψ widely, and replaces factors one at a time.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.factor.pattern import Pattern
from emcompare.models.factor.sample import Sample
from emcompare.parameters.symmetric import invert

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
