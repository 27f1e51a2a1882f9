"""How the extrapolating accelerators judge a proposal, and recover from one that fails."""

import math

import numpy as np

from emcompare.foundation.settings import AtLeastOne, NonNegative
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Stalled
from emcompare.solving.stepper import Accelerator


class Safeguarded(Accelerator):
    """An accelerator that falls back on the base map when a proposal is unsafe."""

    slack: NonNegative | None = 0.0
    """How far ℓ may fall at an accepted proposal. With null, ℓ is never asked for."""
    residual_growth: AtLeastOne = 100.0
    """Without ℓ: the factor by which |F(θ) − θ| may grow at an accepted proposal."""

    def accepts(self, proposal: Point, rival: Point) -> bool:
        """Whether a proposal is not much worse than its rival, and the map works there."""
        if self.uses_loglik(rival):
            return self.holds_height(proposal, rival) and mappable(proposal)
        return math.inf > residual(proposal) <= self.residual_growth * residual(rival)

    def uses_loglik(self, point: Point) -> bool:
        return self.slack is not None and "loglik" in point.problem.capabilities

    def holds_height(self, proposal: Point, rival: Point) -> bool:
        """Whether ℓ is finite at the proposal, and at most `slack` below the rival's."""
        return -math.inf < proposal.loglik >= rival.loglik - (self.slack or 0)


class Climbing(Safeguarded):
    """An accelerator that is steered by ℓ, and so cannot do without it."""

    needs = ("loglik",)

    slack: NonNegative = 0.0
    """How far ℓ may fall at an accepted proposal."""


def mappable(point: Point) -> bool:
    """Whether F works at this point, and stays in the domain. It is no request for F(θ)."""
    try:
        return point.feasible and point.problem.at(point.peek_update()).feasible
    except (*DOMAIN_ERRORS, Stalled):
        return False


def presentable(extrapolate: Point) -> bool:
    """Whether the stopping rule can judge a point that the method itself never evaluates.

    For a user's code, the only sure test of the domain is to apply F there.
    """
    return (
        extrapolate.feasible if extrapolate.problem.model.domain_is_known else mappable(extrapolate)
    )


def tentatively_mapped(proposal: Point) -> Point:
    """The point at F(proposal), or an infeasible one if the map fails there."""
    try:
        if proposal.feasible:
            return proposal.mapped()
    except (*DOMAIN_ERRORS, Stalled):
        pass
    return proposal.moved(np.full_like(proposal.theta, math.nan))


def residual(point: Point) -> float:
    """|F(θ) − θ|, or infinity where the map fails or leaves the domain."""
    image = tentatively_mapped(point)
    return float(np.linalg.norm(image.theta - point.theta)) if image.feasible else math.inf
