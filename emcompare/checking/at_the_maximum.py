"""The tests that a correct model passes at its maximum.

Each is given the maximum as a point of the restricted model, whose parameters are those that are
off the boundary and that the data determine.
"""

from collections.abc import Iterator

import numpy as np

from emcompare.checking.base import (
    Test,
    Untestable,
    mismatch,
    numerical_information,
    positive_definite_test,
    tolerance,
)
from emcompare.foundation.information import dense
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments
from emcompare.uncertainty.examination.restricted_model import RestrictedModel
from emcompare.uncertainty.methods.numerical import implied_information, map_jacobian

_MOST_SAMPLING_FACTOR = 1.6
"""How far the expected complete information may be from Q's. It is a judgement, which leaves room
for sampling error and still catches a factor of 2."""
_MOST_INFORMATION_RATIO = 1e6
"""If Q has this many times the observed information, I − Ṁ is under 1e-6. A numerical Ṁ is right to
about 1e-10, which leaves too few digits to test."""


def _map_is_stationary(point: Point) -> Iterator[str]:
    """A wrong map may climb all the way to near the maximum, but its fixed point is elsewhere."""
    errors = np.sqrt(np.abs(np.diag(np.linalg.inv(numerical_information(point)))))
    model = point.problem.model
    if isinstance(model, RestrictedModel) and "m_step" not in model.capabilities:
        update = model.unprojected_step(point.stats)
    else:
        update = point.update
    moves = np.abs(update - point.theta) / errors
    if not moves[j := int(moves.argmax())] < tolerance(point):
        name = model.parameters[j]
        yield f"it moves {name} to {update[j]:.8g}, though the score is {point.score[j]:.1g}"


def _q_information_fits_the_map(point: Point) -> Iterator[str]:
    """Q's information times I − Ṁ is the observed information (Dempster, Laird and Rubin 1977)."""
    implied = implied_information(point, map_jacobian(point, default_increments(point)))
    observed, of_q = numerical_information(point), dense(point.q_information())
    if (of_q.diagonal() > _MOST_INFORMATION_RATIO * np.abs(observed.diagonal())).any():
        raise Untestable("EM hardly moves on this boundary, so rounding error hides its steps")
    for fault in mismatch(point, implied, observed, "the observed information"):
        yield f"multiplied by I − Ṁ, {fault}"


def _complete_information_is_near_q(point: Point) -> Iterator[str]:
    """They differ by sampling error, so only a gross mistake shows, such as a lost n or 2."""
    if "q_information" in point.problem.capabilities:
        of_q = dense(point.q_information())
    else:
        jacobian = map_jacobian(point, default_increments(point))
        of_q = numerical_information(point) @ np.linalg.inv(np.eye(len(jacobian)) - jacobian)
    ratios = np.diag(dense(point.complete_information())) / np.diag(of_q)
    j = int(np.abs(np.log(ratios)).argmax())
    if not 1 / _MOST_SAMPLING_FACTOR < ratios[j] < _MOST_SAMPLING_FACTOR:
        name = point.problem.model.parameters[j]
        yield f"for {name} it is {ratios[j]:.3g} times the curvature of Q"


STATIONARITY = Test("`m_step` rests where `score` is zero", {"m_step", "score"}, _map_is_stationary)
TESTS = [
    STATIONARITY,
    *map(positive_definite_test, ("q_information", "fisher_information")),
    Test(
        "`q_information` fits the EM map",
        {"q_information", "m_step", "score"},
        _q_information_fits_the_map,
    ),
    Test(
        "`complete_information` is of the size of Q's curvature",
        {"complete_information", "m_step", "score"},
        _complete_information_is_near_q,
    ),
]
