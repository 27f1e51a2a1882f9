"""Bounds that were not declared, guessed from what a map keeps to and what it fails beyond."""

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.parameters.chart import Chart

_EXACTLY = 1e-9


class Guess:
    """Once a proposal fails beyond 0 or 1, each element is so bounded until the map crosses."""

    def __init__(self, start: Vector, image: Vector) -> None:
        self._start, self._image = start, image
        self._positive = (start > 0) & (image >= 0) | (start == 0) & (image == 0)
        self._below_one = self._positive & (start <= 1) & (image <= 1)
        self._held = self._capped = False

    def after_image(self, image: Vector) -> Chart | None:
        """A new chart, if the map has crossed what was taken for a bound."""
        negative, above = self._positive & (image < 0), self._below_one & (image > 1 + 1e-14)
        self._positive &= ~negative
        self._below_one &= ~(negative | above)
        return self._chart() if self._held and (negative | above & self._capped).any() else None

    def after_failure(self, proposal: Vector) -> Chart | None:
        """A new chart, if the proposal crossed a bound that is not yet held."""
        if not (crossed := proposal[self.crossing(proposal)]).size:
            return None
        self._held, self._capped = True, self._capped or bool(crossed.max() > 1)
        return self._chart()

    def crossing(self, proposal: Vector) -> Mask:
        """The elements that a proposal takes past a 0 or a 1 which may yet prove to be a bound."""
        below = self._positive & (proposal < 0) & (not self._held)
        return below | (self._below_one & (proposal > 1) & (not self._capped))

    def respects(self, theta: Vector) -> bool:
        """Whether θ lies within the bounds that are held."""
        below = self._held and (theta[self._positive] < 0).any()
        return not (below or (self._capped and (theta[self._below_one] > 1).any()))

    def _chart(self) -> Chart:
        simplexes = _runs_that_sum_to_one(self._start, self._image, self._below_one)
        capped = self._capped & self._below_one
        for run in simplexes:
            capped[run] = False
        return Chart(self._start, self._positive & ~capped, capped, simplexes)


def _runs_that_sum_to_one(first: Vector, second: Vector, eligible: Mask) -> list[slice]:
    sums = [np.append(0, np.where(eligible, each, 2).cumsum()) for each in (first, second)]
    ends = np.minimum(sums[1].searchsorted(sums[1][:-1] + 1 - _EXACTLY), len(first))
    whole = ends > np.arange(1, len(first) + 1)
    # Separate probabilities at 1 and 0 would pass for a simplex too.
    mixed = np.append(0, ((second > _EXACTLY) & (second < 1 - _EXACTLY)).cumsum())
    whole &= mixed[ends] > mixed[:-1]
    for each in sums:
        whole &= np.abs(each[ends] - each[:-1] - 1) < _EXACTLY
    runs: list[slice] = []
    for begin in np.flatnonzero(whole).tolist():
        if not runs or begin >= runs[-1].stop:
            runs.append(slice(begin, int(ends[begin])))
    return runs
