"""Standard errors at a maximum, with their cost and precision, and the Wald intervals they give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from time import perf_counter
from typing import Any

import numpy as np
from scipy.special import expit, logit

from emcompare.datasets.dataset import Dataset
from emcompare.errors import describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import precision_name
from emcompare.models.internal import InternalModel
from emcompare.parameters.symmetric import positive_definite
from emcompare.results.schema import Kind, StandardErrors, named
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import units
from emcompare.uncertainty.examination.active_set import restricted_point
from emcompare.uncertainty.examination.curvature import default_information_method
from emcompare.uncertainty.examination.maximum import FEWEST_DIGITS, Maximum, no_errors
from emcompare.uncertainty.examination.reduced_problem import ReducedProblem
from emcompare.uncertainty.methods import (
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
_RELIABLE_DIGITS = 2
"""Standard errors are usually quoted to two digits, so an answer with fewer is flagged."""
_NOTICEABLE_GAP = 1e-3
"""A relative difference between standard errors that shows in their third digit."""

_SCALES = {"positive": "log", "probability": "logit"}


@dataclass(frozen=True)
class Assessor:
    """Computes the standard errors at one maximum."""

    model: InternalModel[Any]
    maximum: Maximum
    start: Vector
    """The start of a run, which one method follows."""
    rebuild: Callable[[Dataset], InternalModel[Any]]
    """Builds the same model on other data."""
    keep_covariance: bool

    def for_fit(self, chosen: tuple[str, ErrorMethod] | None) -> StandardErrors:
        """By the `chosen` method, or else from the information that the examination took.

        The note is empty where the notes on the maximum already say why there are no errors.
        """
        model, maximum, reduced = self.model, self.maximum, self.maximum.reduced
        name = chosen[0] if chosen else default_information_method(model)
        record = StandardErrors(method=name or "", label=name or "")
        if name is None:
            record.note = "they need the model's log-likelihood or its score"
        elif model.why_no_errors or reduced is None:
            record.note = model.why_no_errors or ("" if maximum.notes else _REFUSALS[maximum.kind])
        elif chosen:
            record.note = "; ".join(self._apply(record, chosen[1]))
        else:
            information = reduced.information
            record.method = record.label = information.method
            record.pre_estimate = reduced.confirmed_digits or information.digits()
            record.note = "; ".join(_notes_on_digits(model, reduced, record.pre_estimate))
            self._record_errors(record, reduced, information.covariance)
        return record

    def for_experiment(self, record: StandardErrors, method: ErrorMethod) -> None:
        """Fill in a method's row in an experiment. If it has no values, its note says why."""
        notes = self._apply(record, method)
        if record.values and method.approximates_v and record.pre is None:
            notes.append("the model has no analytic information, so PRE can only be estimated")
        record.note = "; ".join(notes)

    def _apply(self, record: StandardErrors, method: ErrorMethod) -> list[str]:
        """Fill in the record's numbers, and return all that must be said of them."""
        model, reduced = self.model, self.maximum.reduced
        if model.why_no_errors or reduced is None or reduced.without_errors.all():
            return [model.why_no_errors or _REFUSALS[self.maximum.kind]]
        try:
            with np.errstate(all="ignore"):
                return list(self._measure(record, method, reduced))
        except Unavailable as reason:
            if not (reduced.confirmed_digits and method.approximates_v):
                return [str(reason)]
            return [
                "this method's increments are too short for functions in "
                f"{precision_name(model.precision)} precision; use the default method"
            ]
        except Exception as failure:
            return [f"it failed with {describe_failure(failure)}"]

    def _measure(
        self, record: StandardErrors, method: ErrorMethod, reduced: ReducedProblem
    ) -> Iterator[str]:
        model, point = self.model, restricted_point(self.model, reduced.active_set)
        if not method.refits and method.lacking(point.problem.capabilities):
            raise Unavailable("this method does not apply at a bound on several parameters")
        start, began = self.start[reduced.active_set.free], perf_counter()
        found = method.approximate(
            FittedModel(point, start, model, self.maximum.theta, self.rebuild)
        )
        record.seconds = perf_counter() - began
        record.passes = round(point.problem.evaluations.passes)
        record.median_increment = found.median_increment
        yield from found.notes
        if method.approximates_v:
            _record_precision(record, found, point, method)
            _limit_to_confirmed_digits(record, reduced, found)
            digits = record.pre_estimate if record.pre is None else record.pre
            yield from _notes_on_digits(model, reduced, digits)
        covariance = _symmetrised(found, must_be_definite=method.approximates_v)
        if found.of_reported:
            reduced = replace(reduced, delta=replace(reduced.delta, jacobian=None))
        self._record_errors(record, reduced, covariance)
        if reduced.information.recomputed and method.approximates_v:
            yield from _notes_on_correlation(record, reduced)

    def _record_errors(
        self, record: StandardErrors, reduced: ReducedProblem, covariance: Matrix
    ) -> None:
        """Record the errors of the reported values, with NaN for any that has none."""
        blank = np.where(reduced.without_errors, np.nan, 0.0)
        record.values = named(self.model.reported, reduced.delta.errors(covariance) + blank)
        if self.keep_covariance:
            matrix = reduced.delta.covariance(covariance)
            record.covariance = (matrix + blank + blank[:, None]).tolist()


