"""Find the classic mistakes in a model's mathematics, and say where they are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense, equilibrate, solve
from emcompare.maxima.climbing import climb
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point, Problem
from emcompare.uncertainty.differences import increments, richardson
from emcompare.uncertainty.examination.active_set import ActiveSet, RestrictedModel
from emcompare.uncertainty.examination.maximum import examine
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem
from emcompare.uncertainty.methods.numerical import Rem, Res, implied_information
from emcompare.user_code.model import rehearse

_RANDOM_POINTS = 3
_MAP_STEPS = 25
_AGREEMENT = 1e-5
"""Relative to the curvature, how far an analytic derivative may be from a numerical one."""
_EXPECTATION_FACTOR = 1.6
"""How far, on average, the expected complete information may be from Q's at the maximum."""
_FROZEN = 1e6
"""With so many times the observed information, Q's curvature leaves the map no visible step."""


@dataclass(frozen=True)
class Finding:
    subject: str
    """What was tested."""
    passed: bool | None
    """None if it could not be tested."""
    detail: str = ""


def check_model(model: InternalModel[Any], start: Vector) -> list[Finding]:
    """Test each capability against the others, at several starts and at the maximum."""
    has, rng = model.capabilities, np.random.default_rng(0)
    places, findings = {"the start": start}, []

    def draw_starts() -> Iterator[str]:
        for number in range(1, _RANDOM_POINTS + 1):
            theta = np.asarray(model.random_start(rng), dtype=float)
            if not Problem(model).feasible(theta):
                yield f"it gave the infeasible θ = {_short(theta)}"
            places[f"random start {number}"] = theta

    with np.errstate(all="ignore"):
        if "random_start" in has:
            findings.append(_finding("`random_start` is feasible", draw_starts()))
        for subject, needs, test in _ANYWHERE:
            if needs <= has:
                findings.append(_finding(subject, _at_each(model, places, test)))
        final = [each for each in _AT_THE_MAXIMUM if each[1] <= has]
        sound = all(each.passed is not False for each in findings)
        reduced = _regular_maximum(model, start) if sound and final else None
        for subject, needs, test in final:
            if reduced is None:
                why = "no maximum was found" if sound else "mend the faults above first"
                findings.append(Finding(subject, None, why))
            else:
                findings.append(_finding(subject, _at_the_maximum(model, reduced, needs, test)))
    return findings


Test = Callable[[Point], Iterator[str]]


class _Untestable(Exception):
    """The message says why a test could tell nothing here."""


def _finding(subject: str, faults: Iterator[str]) -> Finding:
    try:
        fault = next(faults, None)
    except _Untestable as reason:
        return Finding(subject, None, str(reason))
    except Exception as error:
        fault = describe_failure(error)
    return Finding(subject, fault is None, fault or "")


def _at_each(model: InternalModel[Any], places: dict[str, Vector], test: Test) -> Iterator[str]:
    for place, theta in places.items():
        for fault in test(Problem(model).at(theta)):
            yield f"at {place}, θ = {_short(theta)}: {fault}"


def _at_the_maximum(
    model: InternalModel[Any], reduced: ReducedProblem, needs: set[str], test: Test
) -> Iterator[str]:
    point = reduced.active_set.point(model)
    # The whole map rests in the free parameters too, unless it drifts along a flat direction.
    whole_map_serves = test is _rests_where_the_score_does and not reduced.flat
    if not (needs <= point.problem.capabilities or whole_map_serves):
        raise _Untestable("not on this kind of boundary")
    yield from _at_each(point.problem.model, {"the maximum": point.theta}, test)


def _regular_maximum(model: InternalModel[Any], start: Vector) -> ReducedProblem | None:
    """The maximum, in the parameters that are off the boundary and that the data determine."""
    solution = climb(model, start)
    if solution is None or not solution.converged:
        return None
    reduced = examine(model, model.canonical(solution.theta), thorough=True).reduced
    return reduced if reduced and len(reduced.active_set.free) else None


