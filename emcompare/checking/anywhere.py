"""The tests that a correct model passes at any feasible θ."""

from collections.abc import Iterator

import numpy as np

from emcompare.checking.base import (
    Test,
    mismatch,
    numerical_information,
    positive_definite_test,
    shown,
    tolerance,
)
from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments, richardson
from emcompare.uncertainty.examination.active_set import ActiveSet
from emcompare.uncertainty.examination.restricted_model import restricted_point
from emcompare.uncertainty.probes import least_real_fall
from emcompare.user_code.model import rehearse

_MAP_STEPS = 25
"""A wrong map may still climb at first, so it is followed for a while. This is a judgement."""
_LEAST_CURVATURE = 1e-3
"""Away from a maximum a curvature may be zero, and then gives no scale for its own error. So it is
taken to be at least this share of that of the complete data. This is a judgement."""
_LEAST_SCORE = 1e-9
"""The same for the cases' scores, which may all be zero for some parameter."""


def _results_are_well_formed(point: Point) -> Iterator[str]:
    model = point.problem.model
    rehearse(model, point.theta)
    for name in sorted({"loglik", "m_step", "score"} & model.capabilities):
        method = getattr(model, name)
        first, second = (np.array(method(point.theta, point.stats)) for _ in range(2))
        if not np.isfinite(first).all():
            yield f"`{name}` is not finite"
        if not np.array_equal(first, second):
            yield f"`{name}` gives two answers for one pass; does it change `stats`?"


def _score_is_gradient(point: Point) -> Iterator[str]:
    def loglik(theta: Vector) -> Vector:
        return np.array([point.problem.at(theta).loglik])

    steps = default_increments(point)
    numerical = richardson(loglik, point.theta, steps)[0]
    noise = max(100 * rounding_of_sum(point.loglik), point.rounding) / steps
    allowed = tolerance(point) * np.abs(numerical) + noise
    excess = np.abs(point.score - numerical) / allowed
    if not excess[j := int(excess.argmax())] <= 1:
        yield (
            f"for {point.problem.model.parameters[j]} it is {point.score[j]:.6g}, "
            f"but the derivative of ℓ is {numerical[j]:.6g}"
        )


def _ascent_test(method: str) -> Test:
    """The test that repeated steps of this map stay feasible and never lower ℓ."""

    def faults(point: Point) -> Iterator[str]:
        model = point.problem.model
        has_loglik = "loglik" in model.capabilities
        for step in range(_MAP_STEPS):
            block = [step % model.cm_blocks] if method == "cm_step" else []
            after = point.problem.at(getattr(model, method)(point.theta, point.stats, *block))
            if not after.feasible:
                yield f"step {step + 1} leaves the domain, for θ = {shown(after.theta)}"
            if model.degeneracy(after.theta):
                return
            if has_loglik and after.loglik < point.loglik - least_real_fall(point):
                yield f"step {step + 1} lowers ℓ from {point.loglik:.10g} to {after.loglik:.10g}"
            point = after

    return Test(f"`{method}` stays in the domain, and never lowers ℓ", {method}, faults)


def _information_is_minus_hessian(point: Point) -> Iterator[str]:
    """They are compared only along directions that keep each simplex's sum of 1."""
    model = point.problem.model
    point = restricted_point(model, ActiveSet.of(model, point.theta))
    least = _LEAST_CURVATURE * dense(point.metric()).diagonal() if point.problem.has_metric else 0.0
    exact, numerical = point.observed_information(), numerical_information(point)
    yield from mismatch(point, exact, numerical, "the score's derivative", least)


def _row_scores_sum_to_score(point: Point) -> Iterator[str]:
    """With a prior they need not, because `score` then includes the prior's gradient."""
    model = point.problem.model
    scores, frequencies = model.row_scores(point.theta)
    totals = frequencies @ scores
    excess = np.abs(totals - point.score) / (_LEAST_SCORE + frequencies @ np.abs(scores))
    if model.prior is None and not excess[j := int(excess.argmax())] < tolerance(point):
        yield f"for {model.parameters[j]} they sum to {totals[j]:.6g}, not {point.score[j]:.6g}"


TESTS = [
    Test("results are finite, repeatable and of the right shape", set(), _results_are_well_formed),
    Test("`score` is the gradient of `loglik`", {"loglik", "score"}, _score_is_gradient),
    *map(_ascent_test, ("m_step", "px_step", "cm_step")),
    positive_definite_test("complete_information"),
    Test(
        "`observed_information` is minus the derivative of `score`",
        {"observed_information", "score"},
        _information_is_minus_hessian,
    ),
    Test("`row_scores` sum to `score`", {"row_scores", "score"}, _row_scores_sum_to_score),
]
