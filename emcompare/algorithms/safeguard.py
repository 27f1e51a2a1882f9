"""How the extrapolating accelerators judge a proposal, and recover from one that fails."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from emcompare.errors import Infeasible
from emcompare.foundation.settings import AtLeastOne, NonNegative
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Stalled, why_infeasible
from emcompare.solving.stepper import Accelerator, Step

_Method = TypeVar("_Method", bound=Accelerator)
_Steps = Callable[[_Method, Point], Iterator[Step]]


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


def falls_back(steps: _Steps[_Method]) -> _Steps[_Method]:
    """Make a method fail only where the plain map does, from the same start.

    A proposal can pass every test, and yet lead the map out of its domain some steps later. The
    run then returns to an earlier iterate, takes plain steps, and starts the method afresh. Each
    failure doubles the plain steps. A run in which nothing fails is left as its authors had it.
    """

    @functools.wraps(steps)
    def recovering(method: _Method, start: Point) -> Iterator[Step]:
        havens, plain_steps = [start], 0
        while True:
            try:
                for _ in range(plain_steps):
                    havens[-1] = _checked(havens[-1].mapped())
                    yield Step(havens[-1], backtracks=1)
            except DOMAIN_ERRORS:
                havens.pop()
                if not havens:
                    raise
                continue
            try:
                for count, step in enumerate(steps(method, havens[-1]), 1):
                    iterate = step.underlying or _checked(step.point)
                    if count.bit_count() == 1:  # So that their number grows as a logarithm.
                        havens.append(iterate)
                    yield step
            except DOMAIN_ERRORS:
                plain_steps = 2 * plain_steps + 1

    return recovering


def _checked(point: Point) -> Point:
    """The point, once F has not raised there, as it otherwise would in the stopping rule."""
    if not point.feasible:
        raise Infeasible(f"θ is {why_infeasible(point.problem.model, point.theta)}")
    point.peek_update()
    return point


def mappable(point: Point) -> bool:
    """Whether F works at this point, and stays in the domain. It is no request for F(θ)."""
    try:
        return point.feasible and point.problem.at(point.peek_update()).feasible
    except (*DOMAIN_ERRORS, Stalled):
        return False


def presentable(extrapolate: Point) -> bool:
    """Whether the stopping rule can judge a point that the method itself never evaluates.

    With no score the rule applies F there, which may also be the only test of the domain.
    """
    has_score = "score" in extrapolate.problem.capabilities
    return extrapolate.feasible if has_score else mappable(extrapolate)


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
