"""How the extrapolating accelerators judge a proposal."""

import math

import numpy as np

from emcompare.foundation.settings import AtLeastOne, NonNegative
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Stalled
from emcompare.solving.stepper import Accelerator


class Safeguarded(Accelerator):
    """The base class of an accelerator that takes a plain step whenever its proposal is unsafe.

    It adds the options below, and the method `accepts`, to those of `Algorithm`.

    Parameters
    ----------
    base
        The map to accelerate: `em`, `ecm`, `pxem` or `em_gradient`. By default it is the first of
        these that the model has.
    slack
        How far ℓ may fall at an accepted proposal. With None, ℓ is never asked for.
    residual_growth
        Without ℓ, the factor by which |F(θ) − θ| may grow at an accepted proposal.

    Examples
    --------
    >>> import emcompare
    >>> class Overrelaxed(emcompare.Safeguarded):
    ...     def steps(self, point):
    ...         while True:
    ...             proposal = point.moved(1.5 * (point.update - point.theta))
    ...             point = proposal if self.accepts(proposal, point) else point.mapped()
    ...             yield emcompare.Step(point)
    >>> solution = emcompare.accelerate(lambda x: x / 2 + 1, 0.0, method=Overrelaxed)
    >>> print(f"{solution.theta:.6f}")
    2.000000
    """

    slack: NonNegative | None = 0.0
    """How far ℓ may fall at an accepted proposal. With null, ℓ is never asked for."""
    residual_growth: AtLeastOne = 100.0
    """Without ℓ: the factor by which |F(θ) − θ| may grow at an accepted proposal."""

    def accepts(self, proposal: Point, rival: Point) -> bool:
        """Whether a proposal is not much worse than its rival, and the map works there."""
        if self.uses_loglik(rival):
            return self.holds_height(proposal, rival) and _map_works_at(proposal)
        return math.inf > residual(proposal) <= self.residual_growth * residual(rival)

    def uses_loglik(self, point: Point) -> bool:
        return self.slack is not None and "loglik" in point.problem.capabilities

    def holds_height(self, proposal: Point, rival: Point) -> bool:
        """Whether ℓ is finite at the proposal, and at most `slack` below the rival's."""
        return -math.inf < proposal.loglik >= rival.loglik - (self.slack or 0)


class SteeredByLoglik(Safeguarded):
    """An accelerator that is steered by ℓ, and so cannot do without it."""

    needs = ("loglik",)

    slack: NonNegative = 0.0
    """How far ℓ may fall at an accepted proposal."""


def can_be_judged(extrapolate: Point) -> bool:
    """Whether the stopping rule can judge a point that the method itself never evaluates.

    For a user's code, the only sure test of the domain is to apply the map there.
    """
    if extrapolate.problem.model.domain_is_known:
        return extrapolate.feasible
    return _map_works_at(extrapolate)


def _map_works_at(point: Point) -> bool:
    """This test of the domain is ours, and no part of the method, so it is not charged for it."""
    with point.problem.charged(False):
        return point.image() is not None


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
