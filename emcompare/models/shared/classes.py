"""A first guess at unobserved classes of rows, from which a model makes its default start."""

import numpy as np

from emcompare.foundation.arrays import Mask, Matrix, Vector

# These three are judgements. They shape only a start, so rough values will do.
_POWER_STEPS = 12
"""The steps of the power method that finds a principal axis."""
_SMOOTHING = 0.2
"""The share of each row that is spread over all classes, so that no probability starts at zero."""
_EVENNESS = 20.0
"""The parameter of the Dirichlet distribution that spreads it. The larger, the more even."""


def guess_classes(points: Matrix, weights: Vector, classes: int) -> Matrix:
    """Each row's share in each class, by principal direction partitioning (Boley 1998).

    The most scattered class is cut across its first principal axis, until there are enough.
    """
    rng, labels = np.random.default_rng(0), np.zeros(len(points), dtype=np.intp)
    for new in range(1, classes):
        cuts = [_cut(points[labels == j], weights[labels == j], rng) for j in range(new)]
        widest = max(range(new), key=lambda j: cuts[j][0])
        labels[np.flatnonzero(labels == widest)[cuts[widest][1]]] = new
    # Random shares make classes differ even if no cut could separate their rows.
    shares = rng.dirichlet(np.full(classes, _EVENNESS), len(points))
    return (1 - _SMOOTHING) * np.eye(classes)[labels] + _SMOOTHING * shares


def _cut(points: Matrix, weights: Vector, rng: np.random.Generator) -> tuple[float, Mask]:
    """The scatter along the first principal axis, and the rows on one side of the mean."""
    if len(points) < 2:
        return 0.0, np.zeros(len(points), dtype=bool)
    centred = points - weights @ points / weights.sum()
    scores = rng.standard_normal(len(points))
    for _ in range(_POWER_STEPS):
        axis = (weights * scores) @ centred
        scores = centred @ (axis / (np.linalg.norm(axis) or 1))
    return float(weights @ scores**2), scores > 0
