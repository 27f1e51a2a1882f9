"""How a run ends."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from emcompare.solving.problem import Evaluations, Point


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    """The stopping rule was met, at a point where the map truly rests."""
    BUDGET = "budget"
    """The iterations or passes allowed were spent first."""
    STALLED = "stalled"
    """The algorithm stopped making progress, short of the tolerance or of a true rest."""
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
    """The end of one run."""

    theta: Any
    """The last feasible iterate: a vector, or from `accelerate`, in the form of the start."""
    status: Status
    message: str
    iterations: int
    loglik: float
    log_prior: float
    evaluations: Evaluations
    seconds: float

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def objective(self) -> float:
        return self.loglik + self.log_prior


def height_of(run: Solution) -> float:
    """The objective by which runs are ranked. One that has none comes last."""
    return run.objective if math.isfinite(run.objective) else -math.inf
