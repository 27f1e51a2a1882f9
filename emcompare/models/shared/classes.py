"""A first guess at unobserved classes of rows, from which a model makes its default start."""

import numpy as np

from emcompare.foundation.arrays import Mask, Matrix, Vector

_POWER_STEPS = 12
_DOUBT = 0.2
"""The share of each row that a guess spreads over all classes, which keeps a start off zero."""


def guess_classes(points: Matrix, weights: Vector, classes: int) -> Matrix:
    """Each row's share in each class, by principal direction partitioning (Boley 1998).

    The most scattered class is cut across its first principal axis, until there are enough.
    """
    rng, labels = np.random.default_rng(0), np.zeros(len(points), dtype=np.intp)
    for new in range(1, classes):
        cuts = [_cut(points[labels == j], weights[labels == j], rng) for j in range(new)]
        widest = max(range(new), key=lambda j: cuts[j][0])
        labels[np.flatnonzero(labels == widest)[cuts[widest][1]]] = new
    # Uneven doubt parts the classes that no cut could.
    doubt = rng.dirichlet(np.full(classes, 20.0), len(points))
    return (1 - _DOUBT) * np.eye(classes)[labels] + _DOUBT * doubt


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
