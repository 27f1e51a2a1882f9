"""The data of a log-linear model, reduced to one count for each partly classified cell."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.models.loglinear.generators import GeneratingClass
from emcompare.models.loglinear.table import UNCLASSIFIED, Axes, Table, require_room
from emcompare.models.shared.screening import read_factor

_NAMES_OF_COUNTS = {"n", "count", "counts", "freq", "frequency", "weight", "cases"}
_LARGE_MEAN = 10
"""Above this mean, two terms in 1/μ give the mean deviance of a count to within 0.001."""


def merge_rows(table: Table, codes: Indices, cases: Vector) -> tuple[Indices, Vector]:
    """The distinct rows of levels that have any cases, and the cases of each."""
    keys = (codes - UNCLASSIFIED) @ np.cumprod((1, *np.add(table.shape[:-1], 1)))
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(groups, cases)
    return codes[firsts[totals > 0]], totals[totals > 0].astype(float)


def mean_deviances(means: Vector) -> Vector:
    """The mean of 2(y log(y/μ) − y + μ), for a Poisson count y with each of these means μ."""
    values, small = 1 + (1 + 1 / means) / (6 * means), means < _LARGE_MEAN
    mean, chance = means[small], np.exp(-means[small])
    total = -mean * np.log(mean)
    for count in range(1, 4 * _LARGE_MEAN):
        chance *= mean / count
        total += chance * count * math.log(count)
    values[small] = 2 * total
    return values


class Counts:
    """The full table and all the supplemental tables, as a list of their occupied cells."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        factors = {name: read_factor(data, name) for name in data.names}
        with located(data.source):
            for name, (_, levels) in factors.items():
                if not levels:
                    raise InputError(
                        f"column {name!r} is never classified; leave it out with `columns`"
                    )
            self.table = table = Table({name: levels for name, (_, levels) in factors.items()})
            if not table.varying:
                raise InputError("there is nothing to estimate: every column has just one level")
            rows = np.column_stack([codes for codes, _ in factors.values()])
            rows[:, sorted(table.axes - table.varying)] = 0
            codes, cases = merge_rows(table, rows, data.weights)
            known = codes[:, sorted(table.varying)] != UNCLASSIFIED
            used, complete = known.any(axis=1), known.all(axis=1)
            if not used.any():
                raise InputError("no case is classified on any factor")
            what = "the list of the cells in which each case may lie"
            require_room(table.entries(codes[used]), what, "use fewer factors or merge levels")

        self._codes, self._unused = codes[used], float(cases[~used].sum())
        self.cases = cases[used]
        """The count of each occupied cell, of the full table or a supplemental one."""
        self.total = float(self.cases.sum())
        self.incidence = table.incidence(self._codes)
        """For each of those, the cells of the full table in which its cases may lie."""
        self._transposed = self.incidence.T
        self.partial = ~complete[used]
        """Which of them belong to supplemental tables."""
        self.complete = np.zeros(table.cells)
        """The completely classified table."""
        self.complete[codes[complete] @ table.strides] = cases[complete]

    def allocate(self, probabilities: Vector) -> tuple[Vector, float]:
        """The expected full table Σₜ nₜ(xₜ) p(x)/p(xₜ) (Kuroda et al. 2008, eq. 2), and ℓ."""
        marginal = self.incidence @ probabilities
        expected = probabilities * (self._transposed @ (self.cases / marginal))
        return expected, float(self.cases @ np.log(marginal))

    def level_probabilities(self, probabilities: Vector) -> Iterator[Matrix]:
        """For each factor, the probability of each level in each row, given what is known of it."""
        table, data = self.table, self._data
        rows = np.column_stack([data.factor(name)[0] for name in data.names])
        codes, places = np.unique(rows, axis=0, return_inverse=True)
        incidence, cells = table.incidence(codes), np.arange(table.cells)
        for stride, size in zip(table.strides, table.shape, strict=True):
            levels = cells // stride % size
            joint = np.column_stack(
                [incidence @ (probabilities * (levels == j)) for j in range(size)]
            )
            yield (joint / joint.sum(axis=1, keepdims=True))[places.ravel()]

    @cached_property
    def patterns(self) -> dict[Axes, float]:
        """Each set of factors on which some cases are classified, and how many are."""
        known = self._codes != UNCLASSIFIED
        masks, totals = merge_rows(self.table, np.where(known, 0, UNCLASSIFIED), self.cases)
        sets = (frozenset(np.flatnonzero(mask == 0).tolist()) for mask in masks)
        return dict(zip(sets, totals.tolist(), strict=True))

    def notes(self, generating: GeneratingClass) -> list[str]:
        """Notes on the cases left out, and on the factors and interactions that need care."""
        table, notes = self.table, []
        if self._unused:
            cases = f"{self._unused:.15g} case{'' if self._unused == 1 else 's'}"
            notes.append(f"Left out {cases} classified on no factor.")
        for axis, name in enumerate(table.factors):
            if axis not in table.varying:
                level = table.levels[axis][0]
                notes.append(f"Factor {name!r} has one level, {level!r}, and so no parameter.")
            if axis in generating.unused:
                notes.append(
                    f"Factor {name!r} is in no generator, so its levels are equally likely; "
                    f"add the generator [{name}] to estimate them."
                )
            if self._data.frequencies is None and name.casefold() in _NAMES_OF_COUNTS:
                notes.append(
                    f"Column {name!r} is taken as a factor; if it holds row counts, name it with "
                    "`frequency`."
                )
        for generator in generating.generators:
            if self.partial.all() and not any(generator <= each for each in self.patterns):
                notes.append(
                    f"No case is classified on all of {table.listing(generator)}, so their "
                    "interaction may not be identified: the fit can depend on the start."
                )
        return notes
