"""Exponential survival times under independent censoring."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Fraction, Positive


def simulate(rng: np.random.Generator, rows: Count, mean: Positive, censored: Fraction) -> Dataset:
    """Columns `time` and `event`, with the expected share `censored` of the times cut short."""
    lifetimes = rng.exponential(mean, rows)
    limits = rng.exponential(mean * (1 - censored) / censored, rows)
    columns = {"time": np.minimum(lifetimes, limits), "event": (lifetimes <= limits).astype(float)}
    return Dataset(columns, "simulated data", truth={"mean": mean})