def _well_formed(point: Point) -> Iterator[str]:
    model = point.problem.model
    rehearse(model, point.theta)
    for name in sorted({"loglik", "m_step", "score"} & model.capabilities):
        first, second = (np.array(getattr(model, name)(point.theta, point.stats)) for _ in "12")
        if not np.isfinite(first).all():
            yield f"`{name}` is not finite"
        if not np.array_equal(first, second):
            yield f"`{name}` gives two answers for one pass; does it change `stats`?"


def _score_is_gradient(point: Point) -> Iterator[str]:
    def loglik(theta: Vector) -> Vector:
        return np.array([point.problem.at(theta).loglik])

    steps = increments(point, 1e-4)
    numerical = richardson(loglik, point.theta, steps)[0]
    noise = 100 * point.rounding / steps
    excess = np.abs(point.score - numerical) / (_AGREEMENT * np.abs(numerical) + noise)
    if not excess[j := int(excess.argmax())] <= 1:
        yield (
            f"for {point.problem.model.parameters[j]} it is {point.score[j]:.6g}, "
            f"but the derivative of ℓ is {numerical[j]:.6g}"
        )


def _ascends(name: str) -> Test:
    def test(point: Point) -> Iterator[str]:
        model = point.problem.model
        for step in range(_MAP_STEPS):
            block = [step % model.cm_blocks] if name == "cm_step" else []
            after = point.problem.at(getattr(model, name)(point.theta, point.stats, *block))
            if not after.feasible:
                yield f"step {step + 1} leaves the domain, for θ = {_short(after.theta)}"
            if model.degeneracy(after.theta):
                return
            if (
                "loglik" in model.capabilities
                and after.loglik < point.loglik - 1e4 * point.rounding
            ):
                yield f"step {step + 1} lowers ℓ from {point.loglik:.10g} to {after.loglik:.10g}"
            point = after

    return test


def _rests_where_the_score_does(point: Point) -> Iterator[str]:
    """Near the maximum the wrong map may still climb, but it comes to rest somewhere else."""
    errors = np.sqrt(np.abs(np.diag(np.linalg.inv(Res().information(point)))))
    model = point.problem.model
    if isinstance(model, RestrictedModel) and "m_step" not in model.capabilities:
        update = model.unprojected_step(point.stats)
    else:
        update = point.update
    moves = np.abs(update - point.theta) / errors
    if not moves[j := int(moves.argmax())] < _AGREEMENT:
        name = model.parameters[j]
        yield f"it moves {name} to {update[j]:.8g}, though the score is {point.score[j]:.1g}"


def _definite(name: str) -> Test:
    def test(point: Point) -> Iterator[str]:
        information, names = getattr(point, name)(), point.problem.model.parameters
        matrix = dense(information)
        yield from _mismatch(matrix, matrix.T, names, "its mirror image")
        values, vectors = np.linalg.eigh(equilibrate(matrix)[0])
        if not values[0] > 0:
            worst = names[int(np.abs(vectors[:, 0]).argmax())]
            yield f"it has the eigenvalue {values[0]:.3g} (scaled), mostly along {worst}"
        probe = np.sqrt(np.diag(matrix))
        slack = 1e-4 + 1e-14 * values[-1] / values[0]
        if not np.allclose(matrix @ solve(information, probe) / probe, 1, atol=slack):
            yield "its `solve` does not invert its `dense`"

    return test


def _observed_is_minus_hessian(point: Point) -> Iterator[str]:
    point = ActiveSet.of(point.problem.model, point.theta).point(point.problem.model)
    names, numerical = point.problem.model.parameters, Res().information(point)
    # Away from a maximum a curvature may be zero, and then it gives no scale for its own error.
    floor = 1e-3 * dense(point.metric()).diagonal() if point.problem.has_metric else 0.0
    exact = point.observed_information()
    yield from _mismatch(exact, numerical, names, "the score's derivative", floor)


