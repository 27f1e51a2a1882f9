"""Damped Anderson acceleration with restarts (Henderson and Varadhan 2019)."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.algorithms.safeguard import Safeguarded
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.foundation.settings import Count, NonNegative, Whole
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_MOST_NEWTON_STEPS = 30
"""The search for the ridge penalty converges quadratically, so this limit is only a backstop."""


class Daarem(Safeguarded):
    """DAAREM: θ + f − (X + D)γ, with γ a ridge regression (Henderson and Varadhan 2019).

    Here f = F(θ) − θ, and the columns of X and D are recent differences of θ and of f.
    """

    title = "DAAREM"

    memory: Count = 5
    """The most differences held, though never more than half the dimension."""
    slack: NonNegative | None = 0.01
    """How far ℓ may fall at an accepted proposal. With 0, the method is monotone."""
    damping_base: Annotated[float, Field(gt=1, le=10)] = 1.2
    """After s successes, |γ| is the share (1 + base^(delay − s))^−½ of its undamped size."""
    damping_delay: Annotated[Whole, Field(le=100)] = 25

    def steps(self, point: Point) -> Iterator[Step]:
        memory = min(self.memory, math.ceil(len(point.theta) / 2))
        previous, point = point, point.mapped()
        yield Step(point)
        successes, at_restart = 0, point
        moves: list[Vector] = []
        changes: list[Vector] = []
        while True:
            residual = point.update - point.theta
            moves.append(point.theta - previous.theta)
            changes.append(residual - (previous.update - previous.theta))
            differences = np.column_stack(changes)
            weights = self._ridge(differences, residual, self.damping_delay - successes)
            proposal = point.moved(residual - (np.column_stack(moves) + differences) @ weights)
            accepted = self.accepts(proposal, point)
            successes += accepted
            previous, point = point, proposal if accepted else point.mapped()
            yield Step(point, backtracks=int(not accepted))
            if len(moves) == memory:
                if self.uses_loglik(point) and point.loglik < at_restart.loglik - point.rounding:
                    successes = max(successes - memory, -2 * self.damping_delay)
                at_restart = point
            if len(moves) == memory or not proposal.feasible:
                moves, changes = [], []

    def _ridge(self, predictors: Matrix, response: Vector, exponent: int) -> Vector:
        """The ridge coefficients whose norm is the damped share of the least-squares ones."""
        left, singular, right = np.linalg.svd(predictors, full_matrices=False)
        kept = singular > rounding_of_sum(0) * singular[0]
        squares, pulls = singular[kept] ** 2, (singular * (response @ left))[kept]
        full = np.linalg.norm(pulls / squares)
        target, enough = (
            full / math.sqrt(1 + self.damping_base**each) for each in (exponent, exponent - 0.5)
        )
        # Newton's method on 1/|γ| approaches the penalty from below (Hebden 1973).
        penalty = 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            coefficients = pulls / (squares + penalty)
            norm = np.linalg.norm(coefficients)
            if not norm > enough:
                break
            penalty += (norm / target - 1) * norm**2 / (coefficients**2 / (squares + penalty)).sum()
        return coefficients @ right[kept]
