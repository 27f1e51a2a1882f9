"""From the ends of the rows' intervals to the innermost intervals, which carry the weights."""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Matrix, Vector

_JUST_BEFORE, _AT, _JUST_AFTER = range(3)
"""The order of tied ends: the left of an exact time, any right end, and an open left end."""
_SAME_TIME = 1e-10
"""Ends are one time if they differ by less than this share of a typical time.

A duration that was found by subtraction has the rounding error of the ages or dates subtracted.
This allows for dates 100,000 times as large as the durations. It is a judgement: a larger value
would more often join times that are close by chance.
"""
_ROUNDING_UNITS = 4
"""So are ends within this many units in the last place, which a few operations can lose."""


def join_rounded(ends: Matrix) -> tuple[Matrix, list[str]]:
    """Give one value to the ends that differ only by rounding error. Also returns a note on it.

    Whether a left end lies just below a right end, or at it, decides whether the two intervals can
    share any weight. So rounding error in the ends would otherwise change the estimate.
    """
    finite = np.isfinite(ends)
    times, ranks = np.unique(ends[finite], return_inverse=True)
    if len(times) < 2:
        return ends, []
    # The range is the scale of times that lie far from zero, such as time stamps.
    tolerance = _SAME_TIME * min(np.median(np.abs(times)), times[-1] - times[0])
    resolutions = _ROUNDING_UNITS * np.spacing(np.abs(times))
    close = np.diff(times) <= np.maximum(tolerance, resolutions[1:])
    if not close.any():
        return ends, []
    # The digits below the tolerance are dropped, so that 0.4999999999999943 is named 0.5.
    rounded, precise = times.copy(), resolutions < tolerance
    rounded[precise] = times[precise].round(-math.floor(math.log10(tolerance))) + 0.0
    opens_group, joined, first = np.append(True, ~close), ends.copy(), int(close.argmax())
    joined[finite] = rounded[opens_group][opens_group.cumsum() - 1][ranks]
    example = " and ".join(map(repr, times[first : first + 2].tolist()))
    return joined, [f"Ends that differ only by rounding, such as {example}, were taken as equal."]


def innermost(lefts: Vector, rights: Vector) -> tuple[Vector, Vector, Indices, Indices]:
    """Peto's (1973) intervals: from a left end to a right one, with no other end between.

    Returns their two ends, and the first and last of them that lie in each row's interval.
    """
    times, ranks = np.unique(np.append(lefts, rights), return_inverse=True)
    openings = 3 * ranks[: len(lefts)] + np.where(lefts == rights, _JUST_BEFORE, _JUST_AFTER)
    closings = 3 * ranks[len(lefts) :] + _AT
    ends = np.union1d(openings, closings)
    closes = ends % 3 == _AT
    turns = np.flatnonzero(~closes[:-1] & closes[1:])
    lows, highs = ends[turns], ends[turns + 1]
    lasts = highs.searchsorted(closings, side="right") - 1
    return times[lows // 3], times[highs // 3], lows.searchsorted(openings), lasts


def label(low: float, high: float) -> str:
    """The name of an innermost interval, such as "2<t<=3"."""
    start, end = (repr(each).removesuffix(".0") for each in (low, high))
    if low == high:
        return f"t={end}"
    if high == np.inf:
        return f"t>{start}"
    return f"t<={end}" if low == -np.inf else f"{start}<t<={end}"
