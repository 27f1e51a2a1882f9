"""Whether standard errors can be trusted when a user's functions work in single precision.

With only seven digits, rounding error can pass for a flat direction, a binding bound or a saddle
point, and the usual estimate of a numerical information's digits is too hopeful. So only an
interior maximum is accepted, and its information must be confirmed with other increments.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from emcompare.foundation.rounding import DOUBLE
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import DOMAIN_ERRORS, Point
from emcompare.uncertainty.examination.information import ObservedInformation
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem
from emcompare.uncertainty.examination.restricted_model import restricted_point
from emcompare.uncertainty.precision import precision
from emcompare.uncertainty.probes import score_near_maximum

FEWEST_DIGITS = 1
"""With fewer right digits, a variance may be wrong by over 10%, and no errors are given."""
_STRETCHES = (0.59, 0.73, 0.87)
"""The increments are multiplied by each of these. No two differ by a power of 2, so the repeats
share no evaluations, and their rounding errors are independent."""
_MARGIN = 3
"""The error is taken to be this many times the largest difference seen, since a few repeats can
agree by chance. tests/uncertainty/test_low_precision.py checks the digits against closed forms."""


def reveal_precision(point: Point) -> None:
    """Call the functions that the examination will use, so that their precision is known.

    They are first called away from the maximum, where the score has not cancelled to a few bits.
    """
    has = point.problem.capabilities
    for each in (point.moved(-point.theta / 13), point):  # A thirteenth makes no round numbers.
        with suppress(*DOMAIN_ERRORS):
            if "loglik" in has:
                _ = each.loglik
            if "score" in has or {"m_step", "q_information"} <= has:
                score_near_maximum(each)


def has_low_precision(model: InternalModel[Any]) -> bool:
    """Whether any function that has been called so far returned less than double precision."""
    return model.precision > DOUBLE


def confirmed_digits(model: InternalModel[Any], reduced: ReducedProblem) -> float:
    """The PRE of the covariance, judged by how well repeats with other increments agree with it."""
    point, information = restricted_point(model, reduced.active_set), reduced.information
    repeats = (ObservedInformation.at(point, stretch).matrix for stretch in _STRETCHES)
    agreement = min(precision(each, information.matrix) or 0.0 for each in repeats)
    # Repeats can share an error, which is at least that of rounding θ or the information itself.
    theta_in_errors = np.abs(point.theta) * np.sqrt(information.matrix.diagonal())
    best_possible = -math.log10(
        model.precision * theta_in_errors.max(initial=information.inflation)
    )
    return min(agreement, best_possible) - math.log10(_MARGIN)
