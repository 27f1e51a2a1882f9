"""Move on from a fixed point that the plain map would leave, such as a saddle point of ℓ.

Extrapolation converges to any fixed point, stable or not. At an unstable one, the Jacobian of the
map has an eigenvalue above 1. The run's last few points show how the map acts on the space that
they span, so the Rayleigh-Ritz method estimates such an eigenvalue at no cost in passes. If there
seems to be one, two passes test its direction. Lengths are measured in the scale of θ.
"""

import math

import numpy as np
from numpy.linalg import norm
from scipy.linalg.lapack import dgeev, dsyev

from emcompare.foundation.arrays import Vector
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.models.internal import declared_constraints
from emcompare.solving.convergence.criterion import Check, Objection
from emcompare.solving.problem import Point
from emcompare.solving.scale import scale_of

_NUDGE = 1e-3
"""Relative to θ, a step over which the map is nearly linear."""
_STEADY = 1e-5
"""An eigenvalue that exceeds 1 by less than this would not show within 100,000 steps."""
_DIGITS = 1000
"""A step between two points must be this many times its rounding error to be of use."""
_INDEPENDENT = 1e-6
"""Relative to the largest, the least squared singular value of the steps that is kept. Smaller
ones would magnify the map's curvature by more than 1 / `_NUDGE`."""
_DOUBLINGS = 10
"""The restart lies up to this many doublings of a nudge away, which is as far as θ is long."""
_CLEAR = 200
"""ℓ curves upward only if its second difference is this many times its rounding error. It is a
judgement, which allows for an ℓ that is rougher than usual."""


class Saddle(Check):
    def objection(self, point: Point) -> Objection | None:
        size = scale_of(point).length(point.theta) or 1.0
        shortest = min(_DIGITS * rounding_of_sum(0, point.problem.model.map_precision), _NUDGE / 10)
        neighbours = _neighbours(point, size, shortest * size)
        direction = _unstable_direction(neighbours, size, shortest * size)
        if direction is None:
            return None
        # With no ℓ and no constraints, nothing would tell us of a bound at zero. So we do not
        # cross zero, and leave an element that is so near it to `NearBound`.
        problem = point.problem
        blind = "loglik" not in problem.capabilities and not declared_constraints(problem.model)
        positive = (point.theta > 0) & blind
        direction[positive & (point.theta <= abs(direction))] = 0
        if not (direction.any() and _repels(point, direction)):
            return None
        restart, scale = point.moved(direction), scale_of(point).values
        for doubling in range(1, _DOUBLINGS + 1):
            further = point.moved(2**doubling * direction)
            step = None if (further.theta[positive] <= 0).any() else further.plain_step()
            if step is None or step.dot(direction / scale**2) <= 0:
                break
            restart = further
        return Objection("a fixed point that the plain map would leave", restart)


def _neighbours(end: Point, size: float, shortest: float) -> list[Point]:
    """Recent points at which the map is known, with the nearest to the end last."""
    others = [each for each in end.problem.remembered() if each is not end]
    length = scale_of(end).length
    gaps = [length(each.theta - end.theta) for each in others]
    # The maximum of a built-in model is examined by second derivatives afterwards. So there we
    # save the work below, unless the score at some point leads away from the end.
    examined_later = end.problem.model.map_is_verified and "score" in end.problem.capabilities
    if examined_later and not any(
        shortest < gap < _NUDGE * size and _leads_away(each, end)
        for each, gap in zip(others, gaps, strict=True)
    ):
        return []
    if not end.evaluated or (step := end.plain_step()) is None:
        return others
    if min(gaps, default=math.inf) >= _NUDGE * size and length(step) > shortest / _DIGITS:
        # No point is near enough. What is left of the step is then the likeliest way out.
        probe = end.moved(_NUDGE / 2 * size / length(step) * step)
        others += [probe] if probe.image() else []
    return [*others, end]


def _leads_away(point: Point, end: Point) -> bool:
    """Whether ℓ rises at a point in the direction away from the end. Near a maximum it cannot."""
    return bool(point.score.dot(point.theta - end.theta) > 0)


def _unstable_direction(points: list[Point], size: float, shortest: float) -> Vector | None:
    """A nudge along a Ritz vector of the Jacobian at the last point, if its value exceeds 1."""
    if len(points) < 2:
        return None
    thetas, scale = np.array([each.theta for each in points]), scale_of(points[-1]).values
    steps = (np.array([each.known_update for each in points]) - thetas) / scale
    moves, changes = (thetas[:-1] - thetas[-1]) / scale, steps[:-1] - steps[-1]
    lengths = norm(moves, axis=1)
    usable = (lengths > shortest) & np.isfinite(changes.sum(axis=1))
    if not usable.any():
        return None
    usable &= lengths <= max(_NUDGE * size, lengths[usable].min())
    moves, changes = (each[usable] / lengths[usable, None] for each in (moves, changes))
    # The Jacobian less the identity, in an orthonormal basis of the moves.
    squares, rotation, _ = dsyev(moves.dot(moves.T))
    rank = np.count_nonzero(squares > _INDEPENDENT * squares[-1])
    basis = rotation[:, -rank:] / np.sqrt(squares[-rank:])
    projected = basis.T.dot(moves.dot(changes.T)).dot(basis)
    if not math.isfinite(projected.sum()):
        return None
    values, imaginary, _, vectors, _ = dgeev(projected, compute_vl=False)
    top = values.argmax()
    if imaginary[top] or values[top] < _STEADY:
        return None
    direction: Vector = basis.dot(vectors[:, top]).dot(moves)
    return math.copysign(_NUDGE * size, direction.dot(steps[-1])) * direction * scale


def _repels(point: Point, direction: Vector) -> bool:
    """Whether ℓ curves upward along it, or with no ℓ, the map carries θ further out both ways."""
    ways, scale = (direction, -direction), scale_of(point)
    if "loglik" in point.problem.capabilities:
        rises = (point.moved(way).loglik - point.loglik for way in ways)
        return sum(rises) > _CLEAR * point.rounding
    length = scale.length(direction)
    return all(
        (step := point.moved(way).plain_step()) is not None
        and step.dot(way / scale.values**2) > max(scale.length(step) / 2, _STEADY * length) * length
        for way in ways
    )
