"""Apply a standard-error method at a maximum, and record its answer, cost and precision."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.inference.base import (
    Approximation,
    ErrorMethod,
    Site,
    Unavailable,
    invert,
    report_jacobian,
)
from emcompare.inference.differences import units
from emcompare.inference.maximum import Maximum
from emcompare.inference.precision import estimated_precision, norm_precision, precision
from emcompare.models.base import Model
from emcompare.models.shared.information import dense
from emcompare.parameters.symmetric import positive_definite
from emcompare.results.schema import Kind, StandardErrors, named
from emcompare.solving.problem import Point, Problem

_REFUSALS = {
    Kind.SADDLE: "the point is a saddle point, not a maximum",
    Kind.BOUNDARY: "the maximum is on the boundary, where standard errors have no meaning",
    Kind.SINGULAR: "the information matrix is singular",
    Kind.UNCONFIRMED: "no maximum was confirmed where the runs ended",
    Kind.UNCONVERGED: "no run converged",
}
_FEWEST_DIGITS = 2
NO_REFERENCE = "the model has no analytic information, so PRE can only be estimated"


def assess(
    record: StandardErrors,
    method: ErrorMethod,
    model: Model[Any],
    maximum: Maximum,
    start: Vector,
    rebuild: Callable[[Dataset], Model[Any]],
    keep_covariance: bool,
) -> None:
    """Fill in `record`. Where there is no sound answer, its note says why, and it has no values."""
    if maximum.kind in _REFUSALS:
        record.note = _REFUSALS[maximum.kind]
        return
    site = Site(Problem(model).at(maximum.theta), start, rebuild)
    with np.errstate(all="ignore"):
        try:
            began = perf_counter()
            found = method.approximate(site)
            record.seconds = perf_counter() - began
            record.passes = site.point.problem.evaluations.passes
            record.median_increment, record.note = found.median_increment, found.note
            if method.approximates_v:
                _record_precision(record, found, site.point, maximum, method)
            factor, covariance = _symmetrised(found, site.point, method.approximates_v)
            product = factor @ covariance
            variances = np.maximum(np.einsum("ij,ij->i", product, factor), 0)
            record.values = named(model.reported, np.sqrt(variances))
            record.covariance = (product @ factor.T).tolist() if keep_covariance else None
        except Unavailable as reason:
            record.note = str(reason)
        except Exception as failure:
            record.note = f"it failed with {describe_failure(failure)}"


def _record_precision(
    record: StandardErrors,
    found: Approximation,
    point: Point,
    maximum: Maximum,
    method: ErrorMethod,
) -> None:
    raw = found.covariance if found.unsymmetrised is None else found.unsymmetrised
    record.pre_estimate = estimated_precision(raw)
    if maximum.information is None or "observed_information" not in point.problem.capabilities:
        record.note = NO_REFERENCE
    else:
        exact = invert(maximum.information)
        record.pre = precision(found.covariance, exact)
        if found.jacobian is not None:
            shrinkage = np.linalg.solve(dense(point.q_information()), maximum.information)
            jacobian = np.eye(len(exact)) - shrinkage
            # Unlike PRE, these norms have units, so they are taken in the method's own.
            unit = units(point, getattr(method, "scaling", "scaled"))
            unit = np.ones(len(exact)) if unit is None else unit
            of_map, of_v = np.outer(unit, 1 / unit), np.outer(unit, unit)
            record.jacobian_digits = norm_precision(found.jacobian / of_map, jacobian / of_map)
            record.covariance_digits = norm_precision(found.covariance / of_v, exact / of_v)
    digits = record.pre_estimate if record.pre is None else record.pre
    if digits is not None and digits < _FEWEST_DIGITS:
        record.note = f"fewer than {_FEWEST_DIGITS} digits are right, so do not rely on it"


def _symmetrised(found: Approximation, point: Point, definite: bool) -> tuple[Matrix, Matrix]:
    """J and C such that J C Jᵀ is the covariance of the reported parameters."""
    covariance = (found.covariance + found.covariance.T) / 2
    if not np.isfinite(covariance).all() or (definite and not positive_definite(covariance)):
        raise Unavailable("its covariance is not positive definite: too few digits are right")
    return np.eye(len(covariance)) if found.of_reported else report_jacobian(point), covariance
