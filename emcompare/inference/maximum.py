"""The maximum that Δℓ and standard errors refer to: polished, and told apart from a saddle."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emcompare.algorithms.choice import best_algorithm
from emcompare.errors import InputError, describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.inference.differences import room
from emcompare.inference.numerical import Rem, Res, implied_information
from emcompare.models.base import Model
from emcompare.models.shared.information import dense, equilibrate, solve
from emcompare.results.schema import Kind
from emcompare.solving.driver import Solution, Status, drive
from emcompare.solving.problem import Point, Problem
from emcompare.solving.stopping import Stop

_MOST_PARAMETERS_UNASKED = 400
_MOST_WORK_UNASKED = 1e9
"""Rows × parameters², above which second derivatives are taken only for standard errors."""
_FLAT = 1e-9
"""An eigenvalue of the information, scaled to a unit diagonal, that counts as zero."""
_TOUCHING = 1e-3
"""A maximum this many standard errors from the edge of the domain is on the boundary."""


@dataclass(frozen=True)
class Maximum:
    theta: Vector
    kind: Kind
    note: str = ""
    information: Matrix | None = None
    """The observed information, at an interior maximum: exact if the model has it."""
    distance: float = 0.0
    """How many standard errors Newton's method would still move θ."""


def climb(model: Model[Any], theta: Vector) -> Solution | None:
    """Carry on from θ until the default rule is met, and then as far as rounding allows."""
    try:
        algorithm = best_algorithm(model.capabilities)[1]
    except InputError:
        return None
    rough = drive(model, algorithm, theta, Stop(max_iterations=10_000))
    if not rough.converged:
        return rough
    rule = Stop().resolve(model.capabilities)[0]
    tolerance = 1e-22 if rule == "gain" else 4 * np.spacing(np.linalg.norm(rough.theta))
    fine = drive(model, algorithm, rough.theta, Stop(tolerance=tolerance, max_iterations=60))
    failed = fine.status not in (Status.CONVERGED, Status.BUDGET, Status.STALLED)
    if failed or fine.objective < rough.objective - 1e-12 * abs(rough.objective):
        return rough
    return replace(fine, status=Status.CONVERGED)


def examine(model: Model[Any], theta: Vector, thorough: bool) -> Maximum:
    """Say what kind of point a stationary θ is, and finish an interior maximum by Newton's method.

    Unless `thorough`, this is skipped where second derivatives would cost more than the runs.
    """
    point, size = Problem(model).at(model.canonical(theta)), len(theta)
    affordable = (
        size <= _MOST_PARAMETERS_UNASKED and len(model.data) * size**2 <= _MOST_WORK_UNASKED
    )
    with np.errstate(all="ignore"):
        try:
            if edge := model.boundary(point.theta):
                return Maximum(
                    point.theta, Kind.BOUNDARY, f"The maximum is on the boundary: {edge}."
                )
            if not (thorough or affordable):
                return Maximum(point.theta, Kind.UNCHECKED)
            return _classify(point)
        except Exception as failure:  # The runs are sound, and must not be lost to this.
            note = f"Second derivatives failed at the maximum: {describe_failure(failure)}."
            return Maximum(point.theta, Kind.UNCHECKED, note)


def _classify(point: Point) -> Maximum:
    names = point.problem.model.parameters
    if touching := _touching_the_boundary(point):
        listed = ", ".join(names[j] for j in touching[:5]) + (", ..." if len(touching) > 5 else "")
        note = f"The maximum is on the boundary: {listed} can go no further."
        return Maximum(point.theta, Kind.BOUNDARY, note)
    information = _observed_information(point)
    if information is None:
        return Maximum(point.theta, Kind.UNCHECKED)
    values, vectors = np.linalg.eigh(_scaled(point, information))
    flat = _FLAT if "observed_information" in point.problem.capabilities else 10 * _FLAT
    if values[0] < flat:
        weights = np.abs(vectors[:, 0])
        along = [names[j] for j in np.argsort(-weights)[:4] if weights[j] > weights.max() / 3]
        if values[0] < -1000 * flat:
            note = (
                f"The best point found is a saddle point, not a maximum: ℓ still rises along "
                f"{', '.join(along)}. Try another start."
            )
            return Maximum(point.theta, Kind.SADDLE, note)
        note = (
            f"The information is singular at the maximum: the data do not determine "
            f"{', '.join(along)}."
        )
        return Maximum(point.theta, Kind.SINGULAR, note)
    polished, decrement = _newton(point, information)
    if polished is not point:
        information = _observed_information(polished)
    return Maximum(polished.theta, Kind.INTERIOR, "", information, abs(decrement) ** 0.5)


def _touching_the_boundary(point: Point) -> list[int]:
    if not point.problem.has_metric:
        errors = 1e-4 * np.maximum(np.abs(point.theta), np.abs(point.theta).max() * 1e-3)
    else:
        errors = 1 / np.sqrt(np.abs(np.diag(dense(point.metric()))))
    steps = np.diag(_TOUCHING * np.nan_to_num(errors, posinf=0.0))
    return [j for j, step in enumerate(steps) if room(point, step) < 1]


def _observed_information(point: Point) -> Matrix | None:
    capabilities = point.problem.capabilities
    if "observed_information" in capabilities:
        matrix = point.observed_information()
    elif not Res().lacking(capabilities):
        matrix = Res().information(point)
    elif not Rem().lacking(capabilities):
        matrix = implied_information(point, Rem().jacobian(point))
    else:
        return None
    return (matrix + matrix.T) / 2


def _scaled(point: Point, information: Matrix) -> Matrix:
    """The information free of units, in a way that leaves a flat direction flat."""
    if not point.problem.has_metric:
        return equilibrate(information)[0]
    scales = equilibrate(dense(point.metric()))[1]
    return information / np.outer(scales, scales)


def _newton(point: Point, information: Matrix) -> tuple[Point, float]:
    """Newton's steps for as long as they shrink (Jamshidian and Jennrich 2000, §5.1)."""

    def step_from(here: Point) -> tuple[Vector, float]:
        if "score" in here.problem.capabilities:
            score = here.score
        else:
            score = dense(here.q_information()) @ (here.update - here.theta)
        step = solve(information, score)
        return step, float(step.dot(score))

    step, decrement = step_from(point)
    for _ in range(6):
        trial = point.moved(step)
        if not trial.feasible:
            break
        step, smaller = step_from(trial)
        if not smaller < decrement:
            break
        point, decrement = trial, smaller
    return point, decrement
