"""What a test and its result are, and the comparisons that several tests make."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense, equilibrate, solve
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import default_increments
from emcompare.uncertainty.methods.numerical import score_jacobian

_AGREEMENT = 1e-5
"""This is a judgement. It is far above the error of a numerical derivative, which is about 1e-10,
and far below that of a mistake in a formula."""
_MOST_SHOWN = 6


class Test(NamedTuple):
    """One property that a correct model has."""

    subject: str
    """That property, in words."""
    needs: set[str]
    """The capabilities that a model must have for the test to apply."""
    faults: Callable[[Point], Iterator[str]]
    """Yields a description of each fault at a point. Only the first is asked for."""


class Untestable(Exception):
    """A test can tell nothing at this point. The message says why."""


@dataclass(frozen=True)
class CheckResult:
    """The result of one test."""

    subject: str
    """What was tested."""
    passed: bool | None
    """None if it could not be tested."""
    detail: str = ""
    """Where and how it failed, why it could not be tested, or what an algorithm's run cost."""


def result_of(subject: str, faults: Iterator[str]) -> CheckResult:
    """Run a test as far as its first fault. An exception in the model counts as one."""
    try:
        fault = next(faults, None)
    except Untestable as reason:
        return CheckResult(subject, None, str(reason))
    except Exception as error:
        fault = describe_failure(error)
    return CheckResult(subject, fault is None, fault or "")


def tolerance(point: Point) -> float:
    """The relative difference allowed between an analytic first derivative and a numerical one."""
    return max(_AGREEMENT, 10 * math.sqrt(point.problem.model.precision))


def numerical_information(point: Point) -> Matrix:
    """Minus the numerical derivative of the score."""
    return -score_jacobian(point, default_increments(point))


def mismatch(
    point: Point, given: Matrix, wanted: Matrix, source: str, least_diagonal: Vector | float = 0.0
) -> Iterator[str]:
    """The worst entry of a matrix, if it differs from that of the `wanted` one from `source`.

    Differences are relative to the diagonal, and may be ten times those of a first derivative.
    """
    names: Sequence[str] = point.problem.model.parameters
    scales = np.maximum(equilibrate(wanted)[1], np.sqrt(np.abs(least_diagonal)))
    errors = np.abs(given - wanted) / np.maximum(np.abs(wanted), np.outer(scales, scales))
    i, j = divmod(int(errors.argmax()), len(names))
    if not errors[i, j] < 10 * tolerance(point):
        entry = f"entry ({names[i]}, {names[j]})"
        yield f"{entry} is {given[i, j]:.6g}, but {source} is {wanted[i, j]:.6g}"


def positive_definite_test(method: str) -> Test:
    """The test that the information returned by this method is symmetric and positive definite."""

    def faults(point: Point) -> Iterator[str]:
        information, model = getattr(point, method)(), point.problem.model
        matrix = dense(information)
        yield from mismatch(point, matrix, matrix.T, "its mirror image")
        values, vectors = np.linalg.eigh(equilibrate(matrix)[0])
        if not values[0] > 0:
            worst = model.parameters[int(np.abs(vectors[:, 0]).argmax())]
            yield f"it has the eigenvalue {values[0]:.3g} (scaled), mostly along {worst}"
        # Solving a system loses as many digits as its condition number has.
        allowed = 10 * tolerance(point) + rounding_of_sum(0) * values[-1] / values[0]
        probe = np.sqrt(np.diag(matrix))
        if not np.allclose(matrix @ solve(information, probe) / probe, 1, atol=allowed):
            yield "its `solve` does not invert its `dense`"

    return Test(f"`{method}` is symmetric and positive definite", {method}, faults)


def shown(theta: Vector) -> str:
    """The first few elements of θ, for a message."""
    numbers = ", ".join(f"{each:.4g}" for each in theta[:_MOST_SHOWN])
    return f"({numbers}, ...)" if len(theta) > _MOST_SHOWN else f"({numbers})"
