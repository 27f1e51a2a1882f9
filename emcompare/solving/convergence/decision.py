"""The test of convergence, which is the same for every algorithm.

A run has converged when its *stopping rule* is met and no *check* objects. The rule measures how
far the iterate seems to be from a fixed point. Each check looks for one way in which that measure
can mislead. docs/architecture.md has a table of the checks and their costs.
"""

from collections.abc import Iterator

from emcompare.solving.convergence.boundary import FrozenParameters, NearBound
from emcompare.solving.convergence.criterion import Check, Criterion, Objection
from emcompare.solving.convergence.mistakes import Descent, WrongScore
from emcompare.solving.convergence.progress import Degeneracy, Drift, LostStep, Settling, Stall
from emcompare.solving.convergence.saddle import Saddle
from emcompare.solving.problem import Point
from emcompare.solving.scale import revise_scale
from emcompare.solving.stepper import Step
from emcompare.solving.stopping import Stop

_REVISE_EVERY = 8
"""The scale is compared with θ at one iterate in this many, which keeps the overhead small."""


class ConvergenceTest:
    """The stopping rule and the checks of one run."""

    def __init__(self, start: Point, stop: Stop, stochastic: bool) -> None:
        """No rule can judge the noisy iterates of a `stochastic` algorithm, which stops itself."""
        self.criterion = Criterion(start, stop, stochastic)
        self._iterates = 0
        self._checks = list(_checks(start, self.criterion))
        self._observers = [
            check.observe for check in self._checks if type(check).observe is not Check.observe
        ]

    def observe(self, step: Step, previous: Point | None) -> bool:
        """Look at a new iterate, and say whether it meets the stopping rule."""
        if self._iterates % _REVISE_EVERY == 0 and not self.criterion.stochastic:
            revise_scale(step.underlying or step.point)
        self._iterates += 1
        measure = self.criterion.measure(step.point, previous)
        for observe in self._observers:
            observe(step, measure)
        return measure < self.criterion.tolerance

    def objections(self, point: Point) -> Iterator[Objection]:
        """The objections to a point that meets the rule. Each is sought only when asked for."""
        return filter(None, (check.objection(point) for check in self._checks))

    def explain_stall(self, point: Point) -> None:
        """Raise `Ended` if a mistake in the user's code is why the algorithm is stuck."""
        for check in self._checks:
            check.explain_stall(point)


def _checks(start: Point, criterion: Criterion) -> Iterator[Check]:
    """The checks that apply, the cheapest first. They depend on the model, not on the algorithm."""
    problem, model = start.problem, start.problem.model
    has_loglik, has_score = "loglik" in problem.capabilities, "score" in problem.capabilities
    users_loglik = has_loglik and not model.map_is_verified
    if model.defines("degeneracy"):
        yield Degeneracy(start)
    if criterion.stochastic:
        return
    yield Stall(start, criterion)
    if has_loglik and criterion.settle:
        yield Settling(criterion)
    if users_loglik and has_score:
        yield WrongScore(start, criterion)
    if not problem.has_own_map:
        return
    if users_loglik:
        yield Descent(start, criterion)
    if users_loglik and criterion.settle:
        yield Drift(start, criterion)
    if criterion.on_theta:
        yield LostStep(criterion)
    yield NearBound(start, criterion)
    if has_loglik and has_score and criterion.settle:
        yield FrozenParameters(criterion)
    yield Saddle()