def warnings_about(record: StandardErrors) -> list[str]:
    """What a user must be told of the errors of a fit, beyond the notes on its maximum."""
    if not record.note:
        return []
    return [f"{record.label}: {record.note}." if record.values else no_errors(record.note)]


def _record_precision(
    record: StandardErrors, found: Approximation, point: Point, method: ErrorMethod
) -> None:
    """Record the estimated PRE, and the true one if the model has an analytic information."""
    raw = found.covariance if found.unsymmetrised is None else found.unsymmetrised
    record.pre_estimate = found.digits or estimated_precision(raw)
    if "observed_information" not in point.problem.capabilities:
        return
    information = point.observed_information()
    exact = invert(information)
    record.pre = precision(found.covariance, exact)
    if found.jacobian is not None:
        jacobian = np.eye(len(exact)) - np.linalg.solve(dense(point.q_information()), information)
        # Unlike PRE, these norms have units, so they are taken in the method's own.
        unit = units(point, getattr(method, "scaling", "scaled"))
        unit = np.ones(len(exact)) if unit is None else unit
        of_map, of_v = np.outer(unit, 1 / unit), np.outer(unit, unit)
        record.jacobian_digits = norm_precision(found.jacobian / of_map, jacobian / of_map)
        record.covariance_digits = norm_precision(found.covariance / of_v, exact / of_v)


def _limit_to_confirmed_digits(
    record: StandardErrors, reduced: ReducedProblem, found: Approximation
) -> None:
    """In low precision, a method is credited only with digits of the confirmed covariance."""
    if reduced.confirmed_digits is None:
        return
    agreement = precision(found.covariance, reduced.information.covariance) or 0.0
    record.pre_estimate = -float(np.log10(10**-agreement + 10**-reduced.confirmed_digits))
    if not record.pre_estimate >= FEWEST_DIGITS:
        raise Unavailable("too few digits are right")


def _notes_on_digits(
    model: InternalModel[Any], reduced: ReducedProblem, digits: float | None
) -> Iterator[str]:
    if digits is not None and reduced.confirmed_digits is not None:
        yield (
            f"the functions work in {precision_name(model.precision)} precision, so the variances "
            f"are right only to within {100 * 10**-digits:.2g}%"
        )
    elif digits is not None and digits < _RELIABLE_DIGITS:
        yield f"fewer than {_RELIABLE_DIGITS} digits are right, so do not rely on it"


def _notes_on_correlation(record: StandardErrors, reduced: ReducedProblem) -> Iterator[str]:
    """Between highly correlated parameters, even an exact information has no exact inverse."""
    gaps = np.abs(np.array(list(record.values.values())) / reduced.errors() - 1)
    if (worst := np.nanmax(gaps, initial=0)) > _NOTICEABLE_GAP:
        yield (
            f"the parameters are so highly correlated that these errors differ by up to "
            f"{worst:.1%} from the default ones, which allow for that"
        )


def _symmetrised(found: Approximation, must_be_definite: bool) -> Matrix:
    """A covariance of the reported values may hold NaN, which the method's note then explains."""
    covariance = (found.covariance + found.covariance.T) / 2
    finite = found.of_reported or np.isfinite(covariance).all()
    if not finite or (must_be_definite and not positive_definite(covariance)):
        raise Unavailable("its covariance is not positive definite: too few digits are right")
    return covariance


def scales_for(constraints: Sequence[str | None]) -> list[str]:
    """The scale of the interval for a value with each constraint: log, logit or linear."""
    return [_SCALES.get(each or "", "linear") for each in constraints]


def intervals(values: Vector, errors: Vector, scales: Sequence[str], level: float) -> Vector:
    """The lower ends and the upper ends, as two rows."""
    half_widths = NormalDist().inv_cdf((1 + level) / 2) * np.array([[-1.0], [1.0]]) * errors
    kinds = np.array(scales)
    with np.errstate(all="ignore"):
        ends = values + half_widths
        if (logs := kinds == "log").any():
            ends[:, logs] = values[logs] * np.exp(half_widths[:, logs] / values[logs])
        if (logits := kinds == "logit").any():
            p = values[logits]
            ends[:, logits] = expit(logit(p) + half_widths[:, logits] / (p * (1 - p)))
    return np.where(errors == 0, values, ends)
