"""Move on from a point where EM's step has vanished although the score has not.

Next to a variance of zero, EM can no longer move the parameters that the variance governs, such as
the loadings in a Heywood case. They are frozen whether they are right or not, and both the residual
and the gain vanish. The gradient in boundary-free coordinates does not, so we try a step along it.
"""

import math

from emcompare.models.internal import closed_constraints
from emcompare.parameters.transform import Transform
from emcompare.solving.convergence.check import Check, Objection
from emcompare.solving.problem import Point

_PROMISED_RISES = (1e-4, 1e-5)
"""The steps tried are those along which the slope promises these rises. The first is the gap at
which a run no longer counts as a success."""
_KEPT = 0.1
"""The share of its promise that a step must keep."""
_LONGEST = 0.1
"""A step longer than this share of θ's coordinates shows that the gradient is as good as zero."""


class FrozenParameters(Check):
    def objection(self, point: Point) -> Objection | None:
        if not (structure := closed_constraints(point.problem.model)):
            return None
        transform = Transform(structure.bounds)
        u = transform.forward(point.theta)
        gradient = transform.gradient(u, point.peek_score())
        slope = math.sqrt(gradient.dot(gradient))
        for promised in _PROMISED_RISES:
            if point.rounding < promised < slope * _LONGEST * math.sqrt(u.dot(u)):
                trial = point.problem.at(transform.inverse(u + promised / slope**2 * gradient))
                if trial.peek_loglik() > point.peek_loglik() + _KEPT * promised + point.rounding:
                    return Objection("a point where EM is frozen, but ℓ can still rise", trial)
        return None
