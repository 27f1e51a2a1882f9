"""The stopping rules. Each measures how far an iterate seems to be from a fixed point."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import ascent_direction
from emcompare.foundation.settings import Count, Positive, Settings
from emcompare.models.shared.origin import centred_report
from emcompare.solving.problem import SHORT, Point

Rule = Literal["gain", "score", "step", "max_step", "residual", "loglik"]
Measure = Callable[[Point, Point | None], float]
"""A function of an iterate and the one before it, which is None at the start."""

_ANY_MAP = "m_step|cm_step|px_step|q_information"
_SLOWEST_TRUSTED = 1e-5
"""A gain is taken at face value if it shrinks by at least this share at each iteration. All the
gains to come then add up to at most 1e5 times the tolerance, which by default is 1e-7."""


def _em_like_step(point: Point) -> Vector:
    if not point.problem.has_metric:
        return point.update - point.theta
    return ascent_direction(point.metric(), point.score)


def gain(point: Point) -> float:
    """gᵀ I_com⁻¹ g: about what one more EM step would add to ℓ. It has no units."""
    return abs(float(point.score.dot(_em_like_step(point))))


class _Gain:
    """The gain, taken at face value only while it is dying away.

    Where it shrinks very slowly, the gains still to come add up.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._last = tolerance, math.inf

    def __call__(self, point: Point, previous: Point | None) -> float:
        before, now = self._last, gain(point)
        self._last = now
        if now == 0 or now >= self._tolerance or point is previous:
            return now
        if not now < before < math.inf:
            return math.inf
        return now / min(1.0, (1 - now / before) / _SLOWEST_TRUSTED)


def distance(first: Vector, second: Vector) -> float:
    if len(first) < SHORT:
        return math.dist(first.tolist(), second.tolist())
    difference = first - second
    return math.sqrt(difference.dot(difference))


def _score(point: Point, previous: Point | None) -> float:
    return math.sqrt(point.score.dot(point.score))


def residual(point: Point, previous: Point | None = None) -> float:
    """|F(θ) − θ|."""
    return distance(point.update, point.theta)


def _step(point: Point, previous: Point | None) -> float:
    return distance(point.theta, previous.theta) if previous else math.inf


def _max_step(point: Point, previous: Point | None) -> float:
    if previous is None:
        return math.inf
    now, before = (centred_report(point.problem.model, each.theta) for each in (point, previous))
    return float(np.abs(now - before).max())


def _loglik(point: Point, previous: Point | None) -> float:
    return math.inf if previous is None else abs(point.loglik - previous.loglik)


class _Definition(NamedTuple):
    make: Callable[[float], Measure]
    tolerance: float
    needs: tuple[str, ...] = ()


RULES: dict[Rule, _Definition] = {
    "gain": _Definition(_Gain, 1e-12, ("score", f"complete_information|{_ANY_MAP}")),
    "score": _Definition(lambda _: _score, 1e-6, ("score",)),
    "step": _Definition(lambda _: _step, 1e-9),
    "max_step": _Definition(lambda _: _max_step, 1e-9),
    "residual": _Definition(lambda _: residual, 1e-9, (_ANY_MAP,)),
    "loglik": _Definition(lambda _: _loglik, 1e-10, ("loglik",)),
}
"""The default tolerances are judgements. Each is far tighter than statistical precision needs,
because a slow EM is still much further from its maximum than one step suggests."""


class Stop(Settings):
    """When a run ends."""

    rule: Rule | None = None
    """By default `gain`, or `residual` for a model with no score."""
    tolerance: Positive | None = None
    """A run has converged when the rule's measure falls below this. Each rule has a default."""
    settle: bool | None = None
    """Whether a run that meets the rule goes on until ℓ has stopped rising. By default it does,
    unless you name a `rule`, which is then applied as a paper would apply it."""
    max_iterations: Count = 100_000
    """The budget of iterations."""
    max_passes: Count | None = None
    """The budget of the passes that the algorithm asks for. It holds within an iteration too."""
    fallback: bool = True
    """Whether a run that leaves the domain goes back, and takes plain steps of the map."""

    def resolve(self, capabilities: frozenset[str]) -> tuple[Rule, float]:
        """The rule and the tolerance in effect for a model with these capabilities."""
        rule = self.rule or ("gain" if "score" in capabilities else "residual")
        return rule, self.tolerance or RULES[rule].tolerance
