"""Categorical answers that are independent within unobserved classes."""

from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Positive, Share
from emcompare.parameters.blocks import Block, read_weights


def simulate(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    items: Count,
    levels: Annotated[int, Field(ge=2)] = 2,
    concentration: Positive = 1.0,
    missing: Share = 0.0,
) -> Dataset:
    """A column for each item, with levels counted from 1, and the share `missing` of cells empty.

    Each class's probabilities for each item are drawn from a symmetric Dirichlet distribution. The
    higher its `concentration`, the more alike the classes, and the slower EM.
    """
    shares = np.sort(read_weights(weights, len(weights)))[::-1]
    truth = Block("weight", len(shares)).named(shares)
    tables = rng.dirichlet(np.full(levels, concentration), (items, len(shares)))
    classes, columns = rng.choice(len(shares), rows, p=shares), {}
    for item, table in enumerate(tables, start=1):
        answers = 1.0 + (rng.random((rows, 1)) > table.cumsum(axis=1)[classes, :-1]).sum(axis=1)
        columns[f"item{item}"] = np.where(rng.random(rows) < missing, np.nan, answers)
        outcomes = [f"item{item}={level}" for level in range(1, levels + 1)]
        truth |= Block("probability", (len(shares), outcomes)).named(table)
    return Dataset(columns, "simulated data", truth=truth)
