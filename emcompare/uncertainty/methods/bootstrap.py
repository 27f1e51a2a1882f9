"""The nonparametric bootstrap (Efron 1979)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.algorithms.choice import best_algorithm
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import Whole
from emcompare.solving.driver import drive
from emcompare.solving.stopping import Stop
from emcompare.uncertainty.methods.base import Approximation, ErrorMethod, FittedModel, Unavailable

_STOP = Stop(max_iterations=5000)


class Bootstrap(ErrorMethod):
    """The spread of the estimate over resampled cases, each refitted from θ̂.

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
        estimates = [each for rng in generators if (each := _refit(fitted, rng)) is not None]
        failed = self.replicates - len(estimates)
        tally = f"{failed} of {self.replicates} samples could not be fitted"
        if failed >= len(estimates):
            raise Unavailable(tally)
        note = f"{tally} and were left out, so these errors may be too small" if failed else ""
        covariance = np.atleast_2d(np.cov(estimates, rowvar=False))
        return Approximation(covariance, of_reported=True, note=note)


def _refit(fitted: FittedModel, rng: np.random.Generator) -> Vector | None:
    problem, theta = fitted.point.problem, fitted.theta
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
    solution = drive(model, best_algorithm(model.capabilities)[1], theta, _STOP)
    problem.evaluations.passes += solution.evaluations.passes
    return model.report(model.canonical(solution.theta)) if solution.converged else None
