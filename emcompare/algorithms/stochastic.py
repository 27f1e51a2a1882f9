"""The EMs whose E-step is simulated: Monte Carlo EM, and stochastic approximation EM."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import solve
from emcompare.foundation.settings import Count, Positive, Whole
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Algorithm, Step

Decay = Annotated[float, Field(gt=0.5, le=1)]
"""An exponent for which the step sizes k^−decay sum to infinity, and their squares do not."""


class MonteCarloEm(Algorithm):
    """EM with a simulated E-step, whose sample grows whenever noise outweighs progress.

    It is due to Wei and Tanner (1990). Steps are measured by the complete-data information, in
    units of ℓ. A step that turns back on the last one is taken as noise (Kesten 1958). The run ends
    when several in a row are short, which neither noise nor drift allows by itself (compare Booth
    and Hobert 1999).
    """

    title = "MCEM"
    needs = ("mc_e_step", "m_step", "score", "complete_information")
    stochastic = True

    draws: Count = 10
    """The first sample size."""
    growth: Annotated[float, Field(gt=1)] = 1.5
    """The factor by which the sample grows."""
    max_draws: Count = 10**9
    tolerance: Positive = 1e-5
    """A step is short if its squared length is below this."""
    patience: Count = 5
    """How many short steps in a row end the run."""
    seed: Whole = 0

    def steps(self, point: Point) -> Iterator[Step]:
        problem = point.problem
        rng = np.random.default_rng([self.seed, problem.seed])
        draws, short, last_step = self.draws, 0, np.zeros_like(point.theta)
        while short < self.patience:
            simulated = problem.simulated(point.theta, draws, rng)
            score = simulated.score
            length = score.dot(solve(point.complete_information(), score))
            short = short + 1 if length < self.tolerance else 0
            if score.dot(last_step) < 0:
                draws = min(math.ceil(draws * self.growth), self.max_draws)
            last_step, point = simulated.update - point.theta, simulated.mapped()
            yield Step(point)


class StochasticApproximationEm(Algorithm):
    """SAEM: s ← s + γ(ŝ − s), for simulated statistics ŝ (Delyon, Lavielle and Moulines 1999).

    θ is the M-step of s. The step size γ is 1 during the burn-in, and k^−decay in the k-th
    iteration after it. The estimate is then an average of the iterates, which the paper shows to
    have the least variance. We average the latest half of them.
    """

    title = "SAEM"
    needs = ("mc_e_step", "m_step")
    stochastic = True

    draws: Count = 100
    """The simulations in each iteration."""
    burn_in: Whole = 50
    """The iterations with γ = 1, which bring θ near the maximum."""
    iterations: Count = 1000
    """The iterations that follow those."""
    decay: Decay = 0.6
    """The exponent of the step sizes."""
    averaging: bool = True
    """If false, the estimate is the last iterate."""

    def steps(self, point: Point) -> Iterator[Step]:
        problem, model, iterates = point.problem, point.problem.model, LatestHalf()
        stats = None
        for k in range(1 - self.burn_in, 1 + self.iterations):
            simulated = problem.simulated(point.theta, self.draws, problem.rng).stats
            gamma = max(k, 1) ** -self.decay
            stats = model.averaged_stats(stats, simulated, gamma) if k > 1 else simulated
            estimate = point = problem.at(model.m_step(point.theta, stats))
            if k > 0 and self.averaging and point.feasible:
                iterates.add(point.theta)
                estimate = problem.at(iterates.mean())
            yield Step(estimate, gamma)


class LatestHalf:
    """The Polyak–Ruppert average of the latest half of a sequence of iterates."""

    def __init__(self) -> None:
        self._held, self._total, self._added = deque[Vector](), np.zeros(1), 0

    def add(self, theta: Vector) -> None:
        self._held.append(theta)
        self._total, self._added = self._total + theta, self._added + 1
        if self._added % 2 == 0:
            self._total -= self._held.popleft()

    def mean(self) -> Vector:
        return self._total / len(self._held)
