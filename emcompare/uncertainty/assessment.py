"""Apply a standard-error method at a maximum, and record its answer, cost and precision."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import InternalModel
from emcompare.parameters.symmetric import positive_definite
from emcompare.results.schema import Kind, StandardErrors, named
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import units
from emcompare.uncertainty.examination.information import default_information_method
from emcompare.uncertainty.examination.maximum import Maximum
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem
from emcompare.uncertainty.methods.base import (
    Approximation,
    ErrorMethod,
    FittedModel,
    Unavailable,
    invert,
)
from emcompare.uncertainty.precision import estimated_precision, norm_precision, precision

_REFUSALS = {
    Kind.SADDLE: "the point is a saddle point, not a maximum",
    Kind.BOUNDARY: "the maximum is on the boundary, and leaves no parameter known to be free",
    Kind.SINGULAR: "the information matrix is singular",
    Kind.UNCHECKED: "second derivatives were not taken",
    Kind.UNCONFIRMED: "no maximum was confirmed where the runs ended",
    Kind.UNCONVERGED: "no run converged",
}
_FEWEST_DIGITS = 2
NO_REFERENCE = "the model has no analytic information, so PRE can only be estimated"
_TOO_FEW_DIGITS = f"fewer than {_FEWEST_DIGITS} digits are right, so do not rely on it"


def errors_at(
    model: InternalModel[Any],
    maximum: Maximum,
    chosen: tuple[str, ErrorMethod] | None,
    start: Vector,
    rebuild: Callable[[Dataset], InternalModel[Any]],
    keep_covariance: bool,
) -> StandardErrors:
    """Errors by a named method, or else from the information that confirmed the maximum."""
    name, reduced = chosen[0] if chosen else default_information_method(model), maximum.reduced
    record = StandardErrors(method=name or "", label=name or "")
    if reduced is None and maximum.findings and name and not model.why_no_errors:
        return record  # The findings say why there are no errors.
    if chosen:
        assess(record, chosen[1], model, maximum, start, rebuild, keep_covariance)
        record.note = "" if record.note == NO_REFERENCE else record.note
    elif name is None:
        record.note = "they need the model's log-likelihood or its score"
    elif model.why_no_errors or reduced is None:
        record.note = model.why_no_errors or _REFUSALS[maximum.kind]
    else:
        curvature = reduced.curvature
        record.method = record.label = curvature.method
        _record_errors(record, model, reduced, curvature.covariance, keep_covariance)
        record.pre_estimate = digits = curvature.digits()
        if digits is not None and digits < _FEWEST_DIGITS:
            record.note = _TOO_FEW_DIGITS
    return record


def warning_about(record: StandardErrors) -> str | None:
    """What a user must be told of a result of `errors_at`, beyond the findings at the maximum."""
    if not record.note:
        return None
    return f"{record.label if record.values else 'There are no standard errors'}: {record.note}."


def assess(
    record: StandardErrors,
    method: ErrorMethod,
    model: InternalModel[Any],
    maximum: Maximum,
    start: Vector,
    rebuild: Callable[[Dataset], InternalModel[Any]],
    keep_covariance: bool,
) -> None:
    """Fill in `record`. Where there is no sound answer, its note says why, and it has no values."""
    reduced = maximum.reduced
    if model.why_no_errors or reduced is None or reduced.withheld.all():
        record.note = model.why_no_errors or _REFUSALS[maximum.kind]
        return
    point = reduced.active_set.point(model)
    if not method.refits and method.lacking(point.problem.capabilities):
        record.note = "it does not apply on this kind of boundary"
        return
    fitted = FittedModel(point, start[reduced.active_set.free], model, maximum.theta, rebuild)
    with np.errstate(all="ignore"):
        try:
            began = perf_counter()
            found = method.approximate(fitted)
            record.seconds = perf_counter() - began
            record.passes = point.problem.evaluations.passes
            record.median_increment, record.note = found.median_increment, found.note
            if method.approximates_v:
                _record_precision(record, found, point, method)
            delta = replace(reduced.delta, jacobian=None) if found.of_reported else reduced.delta
            covariance = _symmetrised(found, method.approximates_v, reduced)
            _record_errors(
                record, model, replace(reduced, delta=delta), covariance, keep_covariance
            )
            if reduced.curvature.better and method.approximates_v:
                _compare_with_refined(record, reduced)
        except Unavailable as reason:
            record.note = str(reason)
        except Exception as failure:
            record.note = f"it failed with {describe_failure(failure)}"


def _record_errors(
    record: StandardErrors,
    model: InternalModel[Any],
    reduced: ReducedProblem,
    covariance: Matrix,
    keep: bool,
) -> None:
    """The errors of the reported values, with NaN for any that has none."""
    blank = np.where(reduced.withheld, np.nan, 0.0)
    record.values = named(model.reported, reduced.delta.errors(covariance) + blank)
    if keep:
        matrix = reduced.delta.covariance(covariance)
        record.covariance = (matrix + blank + blank[:, None]).tolist()


def _compare_with_refined(record: StandardErrors, reduced: ReducedProblem) -> None:
    """Between highly correlated parameters even an exact information has no exact inverse."""
    errors = np.array(list(record.values.values()))
    gaps = np.abs(errors / reduced.delta.errors(reduced.curvature.covariance) - 1)
    if (worst := np.nanmax(gaps, initial=0)) > 1e-3:
        record.note = (
            f"the parameters are so highly correlated that these errors are up to {worst:.1%} from "
            "those of `fit` by default, which allows for that"
        )


def _record_precision(
    record: StandardErrors, found: Approximation, point: Point, method: ErrorMethod
) -> None:
    raw = found.covariance if found.unsymmetrised is None else found.unsymmetrised
    record.pre_estimate = found.digits or estimated_precision(raw)
    if "observed_information" not in point.problem.capabilities:
        record.note = NO_REFERENCE
    else:
        information = point.observed_information()
        exact = invert(information)
        record.pre = precision(found.covariance, exact)
        if found.jacobian is not None:
            shrinkage = np.linalg.solve(dense(point.q_information()), information)
            jacobian = np.eye(len(exact)) - shrinkage
            # Unlike PRE, these norms have units, so they are taken in the method's own.
            unit = units(point, getattr(method, "scaling", "scaled"))
            unit = np.ones(len(exact)) if unit is None else unit
            of_map, of_v = np.outer(unit, 1 / unit), np.outer(unit, unit)
            record.jacobian_digits = norm_precision(found.jacobian / of_map, jacobian / of_map)
            record.covariance_digits = norm_precision(found.covariance / of_v, exact / of_v)
    digits = record.pre_estimate if record.pre is None else record.pre
    if digits is not None and digits < _FEWEST_DIGITS:
        record.note = _TOO_FEW_DIGITS


def _symmetrised(found: Approximation, definite: bool, reduced: ReducedProblem) -> Matrix:
    covariance = (found.covariance + found.covariance.T) / 2
    needed = covariance.diagonal()[~reduced.withheld] if found.of_reported else covariance
    if not np.isfinite(needed).all() or (definite and not positive_definite(covariance)):
        raise Unavailable("its covariance is not positive definite: too few digits are right")
    return covariance
