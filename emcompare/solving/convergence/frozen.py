"""Move on from a point where EM's step has vanished although the score has not.

Next to a variance of zero, EM can no longer move the parameters that the variance governs, such as
the loadings in a Heywood case. They are frozen whether they are right or not, and both the residual
and the gain vanish. The gradient in boundary-free coordinates does not, so we try a step along it.
"""

import math

from emcompare.models.internal import closed_constraints
from emcompare.parameters.transform import Transform
from emcompare.solving.convergence.check import Check, Objection
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point

_FIRST_RISE = 1e-5
"""The first step is the one along which the slope promises this rise. It is a tenth of the gap at
which a run no longer counts as a success."""
_LONGEST = 0.5
"""No step is longer than this share of θ's coordinates. If even the first would be, the gradient is
as good as zero, and the check costs no pass."""
_EXPANSION = 2
"""The step is doubled for as long as ℓ rises. On a parabola, that gains 8/9 of what there is."""


class FrozenParameters(Check):
    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion

    def objection(self, point: Point) -> Objection | None:
        if not (structure := closed_constraints(point.problem.model)):
            return None
        transform = Transform(structure.bounds)
        u = transform.forward(point.theta)
        gradient = transform.gradient(u, point.peek_score())
        slope, longest = math.sqrt(gradient.dot(gradient)), _LONGEST * math.sqrt(u.dot(u))
        best, length = point, (_FIRST_RISE + point.rounding) / slope if slope else math.inf
        while length < longest:
            trial = point.problem.at(transform.inverse(u + length / slope * gradient))
            if not trial.peek_loglik() > best.peek_loglik():
                break
            best, length = trial, _EXPANSION * length
        # The rise must outlast a step of the map, which restores any undeclared constraint.
        if best is point or (image := best.peek_image()) is None:
            return None
        if image.peek_loglik() - point.peek_loglik() > self._criterion.negligible_change(point):
            return Objection("a point where EM is frozen, but ℓ can still rise", image)
        return None
