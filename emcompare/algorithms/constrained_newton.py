"""Newton's method under the constraints, for the weights of a mixture of known components."""

from collections.abc import Iterator

from emcompare.algorithms.line_search import parabolic_search
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Algorithm, Step

_MOST_TRIALS = 8
"""A judgement. If the line search fails, the iteration is still a step of EM."""


class ConstrainedNewton(Algorithm):
    """An EM step and then a constrained Newton step. The default for the nonparametric models.

    At a nonparametric maximum most weights are zero, and EM only ever shrinks a weight by a
    factor. This method maximises a quadratic approximation to ℓ over the weights that are at least
    0 and sum to 1, and searches along the line to that point. So it sets weights to exactly 0, and
    can make them positive again.

    The model supplies the approximation. For `normal_means` it is that of Wang (2007). For
    `interval_censored` the method is a variant of the hybrid of Wellner and Zhan (1997). A Newton
    step is counted as one pass, although it takes as long as several.
    """

    title = "Constrained Newton"
    needs = ("loglik", "score", "m_step", "newton_target")

    def lacking(self, capabilities: frozenset[str]) -> list[str]:
        if "newton_target" in capabilities:
            return super().lacking(capabilities)
        return [
            "the constrained Newton step of the built-in interval_censored, or of normal_means "
            "with at most a few hundred distinguishable means"
        ]

    def steps(self, point: Point) -> Iterator[Step]:
        while True:
            point = point.mapped()
            step = _newton_step(point) or Step(point, 0.0, _MOST_TRIALS)
            point = step.point
            yield step


def _newton_step(point: Point) -> Step | None:
    """None if ℓ does not rise, as happens within rounding error of the maximum."""
    point.problem.charge()
    direction = point.problem.model.newton_target(point.theta, point.stats) - point.theta
    slope = float(point.score.dot(direction))
    if not slope > 0:
        return None
    return parabolic_search(
        point, lambda length: point.theta + length * direction, slope, 1.0, _MOST_TRIALS
    )
