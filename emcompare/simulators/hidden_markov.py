"""Series of responses to a hidden Markov chain."""

from bisect import bisect

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, NonNegative, Positive, Share
from emcompare.parameters.blocks import Block


def simulate(
    rng: np.random.Generator,
    rows: Count,
    transitions: list[list[NonNegative]],
    means: list[float],
    variances: list[Positive] | None = None,
    subjects: Count = 1,
    missing: Share = 0.0,
) -> Dataset:
    """Columns `subject` and `response`, with `rows` steps for each subject.

    Responses are normal if they have `variances`, and otherwise Poisson. Each series is as likely
    to start in one state as in another.
    """
    k = len(means)
    matrix = Block("transition", (k, k), "simplex").read("transitions", transitions)
    emitted = {"mean": Block("mean", k, None if variances else "positive").read("means", means)}
    if variances:
        emitted["variance"] = Block("variance", k).read("variances", variances)
    thresholds, path = matrix.cumsum(axis=1)[:, :-1].tolist(), []
    for draws in rng.random((subjects, rows)).tolist():
        path.append(int(k * draws[0]))
        for draw in draws[1:]:
            path.append(bisect(thresholds[path[-1]], draw))
    if variances:
        responses = rng.normal(emitted["mean"][path], np.sqrt(emitted["variance"])[path])
    else:
        responses = rng.poisson(emitted["mean"][path]).astype(float)
    responses[rng.random(len(path)) < missing] = np.nan

    order = np.argsort(means)
    truth = Block("transition", (k, k)).named(matrix[order][:, order])
    for name, array in emitted.items():
        truth |= Block(name, k).named(array[order])
    columns = {"subject": np.arange(1.0, subjects + 1).repeat(rows), "response": responses}
    return Dataset(columns, "simulated data", truth=truth)
