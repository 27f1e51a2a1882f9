"""Weibull times that are seen only between inspections."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Positive, Share, Whole


def simulate(
    rng: np.random.Generator,
    rows: Count,
    shape: Positive = 1.5,
    scale: Positive = 1.0,
    visits: Count = 3,
    exact: Share = 0.0,
    decimals: Whole | None = None,
) -> Dataset:
    """Columns `left` and `right`: the inspections on each side of a time, or 0, or empty.

    Each row is inspected `visits` times, uniformly up to twice the scale; one visit gives current
    status data. The share `exact` of the times is seen exactly. Rounding to `decimals` makes ties.
    """
    times = scale * rng.weibull(shape, (rows, 1))
    inspections = rng.uniform(0, 2 * scale, (rows, visits))
    if decimals is not None:
        unit = 10**decimals
        times, inspections = np.ceil(times * unit) / unit, np.ceil(inspections * unit) / unit
    left = inspections.max(axis=1, where=inspections < times, initial=0)
    right = inspections.min(axis=1, where=inspections >= times, initial=np.inf)
    seen = rng.random(rows) < exact
    left[seen] = right[seen] = times[seen, 0]
    right[np.isinf(right)] = np.nan
    return Dataset({"left": left, "right": right}, "simulated data")
