"""The tests of a model's mathematics.

Each compares two of the model's methods that must agree, such as the score with the numerical
derivative of ℓ. Some hold at any feasible θ, and are tried at several starts. The others hold only
at the maximum, which they are given as a point of the restricted model: its parameters are those
that are off the boundary and that the data determine.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emcompare.checking.base import (
    CheckResult,
    Test,
    Untestable,
    mismatch,
    numerical_information,
    positive_definite_test,
    result_of,
    shown,
    tolerance,
)
from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.maxima.confirmation import polish
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.differences import default_increments, richardson
from emcompare.uncertainty.examination.active_set import (
    ActiveSet,
    RestrictedModel,
    restricted_point,
)
from emcompare.uncertainty.examination.maximum import examine
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem
from emcompare.uncertainty.methods.numerical import implied_information, map_jacobian
from emcompare.uncertainty.probes import least_real_fall
from emcompare.user_code.model import rehearse

_RANDOM_STARTS = 3
"""A default start often has equal weights or zero correlations, which can hide a mistake. One
random start almost surely has neither, and three also try out `random_start` itself."""
_MAP_STEPS = 25
"""A wrong map may still climb at first, so it is followed for a while. This is a judgement."""
_LEAST_CURVATURE = 1e-3
"""Away from a maximum a curvature may be zero, and then gives no scale for its own error. So it is
taken to be at least this share of that of the complete data. This is a judgement."""
_LEAST_SCORE = 1e-9
"""The same for the cases' scores, which may all be zero for some parameter."""
_MOST_SAMPLING_FACTOR = 1.6
"""How far the expected complete information may be from Q's. It is a judgement, which leaves room
for sampling error and still catches a factor of 2."""
_MOST_INFORMATION_RATIO = 1e6
"""If Q has this many times the observed information, I − Ṁ is under 1e-6. A numerical Ṁ is right to
about 1e-10, which leaves too few digits to test."""


def check_model(model: InternalModel[Any], start: Vector) -> list[CheckResult]:
    """A finding for each test whose needs the model meets."""
    places, findings = {"the start": start}, []
    with np.errstate(all="ignore"):
        if "random_start" in model.capabilities:
            findings.append(result_of("`random_start` is feasible", _add_starts(model, places)))
        for test in _ANYWHERE:
            if test.needs <= model.capabilities:
                findings.append(result_of(test.subject, _faults_at_each(model, places, test)))

        remaining = [test for test in _AT_THE_MAXIMUM if test.needs <= model.capabilities]
        sound = all(each.passed is not False for each in findings)
        reduced = _reduced_maximum(model, start) if sound and remaining else None
        for test in remaining:
            if reduced is None:
                why = "no maximum was found" if sound else "mend the faults above first"
                findings.append(CheckResult(test.subject, None, why))
            else:
                findings.append(result_of(test.subject, _faults_at_maximum(model, reduced, test)))
    return findings


def _add_starts(model: InternalModel[Any], places: dict[str, Vector]) -> Iterator[str]:
    """Add random starts to `places`, and yield a fault if one is infeasible."""
    rng = np.random.default_rng(0)
    for number in range(1, _RANDOM_STARTS + 1):
        theta = np.asarray(model.random_start(rng), dtype=float)
        if not Problem(model).feasible(theta):
            yield f"it gave the infeasible θ = {shown(theta)}"
        places[f"random start {number}"] = theta


def _faults_at_each(
    model: InternalModel[Any], places: dict[str, Vector], test: Test
) -> Iterator[str]:
    for place, theta in places.items():
        for fault in test.faults(Problem(model).at(theta)):
            yield f"at {place}, θ = {shown(theta)}: {fault}"


def _faults_at_maximum(
    model: InternalModel[Any], reduced: ReducedProblem, test: Test
) -> Iterator[str]:
    point = restricted_point(model, reduced.active_set)
    # The restricted model may have no map. But the whole model's map leaves the free parameters
    # where they are too, unless it drifts along a flat direction.
    whole_map_serves = test is _STATIONARITY and not reduced.flat
    if not (test.needs <= point.problem.capabilities or whole_map_serves):
        raise Untestable("this test does not apply on this kind of boundary")
    yield from _faults_at_each(point.problem.model, {"the maximum": point.theta}, test)


def _reduced_maximum(model: InternalModel[Any], start: Vector) -> ReducedProblem | None:
    """The maximum, in the parameters that are off the boundary and that the data determine."""
    solution = polish(model, start)
    if solution is None or not solution.converged:
        return None
    reduced = examine(model, model.canonical(solution.theta), errors_wanted=True).reduced
    return reduced if reduced and len(reduced.active_set.free) else None


# The tests that hold at any feasible θ.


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


def _batches_add_up_to_the_map(point: Point) -> Iterator[str]:
    model, update = point.problem.model, point.update
    halves = np.array_split(np.arange(model.batch_units), min(2, model.batch_units))
    total = np.sum([model.batch_statistics(point.theta, units) for units in halves], axis=0)
    given = np.array(model.batch_m_step(total), dtype=float, ndmin=1)
    excess = np.abs(given - update) - tolerance(point) * (np.abs(update) + np.abs(point.theta))
    if not excess[j := int(excess.argmax())] <= rounding_of_sum(float(np.abs(update).max())):
        yield f"for {model.parameters[j]} they give {given[j]:.6g}, not {update[j]:.6g}"


_ANYWHERE = [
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
    Test(
        "the `batch_statistics` of two halves of the data give `m_step`",
        {"batch_statistics", "batch_m_step", "m_step"},
        _batches_add_up_to_the_map,
    ),
]


# The tests that hold at the maximum.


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


_STATIONARITY = Test(
    "`m_step` rests where `score` is zero", {"m_step", "score"}, _map_is_stationary
)
_AT_THE_MAXIMUM = [
    _STATIONARITY,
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
