"""What a check of convergence is."""

from typing import NamedTuple

from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step


class Objection(NamedTuple):
    """Why a point that meets the stopping rule is not the end of the run."""

    reason: str
    """A phrase that describes the point, for the message if the run keeps returning to it."""
    restart: Point | None = None
    """Where the algorithm should start afresh. With None, it just goes on."""


class Check:
    """One way in which a run can fail, or can seem to have converged when it has not.

    A check defines the methods that it needs. Each may raise `Ended`, to end the run as a failure.
    """

    def observe(self, step: Step, measure: float) -> None:
        """Look at a new iterate, at which the stopping rule's measure is `measure`."""

    def objection(self, point: Point) -> Objection | None:
        """Examine a point that meets the stopping rule. None means that nothing is wrong."""
        return None

    def explain_stall(self, point: Point) -> None:
        """Examine a point at which the algorithm is stuck, in case the user's code is to blame."""