def _q_fits_the_map(point: Point) -> Iterator[str]:
    implied = implied_information(point, Rem().jacobian(point))
    names, numerical = point.problem.model.parameters, Res().information(point)
    if (dense(point.q_information()).diagonal() > _FROZEN * np.abs(numerical.diagonal())).any():
        raise _Untestable("EM all but stands still on this boundary, so rounding hides its steps")
    for fault in _mismatch(implied, numerical, names, "the observed information"):
        yield f"multiplied by I − Ṁ, {fault}"


def _expected_is_near_q(point: Point) -> Iterator[str]:
    """It differs from Q's by sampling error, so only a gross mistake shows: a lost n, or a 2."""
    has, names = point.problem.capabilities, point.problem.model.parameters
    if "q_information" in has:
        of_q = dense(point.q_information())
    else:
        shrinkage = np.eye(len(point.theta)) - Rem().jacobian(point)
        of_q = Res().information(point) @ np.linalg.inv(shrinkage)
    ratios = np.diag(dense(point.complete_information())) / np.diag(of_q)
    j = int(np.abs(np.log(ratios)).argmax())
    if not 1 / _EXPECTATION_FACTOR < ratios[j] < _EXPECTATION_FACTOR:
        yield f"for {names[j]} it is {ratios[j]:.3g} times the curvature of Q"


def _rows_sum_to_the_score(point: Point) -> Iterator[str]:
    model = point.problem.model
    scores, frequencies = model.row_scores(point.theta)
    excess = np.abs(frequencies @ scores - point.score) / (1e-9 + frequencies @ np.abs(scores))
    if model.prior is None and not excess[j := int(excess.argmax())] < _AGREEMENT:
        total = (frequencies @ scores)[j]
        yield f"for {model.parameters[j]} they sum to {total:.6g}, not {point.score[j]:.6g}"


def _mismatch(
    given: Matrix, wanted: Matrix, names: Sequence[str], source: str, floor: Vector | float = 0.0
) -> Iterator[str]:
    scales = np.maximum(equilibrate(wanted)[1], np.sqrt(np.abs(floor)))
    errors = np.abs(given - wanted) / np.maximum(np.abs(wanted), np.outer(scales, scales))
    i, j = divmod(int(errors.argmax()), len(names))
    if not errors[i, j] < 10 * _AGREEMENT:
        entry = f"entry ({names[i]}, {names[j]})"
        yield f"{entry} is {given[i, j]:.6g}, but {source} is {wanted[i, j]:.6g}"


def _short(theta: Vector) -> str:
    return (
        "(" + ", ".join(f"{each:.4g}" for each in theta[:6]) + (", ...)" if len(theta) > 6 else ")")
    )


_ANYWHERE: list[tuple[str, set[str], Test]] = [
    ("results are finite, repeatable and of the right shape", set(), _well_formed),
    ("`score` is the gradient of `loglik`", {"loglik", "score"}, _score_is_gradient),
    *(
        (f"`{name}` stays in the domain, and never lowers ℓ", {name}, _ascends(name))
        for name in ("m_step", "px_step", "cm_step")
    ),
    (
        "`complete_information` is symmetric and positive definite",
        {"complete_information"},
        _definite("complete_information"),
    ),
    (
        "`observed_information` is minus the derivative of `score`",
        {"observed_information", "score"},
        _observed_is_minus_hessian,
    ),
    ("`row_scores` sum to `score`", {"row_scores", "score"}, _rows_sum_to_the_score),
]
_AT_THE_MAXIMUM: list[tuple[str, set[str], Test]] = [
    ("`m_step` rests where `score` is zero", {"m_step", "score"}, _rests_where_the_score_does),
    *(
        (f"`{name}` is symmetric and positive definite", {name}, _definite(name))
        for name in ("q_information", "fisher_information")
    ),
    ("`q_information` fits the EM map", {"q_information", "m_step", "score"}, _q_fits_the_map),
    (
        "`complete_information` is of the size of Q's curvature",
        {"complete_information", "m_step", "score"},
        _expected_is_near_q,
    ),
]
