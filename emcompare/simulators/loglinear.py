"""Partly classified tables from a random log-linear model."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import softmax

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Name, NonNegative, Share
from emcompare.models.loglinear.counts import merge_rows
from emcompare.models.loglinear.generators import GeneratingClass
from emcompare.models.loglinear.table import UNCLASSIFIED, Table, require_small_table

_SOURCE = "simulated data"


def simulate(
    rng: np.random.Generator,
    rows: Count,
    levels: Annotated[list[Annotated[int, Field(ge=2)]], Field(min_length=1)],
    generators: list[list[Name]] | None = None,
    strength: NonNegative = 0.5,
    missing: Share = 0.3,
) -> Dataset:
    """Classify `rows` cases by factors x1, x2, ..., whose levels are numbered from 1.

    The log-probabilities are a sum of normal terms, one for each generator (by default, the
    model is saturated), with standard deviation `strength` in every cell. Each factor of each
    case is then unclassified with probability `missing`, completely at random.
    """
    sizes = {f"x{number}": size for number, size in enumerate(levels, 1)}
    require_small_table(sizes)
    table = Table({name: [str(n + 1) for n in range(size)] for name, size in sizes.items()})
    no_rows = Dataset(dict.fromkeys(sizes, np.empty(0)), _SOURCE)
    logs = GeneratingClass.named(table, no_rows, generators).random_logs(rng)
    probabilities = softmax(strength * logs)

    counts = rng.multinomial(rows, probabilities)
    codes, cases = table.codes(np.flatnonzero(counts)), counts[counts > 0].astype(float)
    for axis in range(len(levels)):
        hidden, lost = codes.copy(), rng.binomial(cases.astype(int), missing)
        hidden[:, axis] = UNCLASSIFIED
        codes, cases = merge_rows(table, np.vstack([codes, hidden]), np.append(cases - lost, lost))

    # A level that no case shows gets a row with no cases, so that the table keeps its shape.
    for axis, size in enumerate(levels):
        unseen = np.setdiff1d(np.arange(size), codes[:, axis])
        fillers = np.full((len(unseen), len(levels)), UNCLASSIFIED)
        fillers[:, axis] = unseen
        codes, cases = np.vstack([codes, fillers]), np.append(cases, np.zeros(len(unseen)))

    values = np.where(codes == UNCLASSIFIED, np.nan, codes + 1.0)
    return Dataset(
        dict(zip(sizes, values.T, strict=True)),
        source=_SOURCE,
        frequencies=cases,
        truth=dict(zip(table.cell_names(), probabilities.tolist(), strict=True)),
    )
