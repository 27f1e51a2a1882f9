"""Fixed points that the plain map would leave, found from the secants that a run has left."""

import math

import numpy as np
from numpy.linalg import norm
from scipy.linalg.lapack import dgeev, dsyev

from emcompare.foundation.arrays import Vector
from emcompare.solving.problem import DOMAIN_ERRORS, Point
from emcompare.solving.stopping import distance

NUDGE = 1e-3
"""Beside the size of θ, a step over which the map is nearly linear."""
STEADY = 1e-5
"""A distance that the map changes by less than this share is neither growing nor shrinking."""
_BLUR = 1e-11
"""Beside the size of θ, a secant too short to trust."""


def step_at(point: Point) -> Vector | None:
    """F(θ) − θ, or None where the map fails."""
    try:
        step = point.peek_update() - point.theta
    except DOMAIN_ERRORS:
        return None
    return step if math.isfinite(step.sum()) else None


def beyond_saddle(point: Point) -> Point | None:
    """If the map is unstable along some direction, a point as far along it as that holds."""
    size = math.sqrt(point.theta.dot(point.theta)) or 1.0
    known = [each for each in point.problem.remembered() if each is not point]
    untrusted = not point.problem.model.map_is_verified
    # A built-in model's estimate is examined later, so here a cheap sign is asked for first.
    if not (untrusted or any(_recedes(each, point, size) for each in known)):
        return None
    if point.swept and (step := step_at(point)) is not None:
        # With no secant nearby, what is left of the step is the likeliest way out.
        lonely = untrusted and norm(step) > 1e-14 * size
        if lonely and not any(norm(each.theta - point.theta) < NUDGE * size for each in known):
            probe = point.moved(NUDGE / 10 * size / norm(step) * step)
            known += [] if step_at(probe) is None else [probe]
        known.append(point)
    direction = _unstable_direction(known, size) if len(known) > 1 else None
    if direction is None or not _repels(point, direction):
        return None
    onward = point.moved(direction)
    for doubling in range(1, 11):
        further = point.moved(2**doubling * direction)
        if (pull := step_at(further)) is None or pull.dot(direction) <= 0:
            break
        onward = further
    return onward


def _recedes(near: Point, end: Point, size: float) -> bool:
    """Whether the map carries a nearby point further from the end."""
    gap = distance(near.theta, end.theta)
    return _BLUR < gap / size < NUDGE and distance(near.peek_update(), end.theta) > gap


def _unstable_direction(points: list[Point], size: float) -> Vector | None:
    """A nudge along a Ritz vector of F′ at the last of these points, if its value exceeds 1."""
    thetas = np.array([each.theta for each in points])
    steps = np.array([each.known_update for each in points]) - thetas
    moves = thetas[:-1] - thetas[-1]
    lengths = np.sqrt(np.einsum("ij,ij->i", moves, moves)).tolist()
    reach = max(NUDGE * size, min((x for x in lengths if x > _BLUR * size), default=0))
    totals = steps.sum(axis=1).tolist()
    near = [j for j, x in enumerate(lengths) if _BLUR * size < x <= reach and totals[j] < math.inf]
    if not near:
        return None
    scales = np.array([[1 / lengths[j]] for j in near])
    moves, changes = moves[near] * scales, (steps[near] - steps[-1]) * scales
    squares, rotation, _ = dsyev(moves.dot(moves.T))
    rank = np.count_nonzero(squares > 1e-6 * squares[-1])
    whitener = rotation[:, -rank:] / np.sqrt(squares[-rank:])
    projected = whitener.T.dot(moves.dot(changes.T)).dot(whitener)
    if not math.isfinite(projected.sum()):
        return None
    values, imaginary, _, vectors, _ = dgeev(projected, compute_vl=False)
    top = values.argmax()
    if imaginary[top] or values[top] < STEADY:
        return None
    direction: Vector = whitener.dot(vectors[:, top]).dot(moves)
    return math.copysign(NUDGE * size, direction.dot(steps[-1])) * direction


def _repels(point: Point, direction: Vector) -> bool:
    """Whether ℓ curves upward along it, or with no ℓ, the map carries θ further both ways."""
    ways, length = (direction, -direction), norm(direction)
    if "loglik" in point.problem.capabilities:
        rises = (point.moved(way).peek_loglik() - point.peek_loglik() for way in ways)
        return sum(rises) > 200 * point.rounding
    return all(
        (pull := step_at(point.moved(way))) is not None
        and pull.dot(way) > max(norm(pull) / 2, STEADY * length) * length
        for way in ways
    )
