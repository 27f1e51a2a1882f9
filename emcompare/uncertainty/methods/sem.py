"""The supplemented EM algorithm (Meng and Rubin 1991)."""

import math
from typing import Literal

import numpy as np

from emcompare.foundation.information import dense
from emcompare.foundation.settings import Count, Fraction
from emcompare.solving.problem import Point
from emcompare.uncertainty.differences import (
    FORWARD_INCREMENT,
    Scaling,
    absolute_units,
    increments,
    units,
)
from emcompare.uncertainty.methods.base import (
    Approximation,
    ErrorMethod,
    FittedModel,
    Unavailable,
    invert,
)
from emcompare.uncertainty.methods.numerical import implied_information


class Sem(ErrorMethod):
    """SEM: forward differences of the EM map, at the distances that an EM sequence passes through.

    It follows Jamshidian and Jennrich (2000, §3.2). Their version divides by zero for a parameter
    with no missing information; ours never lets an increment fall below that of FDM.
    """

    title = "SEM"
    needs = ("m_step", "q_information")

    epsilon: Fraction = 1e-12
    """An element of the Jacobian is final when it changes by less than √ε."""
    origin: Literal["offset", "start"] = "offset"
    """The sequence begins two complete-data standard errors above θ̂, or at the run's start."""
    scaling: Scaling = "scaled"
    """`absolute` is the paper's test, which depends on the data's units."""
    max_iterations: Count = 20_000
    """The longest EM sequence that it follows."""

    def approximate(self, fitted: FittedModel) -> Approximation:
        best, size = fitted.point, len(fitted.point.theta)
        least, unit = increments(best, FORWARD_INCREMENT, self.scaling), units(best, self.scaling)
        tolerance = math.sqrt(self.epsilon) * (1 if unit is None else np.outer(unit, 1 / unit))
        jacobian, used = np.full((2, size, size), math.inf)
        unsettled, iterate = np.ones((size, size), dtype=bool), self._origin(fitted)
        for _ in range(self.max_iterations):
            offsets = iterate.theta - best.theta
            steps = np.diag(np.where(np.abs(offsets) > least, offsets, least))
            previous = jacobian.copy()
            for j in np.flatnonzero(unsettled.any(axis=0)):
                step, rows = steps[j] * best.feasible_fraction(steps[j]), unsettled[:, j]
                jacobian[rows, j] = (best.moved(step).update - best.theta)[rows] / step[j]
                used[rows, j] = abs(step[j])
            unsettled &= ~(np.abs(jacobian - previous) < tolerance)
            if not unsettled.any():
                break
            iterate = iterate.mapped()
        else:
            raise Unavailable(f"its ratios had not settled after {self.max_iterations} iterations")
        relative = used / (absolute_units(best) if unit is None else unit)
        return Approximation(
            invert(implied_information(best, jacobian)),
            jacobian=jacobian,
            median_increment=float(np.median(relative)),
        )

    def _origin(self, fitted: FittedModel) -> Point:
        best = fitted.point
        if self.origin == "start":
            return best.problem.at(fitted.start)
        offset = 2 * np.sqrt(np.diag(invert(dense(best.q_information()))))
        return best.moved(offset * best.feasible_fraction(offset))
