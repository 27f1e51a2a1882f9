"""Unobserved classes of rows: a first guess at them, and their probabilities as columns."""

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector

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
    return weights @ scores**2, scores > 0


def by_row(values: Matrix, rows: Mask | Indices, length: int) -> Matrix:
    """Values for some rows of the data, along the last axis, with NaN for the other rows."""
    placed = np.full((*values.shape[:-1], length), np.nan)
    placed[..., rows] = values
    return placed


def class_columns(
    kind: str, posterior: Matrix, rows: Mask | Indices, length: int
) -> dict[str, Vector]:
    """The likeliest class of each row, and its probability of each, given by class and row."""
    names = [kind, *(f"probability[{j}]" for j in range(1, len(posterior) + 1))]
    values = np.vstack([posterior.argmax(axis=0) + 1, posterior])
    return dict(zip(names, by_row(values, rows, length), strict=True))
