"""The generating class of a hierarchical log-linear model, and whether it is decomposable."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Vector
from emcompare.models.loglinear.table import Axes, Table


class GeneratingClass:
    """The maximal interactions of a model, in the order given."""

    def __init__(self, table: Table, interactions: Iterable[Axes]) -> None:
        self._table = table
        distinct = dict.fromkeys(each & table.varying for each in interactions)
        self.generators = [e for e in distinct if e and not any(e < other for other in distinct)]
        if not self.generators:
            raise InputError(
                "there is nothing to estimate: no generator names a factor with two or more levels"
            )
        self.separators = _separators(self.generators)
        """With repeats, as eq. 3 of Kuroda et al. (2008) counts them; None if not decomposable."""

    @classmethod
    def named(
        cls, table: Table, data: Dataset, names: Sequence[Sequence[str]] | None
    ) -> "GeneratingClass":
        """From lists of column names. None is the saturated model."""
        if names is None:
            return cls(table, [table.axes])
        with located("generators"):
            places = [[table.factors.index(data.resolve(name)) for name in each] for each in names]
        return cls(table, map(frozenset, places))

    @property
    def unused(self) -> Axes:
        """The factors that are in no generator, and so have equally likely levels."""
        return self._table.varying.difference(*self.generators)

    def inclusion_exclusion(self) -> dict[Axes, int]:
        """The generators and their intersections, with multiples that count each term once."""
        sets: set[Axes] = set()
        for generator in self.generators:
            sets |= {generator, *(generator & each for each in sets)}
        multiples: dict[Axes, int] = {}
        for each in sorted(sets, key=lambda axes: (-len(axes), sorted(axes))):
            multiples[each] = 1 - sum(n for larger, n in multiples.items() if each < larger)
        return multiples

    def random_logs(self, rng: np.random.Generator) -> Vector:
        """The logs of a table in the model: a sum of normal terms, of variance 1 in each cell."""
        logs = np.zeros(self._table.cells)
        for generator in self.generators:
            self._table.grid(logs)[...] += rng.normal(size=self._table.margin_shape(generator))
        return logs / math.sqrt(len(self.generators))


def _separators(generators: list[Axes]) -> list[Axes] | None:
    """Peel off, one by one, a generator that meets all the rest inside a single one of them.

    Read backwards, that is an order with the running intersection property. The peeling comes to
    an end if and only if the class is decomposable (Graham 1979).
    """
    remaining, separators = list(generators), []
    while len(remaining) > 1:
        for generator in remaining:
            rest = [other for other in remaining if other != generator]
            shared = generator & frozenset().union(*rest)
            if any(shared <= other for other in rest):
                separators.append(shared)
                remaining = rest
                break
        else:
            return None
    return separators
