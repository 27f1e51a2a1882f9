"""The nonparametric bootstrap (Efron 1979)."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from emcompare.algorithms.choice import best_algorithm
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Whole
from emcompare.models.internal import InternalModel
from emcompare.models.shared.origin import centred_report
from emcompare.solving.driver import drive
from emcompare.solving.stopping import Stop
from emcompare.uncertainty.examination.maximum import list_reported
from emcompare.uncertainty.methods import Approximation, ErrorMethod, FittedModel, Unavailable

_STOP = Stop(max_iterations=5000)
"""Half the budget of a fit. This is a judgement: a refit starts close to its maximum."""


class Bootstrap(ErrorMethod):
    """The spread of the estimate over resampled cases, each sample being refitted from θ̂.

    Each refit is matched to θ̂, so that switched labels and changed signs do not count as spread.
    A sample that cannot be fitted is left out with a note. If most cannot, there is no answer.
    """

    title = "Bootstrap"
    needs = ("m_step|cm_step|px_step|score",)
    refits = True
    approximates_v = False

    replicates: Annotated[int, Field(ge=2, le=10**6)] = 200
    seed: Whole = 0

    def approximate(self, fitted: FittedModel) -> Approximation:
        generators = np.random.default_rng(self.seed).spawn(self.replicates)
        refits = [each for rng in generators if (each := _refit(fitted, rng)) is not None]
        failed = self.replicates - len(refits)
        tally = f"{failed} of {self.replicates} samples could not be fitted"
        if failed >= len(refits):
            raise Unavailable(tally)
        notes = [f"{tally} and were left out, so these errors may be too small"] if failed else []
        estimate = centred_report(fitted.model, fitted.theta)
        estimates = _nearest(np.array(refits), estimate)
        infinite = np.isinf(estimates).sum(axis=0) * np.isfinite(estimate)
        if infinite.any():
            names = list_reported(fitted.model, infinite > 0)
            notes.append(
                f"there is no standard error for {names}, whose estimate was infinite in "
                f"{infinite.max()} of {self.replicates} samples"
            )
        covariance = np.atleast_2d(np.cov(estimates, rowvar=False))
        return Approximation(covariance, of_reported=True, notes=notes)


def _refit(fitted: FittedModel, rng: np.random.Generator) -> list[Vector] | None:
    """The reported values of each of `_labellings` for one sample, or None if its fit fails."""
    try:
        sample = fitted.model.resample(rng)
    except InputError as refusal:
        raise Unavailable(str(refusal)) from None
    try:
        model = fitted.rebuild(sample)
    except InputError:
        return None
    if list(model.reported) != list(fitted.model.reported):
        return None
    solution = drive(model, best_algorithm(model.capabilities)[1], fitted.theta, _STOP)
    fitted.point.problem.evaluations.passes += solution.evaluations.passes
    if not solution.converged:
        return None
    return [
        centred_report(model, each) for each in _labellings(model, solution.theta, fitted.theta)
    ]


def _labellings(model: InternalModel[Any], theta: Vector, estimate: Vector) -> list[Vector]:
    """The forms of a refit's θ that may match the estimate.

    A built-in model finds the best match itself. For any other, there are two candidates. The
    refit began at the estimate, and so has usually kept its labels. If it has not, `canonical`
    usually restores them. `canonical` alone would not do: it sorts by some value, and so switches
    the labels whenever two components are close in that value.
    """
    if (aligned := model.aligned_with(theta, estimate)) is not None:
        return [aligned]
    return [theta, model.canonical(theta)]


def _nearest(candidates: Matrix, estimate: Vector) -> Matrix:
    """For each sample, the candidate nearest to the estimate.

    The axes of `candidates` are the sample, the labelling and the reported value. Distances are in
    units of each value's spread, as judged from whichever labelling is closest in that value.
    """
    squares = np.nan_to_num(candidates - estimate, posinf=0.0, neginf=0.0) ** 2
    variances = squares.min(axis=1).mean(axis=0)
    distances = (squares / np.where(variances > 0, variances, np.inf)).sum(axis=2)
    return np.asarray(candidates[np.arange(len(candidates)), distances.argmin(axis=1)])
