"""Standard errors from a model's analytic derivatives."""

import numpy as np

from emcompare.foundation.arrays import Matrix
from emcompare.solving.problem import Point
from emcompare.uncertainty.methods import (
    Approximation,
    ErrorMethod,
    FittedModel,
    Unavailable,
    invert,
)
from emcompare.uncertainty.methods.numerical import Res


class Louis(ErrorMethod):
    """The exact observed information: complete minus missing (Louis 1982)."""

    title = "Louis"
    needs = ("observed_information",)

    def approximate(self, fitted: FittedModel) -> Approximation:
        return Approximation(invert(fitted.point.observed_information()))


class Empirical(ErrorMethod):
    """The outer product of the cases' scores (Meilijson 1989)."""

    title = "Empirical"
    needs = ("row_scores",)
    approximates_v = False

    def approximate(self, fitted: FittedModel) -> Approximation:
        if fitted.point.problem.model.prior is not None:
            raise Unavailable("the cases' scores say nothing of the prior's information")
        return Approximation(invert(_score_scatter(fitted.point)))


class Sandwich(ErrorMethod):
    """V (Σ sᵢsᵢᵀ) V, which holds even if the model is wrong (White 1982)."""

    title = "Sandwich"
    needs = ("row_scores", "observed_information|score")
    approximates_v = False

    def approximate(self, fitted: FittedModel) -> Approximation:
        point = fitted.point
        exact = "observed_information" in point.problem.capabilities
        bread = invert(point.observed_information() if exact else Res().information(point))
        return Approximation(bread @ _score_scatter(point) @ bread.T)


def _score_scatter(point: Point) -> Matrix:
    """The scores' sum of squares about their mean, which only a prior moves from zero."""
    point.problem.evaluations.passes += 1
    scores, frequencies = point.problem.model.row_scores(point.theta)
    if np.count_nonzero(frequencies) <= len(point.theta):
        raise Unavailable("it needs more distinct cases than there are parameters")
    centred = scores - np.average(scores, axis=0, weights=frequencies)
    return (centred.T * frequencies) @ centred
