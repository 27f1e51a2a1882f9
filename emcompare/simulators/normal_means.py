"""Noisy measurements of means that are themselves drawn from a mixture."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, NonNegative, Positive
from emcompare.parameters.blocks import read_vector, read_weights


def simulate(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    means: list[float],
    deviations: list[NonNegative] | None = None,
    errors: list[Positive] | None = None,
) -> Dataset:
    """A column `value`, and with `errors` (the least and the greatest) a column `error`.

    Each row's mean comes from a mixture of normal distributions, which are points unless they have
    `deviations`. Its standard error is 1, or else uniform between the two `errors`.
    """
    labels = rng.choice(len(means), rows, p=read_weights(weights, len(means)))
    spreads = read_vector("deviations", deviations or [0] * len(means), len(means))
    centres = rng.normal(np.array(means)[labels], spreads[labels])
    if errors is None:
        return Dataset({"value": rng.normal(centres)}, "simulated data")
    least, greatest = read_vector("errors", errors, 2)
    noise = rng.uniform(least, greatest, rows)
    return Dataset({"value": rng.normal(centres, noise), "error": noise}, "simulated data")
