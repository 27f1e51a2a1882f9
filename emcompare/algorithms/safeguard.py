"""The one test by which the extrapolating accelerators accept or reject a proposal."""

import math

import numpy as np

from emcompare.foundation.settings import AtLeastOne, NonNegative
from emcompare.solving.problem import Point, Stalled
from emcompare.solving.stepper import Accelerator


class Safeguarded(Accelerator):
    """An accelerator that falls back on the base map when a proposal is unsafe."""

    slack: NonNegative | None = 0.0
    """How far ℓ may fall at an accepted proposal. With null, ℓ is never asked for."""
    residual_growth: AtLeastOne = 100.0
    """Without ℓ: the factor by which |F(θ) − θ| may grow at an accepted proposal."""

    def accepts(self, proposal: Point, rival: Point) -> bool:
        """Whether a proposal is feasible, finite, and not much worse than its rival."""
        if self.slack is not None and "loglik" in rival.problem.capabilities:
            return proposal.loglik >= rival.loglik - self.slack
        return residual(proposal) <= self.residual_growth * residual(rival)


class Climbing(Safeguarded):
    """An accelerator that is steered by ℓ, and so cannot do without it."""

    needs = ("loglik",)

    slack: NonNegative = 0.0
    """How far ℓ may fall at an accepted proposal."""


def tentatively_mapped(proposal: Point) -> Point:
    """The point at F(proposal), or an infeasible one if the map fails there."""
    try:
        if proposal.feasible:
            return proposal.mapped()
    except (ArithmeticError, np.linalg.LinAlgError, Stalled):
        pass
    return proposal.moved(np.full_like(proposal.theta, math.nan))


def residual(point: Point) -> float:
    """|F(θ) − θ|, or infinity where the map fails or leaves the domain."""
    image = tentatively_mapped(point)
    return float(np.linalg.norm(image.theta - point.theta)) if image.feasible else math.inf
