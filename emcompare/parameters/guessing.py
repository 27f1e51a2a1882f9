"""Bounds that were not declared, guessed from what a map keeps to and from where it fails.

An element is a *candidate* for the bound 0 as long as the map has never made it negative, and for
the bound 1 as long as the map has also never taken it above 1. A square array is a candidate for a
covariance as long as the map has kept it symmetric and positive semi-definite. Once a proposal
fails beyond one of these three kinds of bound, every candidate of that kind is treated as bounded.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.parameters.bounds import Bounds, Covariance
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import WholeMatrix, semi_definite, symmetric

_EXACTLY = 1e-9
"""A sum this close to 1, or a matrix this close to symmetric, at two iterates is no accident."""


class GuessedBounds:
    def __init__(
        self, start: Vector, image: Vector, structure: Structure | None, precision: float
    ) -> None:
        """`image` is the map's value at `start`. The `structure` tells only θ's shapes."""
        self._start, self._image, self._rounding = start, image, rounding_of_sum(0, precision)
        self._exactly = max(_EXACTLY, self._rounding)
        self._matrices = [
            each
            for each in _square_arrays(structure)
            if self._is_covariance(each, start) and self._is_covariance(each, image)
        ]
        self._above_zero = (start > 0) & (image >= 0) | (start == 0) & (image == 0)
        for each in self._matrices:
            self._above_zero[each.place] = False
        self._below_one = self._above_zero & (start <= 1) & (image <= 1)
        self._zero_binds = self._one_binds = self._matrices_bind = False
        self._any_element = bool(self._above_zero.any())

    def after_image(self, image: Vector) -> Bounds | None:
        """Drop the candidates that the map has crossed. It gives new bounds if one was in use."""
        kept = [each for each in self._matrices if self._is_covariance(each, image)]
        changed, self._matrices = self._matrices_bind and kept != self._matrices, kept
        if self._any_element:
            negative = self._above_zero & (image < 0)
            above = self._below_one & (image > 1 + self._rounding)
            if np.count_nonzero(crossed := negative | above):
                self._above_zero &= ~negative
                self._below_one &= ~crossed
                self._any_element = bool(self._above_zero.any())
                changed |= self._zero_binds and bool(negative.any())
                changed |= self._one_binds and bool(above.any())
        return self._bounds() if changed else None

    def after_failure(self, proposal: Vector) -> Bounds | None:
        """New bounds, if a proposal that failed had crossed a kind that was not yet in use."""
        if self.breaks_a_covariance(proposal):
            self._matrices_bind = True
        elif (crossed := proposal[self.crossing(proposal)]).size:
            self._zero_binds, self._one_binds = True, self._one_binds or bool(crossed.max() > 1)
        else:
            return None
        return self._bounds()

    def crossing(self, proposal: Vector) -> Indices:
        """The candidates that a proposal takes past a 0 or a 1 that is not yet in use."""
        if not self._any_element or self._one_binds:
            return np.empty(0, dtype=np.intp)
        crossed = self._below_one & (proposal > 1)
        if not self._zero_binds:
            crossed |= self._above_zero & (proposal < 0)
        return crossed.nonzero()[0]

    def turns_negative(self, proposal: Vector) -> bool:
        """Whether a proposal is negative in a candidate that was strictly positive at the start."""
        if not self._any_element or self._zero_binds:
            return False
        return bool(np.count_nonzero(self._above_zero & (proposal < 0) & (self._start > 0)))

    def breaks_a_covariance(self, proposal: Vector) -> bool:
        """Whether a proposal makes a candidate indefinite, while none is yet in use."""
        return not self._matrices_bind and not all(
            semi_definite(each.layout.unpack(proposal[each.place])) for each in self._matrices
        )

    def _is_covariance(self, candidate: Covariance, theta: Vector) -> bool:
        matrix = candidate.layout.unpack(theta[candidate.place])
        return symmetric(matrix, self._exactly) and semi_definite(matrix)

    def _bounds(self) -> Bounds:
        positive, probability = (
            self._zero_binds & self._above_zero,
            self._one_binds & self._below_one,
        )
        eligible = positive & self._below_one
        simplexes = _runs_that_sum_to_one(self._start, self._image, eligible, self._exactly)
        for run in simplexes:
            probability[run] = False
        covariances = self._matrices if self._matrices_bind else []
        return Bounds(positive & ~probability, probability, simplexes, covariances=covariances)


def _square_arrays(structure: Structure | None) -> list[Covariance]:
    """Every square matrix that the last two axes of a block make."""
    found = []
    for block, place in structure.placed if structure else ():
        if len(block.shape) > 1 and block.shape[-1] == block.shape[-2] > 1:
            layout, size = WholeMatrix(block.shape[-1]), math.prod(block.shape[-2:])
            firsts = range(place.start, place.stop, size)
            found += [Covariance(layout, slice(first, first + size)) for first in firsts]
    return found


def _runs_that_sum_to_one(
    first: Vector, second: Vector, eligible: Mask, tolerance: float
) -> list[slice]:
    """The runs of two or more consecutive, eligible elements that sum to 1 in both vectors."""
    # An element that is not eligible counts as 2, so that no run can include it.
    sums = [np.append(0, np.where(eligible, each, 2).cumsum()) for each in (first, second)]
    ends = np.minimum(sums[1].searchsorted(sums[1][:-1] + 1 - tolerance), len(first))
    begins_run = ends > np.arange(1, len(first) + 1)
    # Separate probabilities at 1 and 0 would pass for a simplex too.
    interior = np.append(0, ((second > tolerance) & (second < 1 - tolerance)).cumsum())
    begins_run &= interior[ends] > interior[:-1]
    for each in sums:
        begins_run &= np.abs(each[ends] - each[:-1] - 1) < tolerance
    runs: list[slice] = []
    for begin in np.flatnonzero(begins_run).tolist():
        if not runs or begin >= runs[-1].stop:
            runs.append(slice(begin, int(ends[begin])))
    return runs
