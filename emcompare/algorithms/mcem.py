"""Monte Carlo EM (Wei and Tanner 1990)."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.foundation.information import solve
from emcompare.foundation.settings import Count, Positive, Whole
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Algorithm, Step


class MonteCarloEm(Algorithm):
    """EM with a simulated E-step, whose sample grows whenever noise outweighs progress.

    Steps are measured by the complete-data information, in units of ℓ. A step that turns back on
    the last one is taken as noise (Kesten 1958). The run ends when several in a row are short,
    which neither noise nor drift allows by itself (compare Booth and Hobert 1999).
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
