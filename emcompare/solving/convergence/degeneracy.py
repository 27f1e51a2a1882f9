"""End a run that the model says is heading for no proper maximum."""

from emcompare.solving.convergence.check import Check
from emcompare.solving.problem import Point
from emcompare.solving.solution import Ended, Status
from emcompare.solving.stepper import Step


class Degeneracy(Check):
    """Asks the model about each iterate but the start, since a poor start may look degenerate."""

    def __init__(self, start: Point) -> None:
        self._start, self._degeneracy = start, start.problem.model.degeneracy

    def observe(self, step: Step, measure: float) -> None:
        point = step.underlying or step.point
        if point is not self._start and (reason := self._degeneracy(point.theta)):
            raise Ended(Status.DEGENERATE, reason)
