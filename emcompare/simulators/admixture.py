"""Genotypes of individuals with mixed ancestry."""

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Fraction, Positive, Share
from emcompare.parameters.blocks import Block


def simulate(
    rng: np.random.Generator,
    rows: Count,
    markers: Count,
    components: Count = 2,
    divergence: Fraction = 0.2,
    concentration: Positive = 0.3,
    missing: Share = 0.0,
) -> Dataset:
    """A row for each individual, and a column of genotypes for each marker.

    The populations' allele frequencies scatter about common ones with an F_ST of `divergence`
    (Balding and Nichols 1995). Ancestries are Dirichlet: a low `concentration` mixes them little.
    """
    common, precision = rng.uniform(0.1, 0.9, markers), 1 / divergence - 1
    frequencies = rng.beta(precision * common, precision * (1 - common), (components, markers))
    ancestry = rng.dirichlet(np.full(components, concentration), rows)
    genotypes = rng.binomial(2, np.minimum(ancestry @ frequencies, 1)).astype(float)
    genotypes[rng.random(genotypes.shape) < missing] = np.nan
    names, order = [f"m{j}" for j in range(1, markers + 1)], np.argsort(-ancestry.sum(axis=0))
    truth = Block("ancestry", (rows, components)).named(ancestry[:, order])
    truth |= Block("frequency", (components, names)).named(frequencies[order])
    return Dataset(dict(zip(names, genotypes.T.copy(), strict=True)), "simulated data", truth=truth)
