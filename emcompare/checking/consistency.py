"""Run every test that applies to a model, at several starts and at its maximum."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emcompare.checking import anywhere, at_the_maximum
from emcompare.checking.base import Test, Untestable, shown
from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Vector
from emcompare.maxima.polishing import polish
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Problem
from emcompare.uncertainty.examination.maximum import examine
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem
from emcompare.uncertainty.examination.restricted_model import restricted_point

_RANDOM_STARTS = 3
"""A default start often has equal weights or zero correlations, which can hide a mistake. One
random start almost surely has neither, and three also try out `random_start` itself."""


@dataclass(frozen=True)
class Finding:
    """The result of one test."""

    subject: str
    """What was tested."""
    passed: bool | None
    """None if it could not be tested."""
    detail: str = ""
    """Where and how it failed, or why it could not be tested."""


def check_model(model: InternalModel[Any], start: Vector) -> list[Finding]:
    """A finding for each test whose needs the model meets."""
    places, findings = {"the start": start}, []
    with np.errstate(all="ignore"):
        if "random_start" in model.capabilities:
            findings.append(_finding("`random_start` is feasible", _add_starts(model, places)))
        for test in anywhere.TESTS:
            if test.needs <= model.capabilities:
                findings.append(_finding(test.subject, _faults_at_each(model, places, test)))

        remaining = [test for test in at_the_maximum.TESTS if test.needs <= model.capabilities]
        sound = all(each.passed is not False for each in findings)
        reduced = _reduced_maximum(model, start) if sound and remaining else None
        for test in remaining:
            if reduced is None:
                why = "no maximum was found" if sound else "mend the faults above first"
                findings.append(Finding(test.subject, None, why))
            else:
                findings.append(_finding(test.subject, _faults_at_maximum(model, reduced, test)))
    return findings


def _finding(subject: str, faults: Iterator[str]) -> Finding:
    """Run a test as far as its first fault. An exception in the model counts as one."""
    try:
        fault = next(faults, None)
    except Untestable as reason:
        return Finding(subject, None, str(reason))
    except Exception as error:
        fault = describe_failure(error)
    return Finding(subject, fault is None, fault or "")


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
    whole_map_serves = test is at_the_maximum.STATIONARITY and not reduced.flat
    if not (test.needs <= point.problem.capabilities or whole_map_serves):
        raise Untestable("this test does not apply on this kind of boundary")
    yield from _faults_at_each(point.problem.model, {"the maximum": point.theta}, test)


def _reduced_maximum(model: InternalModel[Any], start: Vector) -> ReducedProblem | None:
    """The maximum, in the parameters that are off the boundary and that the data determine."""
    solution = polish(model, start)
    if solution is None or not solution.converged:
        return None
    reduced = examine(model, model.canonical(solution.theta), thorough=True).reduced
    return reduced if reduced and len(reduced.active_set.free) else None
