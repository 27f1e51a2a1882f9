"""How a run ends."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from emcompare.solving.problem import Evaluations, Point


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    """The stopping rule was met, and no check of convergence objected."""
    BUDGET = "budget"
    """The iterations or passes allowed were spent first."""
    STALLED = "stalled"
    """The algorithm stopped making progress, short of convergence."""
    LEFT_DOMAIN = "left the domain"
    """An update gave a θ at which the model is not defined."""
    DEGENERATE = "degenerate"
    """The iterates run off to no proper maximum, as when a component collapses."""
    DESCENDED = "descended"
    """A plain step of the map lowered ℓ, so one of the two is wrong."""
    ERROR = "error"
    """The model or the algorithm raised an exception."""


class Ended(Exception):
    """Raised to end a run: at `point` if that is given, or else at the current iterate."""

    def __init__(self, status: Status, message: str = "", point: Point | None = None) -> None:
        super().__init__(message)
        self.status, self.point = status, point


@dataclass(frozen=True)
class Solution:
    """The end of one run, as `accelerate` returns it.

    Attributes
    ----------
    theta
        The last feasible iterate, in the form of the start.
    converged
        Whether the run met its stopping rule, at a point that the plain map would not leave.
    status, message
        Why the run ended: in one word or phrase, and in detail.
    iterations, seconds
        The length of the run.
    loglik, log_prior
        ℓ at `theta` (NaN if there is no ℓ), and the log of any prior density there.
    evaluations
        The `passes` made, and the algorithm's own calls of the map (`em_map`), `loglik` and
        `score`.
    fallbacks, restarts
        How often the run went back to plain steps after leaving the domain, and how often it was
        moved on from a point that the plain map would leave.

    Examples
    --------
    >>> import emcompare
    >>> solution = emcompare.accelerate(lambda x: x / 2 + 1, 0.0, method="em", max_iterations=3)
    >>> print(solution.status, float(solution.theta), solution.message)
    budget 1.75 spent the budget of 3 iterations
    """

    theta: Any
    status: Status
    message: str
    iterations: int
    loglik: float
    log_prior: float
    evaluations: Evaluations
    seconds: float
    fallbacks: int = 0
    restarts: int = 0
    fell_back_at: float | None = None
    """The passes that the algorithm had asked for when it first left the domain."""

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def objective(self) -> float:
        return self.loglik + self.log_prior


def comparable_objective(run: Solution) -> float:
    """The objective by which runs are ranked. One that has none comes last."""
    return run.objective if math.isfinite(run.objective) else -math.inf
