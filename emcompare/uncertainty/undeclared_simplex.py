"""Find weights that sum to 1 but were not declared a simplex, whose errors would come out wrong.

Free estimates can sum to 1 by chance, as 0.3 and 0.7 do. So a sum of 1 counts only with further
evidence that the elements are tied, which comes from the examination of θ or from the EM map.
"""

import itertools
from typing import Any

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.examination.maximum import Maximum

_SAME_SUM = 1e-9
"""Weights that were normalised, or typed to sum to 1, are nearer than this to that sum. Free
estimates are so near only if they are round numbers. This is a judgement."""
_MOST_COMBINED = 14
"""Every subset of this many elements is tried, which makes 16,384."""
_SHRINKAGE = (1e-3, 2e-3)
"""The map is tried with the weights shrunk by shares in this range. They differ, so that a map that
rescales the weights still sees a change."""
_SAME_COUNT = 1e-3
"""The relative difference allowed between counts of cases, at a θ that may be typed to 4 digits."""


def undeclared_simplex(
    model: InternalModel[Any], theta: Vector, maximum: Maximum, is_maximum: bool | None
) -> list[int] | None:
    """The places in θ of such weights, or None if there are none.

    `maximum` is the examination of θ with every undeclared element free, and `is_maximum` says
    whether θ proved to be one. It is None if θ could not be examined.
    """
    candidates = (theta >= 0) & (theta <= 1)
    for _, place in model.structure.constrained:
        candidates[place] = False
    tolerance = max(_SAME_SUM, rounding_of_sum(1, model.precision))
    for group in _sums_of_one(theta, np.flatnonzero(candidates).tolist(), tolerance):
        # Once the weights are freed, ℓ usually rises with their sum, or else does not depend on it.
        undetermined = maximum.reduced is not None and maximum.reduced.withheld[group].all()
        if is_maximum is False or undetermined:
            return group
        if "m_step" in model.capabilities and _map_ties(Problem(model).at(theta), group, tolerance):
            return group
    return None


def _sums_of_one(theta: Vector, places: list[int], tolerance: float) -> list[list[int]]:
    """Groups of these places that sum to 1: any among a few, or else evenly spaced ones."""
    groups: list[list[int]] = []
    if len(places) <= _MOST_COMBINED:
        sizes = range(2, len(places) + 1)
        groups = [list(each) for size in sizes for each in itertools.combinations(places, size)]
    else:
        for first, stride in itertools.product(range(len(places)), range(1, len(places) // 2 + 1)):
            run = places[first::stride]
            groups.append(run[: 1 + int(theta[run].cumsum().searchsorted(1 - tolerance))])
    whole = (each for each in groups if abs(theta[each].sum() - 1) < tolerance)
    # A 1 with zeros is on the boundary, and has no errors whether it is a simplex or not.
    return [each for each in whole if theta[each].max() < 1 - tolerance]


def _map_ties(point: Point, group: list[int], tolerance: float) -> bool:
    """Whether the EM map restores the group's sum of 1 because it is built to."""
    step = np.zeros_like(point.theta)
    step[group] = -np.linspace(*_SHRINKAGE, len(group)) * point.theta[group]
    try:
        image = point.moved(step).update[group]
    except ArithmeticError:
        return True  # The map insists on the sum.
    if abs(image.sum() - 1) >= tolerance:
        return False
    if np.abs(image - point.update[group]).max() > tolerance:
        return True
    # With nothing missing, the map is constant, and would keep a chance sum too. If ℓ or the score
    # is given, it has had its say. Otherwise only the Hessian of Q can tell.
    return point.problem.capabilities.isdisjoint({"loglik", "score"}) and _is_multinomial(
        point, group
    )


def _is_multinomial(point: Point, group: list[int]) -> bool:
    """For Q = Σ nⱼ log wⱼ, the information times w is the number of cases in every element."""
    weighted = [j for j in group if point.theta[j] > 0]
    counts = dense(point.q_information())[np.ix_(weighted, weighted)] @ point.theta[weighted]
    return bool(np.ptp(counts) <= _SAME_COUNT * np.abs(counts).max())
