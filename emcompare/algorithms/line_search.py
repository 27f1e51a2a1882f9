"""Backtracking along an ascent direction, which always ends."""

from collections.abc import Callable

from emcompare.foundation.arrays import Vector
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.stepper import Step

_PATIENT_BACKTRACKS = 500
"""With Takai's factor of 0.99, this many backtracks shorten a step 150 times."""
_MOST_BACKTRACKS = _PATIENT_BACKTRACKS + 200
"""Two hundred halvings more shorten any step to nothing."""
_LEAST_SHARE = 0.1
"""A parabola's peak is kept to at least this share of the failed step, as is usual."""


def backtrack(
    point: Point,
    direction: Vector,
    steplength: float = 1.0,
    shrink: float = 0.5,
    sufficient_rise: float = 0.0,
) -> Step:
    """Armijo's rule: shrink the step until ℓ rises by a share of what its slope promises.

    An infeasible trial is a rejection. Unlike in Takai (2020), a `shrink` near 1 gives way to
    halving after 500 rejections, so that the cost of one search is bounded.
    """
    slope = float(point.score.dot(direction))
    for backtracks in range(_MOST_BACKTRACKS if slope > 0 else 0):
        trial = point.moved(steplength * direction)
        if trial.theta.tobytes() == point.theta.tobytes():
            break
        if point.rise_to(trial) > sufficient_rise * steplength * slope:
            return Step(trial, steplength, backtracks)
        steplength *= shrink if backtracks < _PATIENT_BACKTRACKS else min(shrink, 0.5)
    raise Stalled("the line search found no higher point")


def parabolic_search(
    point: Point, theta_at: Callable[[float], Vector], slope: float, steplength: float, trials: int
) -> Step | None:
    """The first trial at which ℓ rises, along a path that starts with this slope.

    After a failure, the steplength goes to the peak of the parabola through it, but keeps a tenth.
    """
    for backtracks in range(trials):
        if (trial := point.problem.at(theta_at(steplength))) is point:
            break
        if (rise := point.rise_to(trial)) > 0:
            return Step(trial, steplength, backtracks)
        promised = steplength * slope
        steplength *= max(_LEAST_SHARE, promised / (2 * (promised - rise)))
    return None
