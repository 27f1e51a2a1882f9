"""Starts that may lead to a higher maximum of a mixed model, found from its profile likelihood.

The likelihood can have several maxima when the groups are few or unequal, or when a predictor's
slope between groups differs from its slope within them. The highest often has a singular D.
Given the relative covariance D/σ², both β and σ² have closed forms, so only D/σ² is searched.
"""

import math
from collections.abc import Iterator

import numpy as np

from emcompare.foundation.arrays import Matrix
from emcompare.models.linear_mixed.groups import Groups, Profile

# These values are judgements. With them, the starts led to the highest maximum in each of 1,250
# simulated samples of 4 to 17 unequal groups, of which the default start alone missed 17.
_STEP = 2.0
"""The ratio between neighbouring multiples of D/σ² at which the profile is evaluated."""
_MOST_STEPS = 20
"""A millionfold change. The bounds in `_smaller` and `_larger` usually end a scan far sooner."""
_NEGLIGIBLE = 0.01
"""Random effects count as absent if they add this share to the variance of a group's mean."""
_RANDOM_SHAPES = 12
_FEW_GROUPS = 100
"""With more groups, random shapes are not tried: each costs a run, and none was seen to help."""


def candidate_starts(
    groups: Groups, relative: Matrix, rng: np.random.Generator
) -> Iterator[Profile]:
    """Points from which to look for other maxima than the one whose D/σ² is `relative`.

    First come the other peaks of the profile among multiples of that matrix. Where there are
    none, as is usual, they cost only a few passes to rule out.
    """
    here = groups.profile(relative)
    negligible = _NEGLIGIBLE * groups.count / groups.cases * np.eye(groups.effects)
    yield from _peaks([here, *_smaller(groups, here, negligible)])
    yield from _peaks([here, *_larger(groups, here, negligible)])
    if groups.effects > 1 and groups.count <= _FEW_GROUPS:
        for draw in range(_RANDOM_SHAPES):
            yield groups.profile(_random_shape(groups.effects, 1 + draw % groups.effects, rng))


def _smaller(groups: Groups, here: Profile, negligible: Matrix) -> Iterator[Profile]:
    """The profile at ever smaller multiples, for as long as one could be higher than `here`.

    As D/σ² shrinks, the best σ² can only rise, so ℓ can gain at most half the log-determinant.
    """
    last = here
    for _ in range(_MOST_STEPS):
        ceiling = last.loglik + last.log_determinant / 2
        if ceiling < here.loglik or last.relative.trace() < negligible.trace():
            return
        # EM cannot move a variance of zero, so every start keeps a trace of each random effect.
        yield (last := groups.profile((last.relative + negligible / 10) / _STEP))


def _larger(groups: Groups, here: Profile, negligible: Matrix) -> Iterator[Profile]:
    """The profile at ever larger multiples, for as long as one could be higher than `here`.

    As D/σ² grows, the log-determinant can only rise, and σ² cannot fall below the value that it
    would have if each group's effects were fixed.
    """
    least = groups.within_variance() * groups.spare / groups.cases if groups.spare >= 1 else 0.0
    last = here
    for _ in range(_MOST_STEPS):
        if least and last.loglik + groups.cases / 2 * math.log(last.variance / least) < here.loglik:
            return
        yield (last := groups.profile((last.relative + negligible) * _STEP))


def _peaks(path: list[Profile]) -> Iterator[Profile]:
    """The local maxima along a path, other than its first point."""
    heights = [*(each.loglik for each in path), -math.inf]
    for j in range(1, len(path)):
        if heights[j - 1] < heights[j] >= heights[j + 1]:
            yield path[j]


def _random_shape(size: int, rank: int, rng: np.random.Generator) -> Matrix:
    """A relative covariance that has nearly this rank, and a trace between 0.1 and 30."""
    root = rng.standard_normal((size, rank))
    shape = root @ root.T / np.vdot(root, root) + 1e-3 * np.eye(size)
    return shape * math.exp(rng.uniform(math.log(0.1), math.log(30)))
