"""Rows that fall into independent groups, such as subjects, and the bootstrap of whole groups."""

from dataclasses import dataclass, replace

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Vector


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which group each row belongs to, and how often each group occurs in the sample."""

    codes: Indices
    """For each row of the data, its group, or -1 if the model does not use the row."""
    frequencies: Vector
    """For each group, how many identical groups it stands for. It is zero for an unused group."""

    def draw(self, rng: np.random.Generator) -> Indices:
        """How often each group occurs in a sample of the same size, drawn with replacement."""
        used, total = self.frequencies > 0, self.frequencies.sum()
        copies = np.zeros(len(used), dtype=np.intp)
        copies[used] = rng.multinomial(round(total), self.frequencies[used] / total)
        return copies

    def resample(self, data: Dataset, rng: np.random.Generator) -> Dataset:
        """A bootstrap sample, for a model in which a row's frequency is that of its whole group.

        Only the frequencies change, so every row keeps its labels.
        """
        return replace(data, frequencies=np.append(self.draw(rng), 0.0)[self.codes])
