"""A model as an algorithm sees it: points that evaluate themselves once, and are counted.

There is one rule of accounting. Whatever is read at a point while the algorithm is running is
charged to the algorithm, once for each point. What the driver reads, for the stopping rule or the
checks, is not.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from emcompare.errors import Infeasible
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import Information, ascent_direction
from emcompare.foundation.rounding import DOUBLE, rounding_of_sum
from emcompare.models.internal import InternalModel

if TYPE_CHECKING:
    from emcompare.solving.scale import ThetaScale

BaseMap = Literal["em", "ecm", "pxem", "em_gradient"]

BASE_MAPS: dict[BaseMap, frozenset[str]] = {
    "em": frozenset({"m_step"}),
    "ecm": frozenset({"cm_step"}),
    "pxem": frozenset({"px_step"}),
    "em_gradient": frozenset({"loglik", "score", "q_information"}),
}
"""The maps that can be iterated and accelerated, in order of preference, with their needs."""

DOMAIN_ERRORS = (ArithmeticError, np.linalg.LinAlgError)
"""What a model raises at a θ where it cannot be evaluated. Anything else is a fault in it."""
SHORT = 40
"""On vectors shorter than this, Python's own sums and norms are faster than NumPy's."""
_METRICS = frozenset({"complete_information", "q_information"})
_POINTS_REMEMBERED = 8
"""Between this many points and twice as many are remembered. That covers one iteration of any
algorithm here, so that none pays twice for a point."""
_LONG = 100_000
"""With more parameters than this, only two points are remembered, to save memory."""
_SAMPLED = 97
"""One element in this many is compared first, which nearly always tells two long θ apart."""
_LEAST_FRACTION = 1e-30
"""A step that is infeasible even when shortened this much is taken to start on the boundary."""
_MOST_HALVINGS = 60
"""A step that has been halved this often is lost to rounding."""
_BLURRED = 1e-10
"""Relative to ℓ, a difference this small has only four right digits, too few for a line search."""
_NO_PASS_YET: Any = object()
_LOGLIK, _SCORE, _UPDATE, _STATS = 1, 2, 4, 8
"""Flags for the requests already counted at a point."""


class Stalled(Exception):
    """Raise this in an algorithm's `steps` when it can find no way forward.

    The run ends as `stalled`, with this message, unless the point already meets the stopping rule.

    Examples
    --------
    >>> import emcompare
    >>> class Stuck(emcompare.Algorithm):
    ...     def steps(self, point):
    ...         yield emcompare.Step(point.mapped())
    ...         raise emcompare.Stalled("no direction is left")
    >>> print(emcompare.accelerate(lambda x: x / 2, 1.0, method=Stuck).status)
    stalled
    """


class Spent(BaseException):
    """The next pass would exceed the budget. An algorithm's `except Exception` cannot catch it."""


@dataclass(slots=True)
class Evaluations:
    """The cost of a run. Each count is of distinct points.

    `passes` includes any that the stopping rule needed; the others are the algorithm's requests.
    It is a whole number unless the algorithm works on batches of the data.
    """

    passes: float = 0
    em_map: int = 0
    loglik: int = 0
    score: int = 0

    def __add__(self, other: "Evaluations") -> "Evaluations":
        return Evaluations(
            self.passes + other.passes,
            self.em_map + other.em_map,
            self.loglik + other.loglik,
            self.score + other.score,
        )


def rounded_passes(passes: float) -> float:
    """A count of passes as it is reported: to a thousandth, and as an int if that is whole."""
    rounded = round(float(passes), 3)
    return int(rounded) if rounded.is_integer() else rounded


def default_base(capabilities: frozenset[str]) -> BaseMap | None:
    return next((name for name, needs in BASE_MAPS.items() if needs <= capabilities), None)


class Problem:
    """One run's access to a model: it hands out points, and keeps the counts."""

    def __init__(
        self,
        model: InternalModel[Any],
        base: BaseMap | None = None,
        seed: int = 0,
        budget: float = math.inf,
        ceiling: float = math.inf,
    ) -> None:
        """`budget` limits the passes that the algorithm asks for, and `ceiling` all the passes."""
        self.model, self.budget, self.ceiling = model, budget, ceiling
        self.capabilities = model.capabilities
        self.has_metric = not _METRICS.isdisjoint(self.capabilities)
        """Whether a point can give its `metric`."""
        self.evaluations = Evaluations()
        self.asked: float = 0
        """The passes that the algorithm itself asked for, whatever the stopping rule needed."""
        self.charging = True
        """Whether what is read at a point now is a request of the algorithm."""
        self.scale: ThetaScale | None = None
        """The scale of θ, once `scale_of` has learnt it."""
        self.seed = seed
        """The seed for an algorithm that draws random numbers."""
        maps: dict[BaseMap | None, Callable[[Vector, Any], Vector]] = {
            "ecm": self._cycle,
            "pxem": model.px_step,
            "em_gradient": self._gradient_step,
        }
        base = base or default_base(self.capabilities)
        self.has_base_map = base is not None
        """Whether a point can give its `update`."""
        self.has_own_map = base not in (None, "em_gradient")
        """Whether the base map is one of the model's own, and so costs no further pass."""
        self.base_map = maps.get(base, model.m_step)
        self._recent: dict[bytes, Point] = {}
        self._earlier: dict[bytes, Point] = {}

    @cached_property
    def rng(self) -> np.random.Generator:
        """The run's own random stream, which goes on if the algorithm is started afresh."""
        return np.random.default_rng(self.seed)

    @property
    def is_spent(self) -> bool:
        return self.asked >= self.budget or self.evaluations.passes >= self.ceiling

    @property
    def calls(self) -> float:
        """The algorithm's calls of a user's functions, each of which makes its own E-step."""
        counts, separate = self.evaluations, self.model.separate_functions
        # A map that also returns ℓ is called once in every pass, whatever was asked for.
        of_map = counts.em_map if "m_step" in separate else self.asked
        of_loglik = counts.loglik if "loglik" in separate else 0
        of_score = counts.score if "score" in separate else 0
        return of_map + of_loglik + of_score

    @contextmanager
    def charged(self, charging: bool) -> Iterator[None]:
        """Within this block, what is read at points is charged to the algorithm, or is not."""
        before, self.charging = self.charging, charging
        try:
            yield
        finally:
            self.charging = before

    def at(self, theta: Vector) -> "Point":
        """The point at θ. Asking again for a recent θ gives the same point, and no new pass."""
        if len(theta) >= _LONG:
            return self._at_long(theta)
        key, recent = theta.tobytes(), self._recent
        if key in recent:
            return recent[key]
        if key in self._earlier:
            return self._earlier[key]
        if len(recent) == _POINTS_REMEMBERED:
            self._earlier, self._recent = recent, (recent := {})
        point = recent[key] = Point(self, theta)
        return point

    def feasible(self, theta: Vector) -> bool:
        """Whether θ is finite and inside the domain. Asking costs no pass."""
        total = sum(theta.tolist()) if len(theta) < SHORT else np.add.reduce(theta)
        return math.isfinite(total) and bool(self.model.feasible(theta))

    def feasible_fraction(self, theta_at: Callable[[float], Vector]) -> float:
        """The first of 1, ½, ¼, ... at which a path is in the domain, or 0. It costs no pass."""
        fraction = 1.0
        while not self.feasible(theta_at(fraction)):
            fraction /= 2
            if fraction < _LEAST_FRACTION:
                return 0.0
        return fraction

    def remembered(self) -> "list[Point]":
        """The recent points at which the base map is known."""
        points = (*self._earlier.values(), *self._recent.values())
        return [point for point in points if point.known_update is not None]

    def forget_points(self) -> None:
        """Points refer back to their problem, so their memory would wait for garbage collection."""
        self._recent, self._earlier = {}, {}

    def charge(self, passes: float = 1) -> None:
        """Count a pass that is not a point's own, or this share of one."""
        asked = self.asked + passes * self.charging
        if asked > self.budget or self.evaluations.passes + passes > self.ceiling:
            raise Spent
        self.evaluations.passes += passes
        self.asked = asked

    def simulated(self, theta: Vector, draws: int, rng: np.random.Generator) -> "Point":
        """A point at θ whose pass is a Monte Carlo E-step."""
        self.charge()
        point = Point(self, theta)
        point._counted = _STATS
        point._stats = self.model.mc_e_step(theta, draws, rng)
        return point

    def _at_long(self, theta: Vector) -> "Point":
        """Hashing a long θ would cost as much as a step, so it is compared with just two points."""
        for point in (*self._recent.values(), *self._earlier.values()):
            if point.theta is theta or (
                np.array_equal(point.theta[::_SAMPLED], theta[::_SAMPLED])
                and np.array_equal(point.theta, theta)
            ):
                return point
        self._earlier, self._recent = self._recent, {b"": (point := Point(self, theta))}
        return point

    def _cycle(self, theta: Vector, stats: Any) -> Vector:
        for block in range(self.model.cm_blocks):
            theta = self.model.cm_step(theta, stats, block)
        return theta

    def _gradient_step(self, theta: Vector, stats: Any) -> Vector:
        """Lange's (1995) eq. 1, halved until it is feasible and does not descend."""
        point = self.at(theta)
        # This search is the algorithm's work even if a check asks first, since the result is kept.
        with self.charged(True):
            step = ascent_direction(point.q_information(), point.score)
            for _ in range(_MOST_HALVINGS):
                if point.rise_to(self.at(theta + step)) >= 0:
                    return theta + step
                step = step / 2
        raise Stalled("no fraction of the EM gradient step raises the likelihood")


class Point:
    """A value of θ, with whatever has been computed there. An algorithm's `steps` receives one.

    Everything at a point comes from one pass over the data, which is made when it is first needed.
    Never change its arrays in place.

    Attributes
    ----------
    theta
        The flat vector of parameters.
    feasible
        Whether θ is finite and inside the domain. Asking costs no pass.
    loglik, score, update
        ℓ (plus any log-prior), its gradient, and F(θ) for the base map F. Reading one is counted
        as a request of the algorithm.

    Examples
    --------
    >>> import emcompare
    >>> class Doubled(emcompare.Algorithm):
    ...     def steps(self, point):
    ...         while True:
    ...             point = point.moved(2 * (point.update - point.theta))
    ...             yield emcompare.Step(point, steplength=2)
    >>> emcompare.accelerate(lambda x: x / 2 + 1, 0.0, method=Doubled).iterations
    1
    """

    __slots__ = (
        "_counted",
        "_feasible",
        "_loglik",
        "_metric",
        "_score",
        "_stats",
        "_update",
        "problem",
        "theta",
    )

    def __init__(self, problem: Problem, theta: Vector) -> None:
        self.problem = problem
        self.theta = theta
        self._stats = _NO_PASS_YET
        self._counted = 0
        self._feasible: bool | None = None
        self._loglik: float | None = None
        self._score: Vector | None = None
        self._update: Vector | None = None
        self._metric: Information | None = None

    @property
    def feasible(self) -> bool:
        if self._feasible is None:
            self._feasible = self.problem.feasible(self.theta)
        return self._feasible

    @property
    def evaluated(self) -> bool:
        """Whether the pass at this point has been made."""
        return self._stats is not _NO_PASS_YET

    @property
    def known_update(self) -> Vector | None:
        return self._update

    @property
    def known_score(self) -> Vector | None:
        return self._score

    @property
    def known_loglik(self) -> float | None:
        return self._loglik

    @property
    def stats(self) -> Any:
        """The result of the model's pass at θ."""
        if not self._counted and self.problem.charging:
            self._count(_STATS)
        return self._make_pass() if self._stats is _NO_PASS_YET else self._stats

    @property
    def loglik(self) -> float:
        """The objective: ℓ, plus the log-prior if any. It is −∞ where it cannot be evaluated."""
        problem = self.problem
        if problem.charging and not self._counted & _LOGLIK and (self._feasible or self.feasible):
            self._count(_LOGLIK)
            problem.evaluations.loglik += 1
        if self._loglik is None:
            try:
                stats = self._make_pass() if self._stats is _NO_PASS_YET else self._stats
                value = float(problem.model.loglik(self.theta, stats))
                value += float(problem.model.log_prior(self.theta))
            except DOMAIN_ERRORS:
                value = -math.inf
            self._loglik = value if math.isfinite(value) else -math.inf
        return self._loglik

    @property
    def score(self) -> Vector:
        problem = self.problem
        if problem.charging and not self._counted & _SCORE:
            self._count(_SCORE)
            problem.evaluations.score += 1
        if self._score is None:
            stats = self._make_pass() if self._stats is _NO_PASS_YET else self._stats
            self._score = problem.model.score(self.theta, stats)
        return self._score

    @property
    def update(self) -> Vector:
        """F(θ), the base map."""
        problem = self.problem
        if problem.charging and not self._counted & _UPDATE:
            self._count(_UPDATE)
            problem.evaluations.em_map += 1
        if self._update is None:
            stats = self._make_pass() if self._stats is _NO_PASS_YET else self._stats
            self._update = problem.base_map(self.theta, stats)
        return self._update

    def mapped(self) -> "Point":
        """The point at F(θ)."""
        return self.problem.at(self.update)

    def moved(self, step: Vector) -> "Point":
        """The point at θ + step."""
        return self.problem.at(self.theta + step)

    def feasible_fraction(self, step: Vector) -> float:
        """The first of 1, ½, ¼, ... at which this step stays in the domain, or 0."""
        return self.problem.feasible_fraction(lambda fraction: self.theta + fraction * step)

    @property
    def rounding(self) -> float:
        """A difference of ℓ this small may be rounding error."""
        return rounding_of_sum(self.loglik, self.problem.model.precision)

    def rise_to(self, other: "Point") -> float:
        """ℓ(other) − ℓ(here). Where rounding blurs it, the trapezoid rule on the score gives it."""
        here = self.loglik
        rise = other.loglik - here
        blur = (
            _BLURRED * (1 + abs(here)) if self.problem.model.precision == DOUBLE else self.rounding
        )
        if not abs(rise) < blur:
            return rise
        integral = float((self.score + other.score).dot(other.theta - self.theta)) / 2
        return integral if abs(integral - rise) < blur else rise

    def complete_information(self) -> Information:
        return self.problem.model.complete_information(self.theta)

    def q_information(self) -> Information:
        return self.problem.model.q_information(self.theta, self.stats)

    def observed_information(self) -> Matrix:
        self.problem.charge()
        return self.problem.model.observed_information(self.theta, self.stats)

    def fisher_information(self) -> Matrix:
        self.problem.charge()
        return self.problem.model.fisher_information(self.theta)

    def metric(self) -> Information:
        """The complete-data information: the expected one if the model has it, else that of Q."""
        if self._metric is None:
            expected = "complete_information" in self.problem.capabilities
            self._metric = self.complete_information() if expected else self.q_information()
        return self._metric

    def image(self) -> "Point | None":
        """The point at F(θ), or None if the map fails here or leaves the domain."""
        try:
            image = self.problem.at(self.update)
        except (*DOMAIN_ERRORS, Stalled):
            return None
        return image if image.feasible else None

    def plain_step(self) -> Vector | None:
        """F(θ) − θ, or None where there is no image."""
        return None if (image := self.image()) is None else image.theta - self.theta

    def _count(self, request: int) -> None:
        """Note a request of the algorithm. Its first at this point is a pass that it asked for."""
        if not self._counted:
            problem = self.problem
            if problem.asked + 1 > problem.budget:
                raise Spent
            problem.asked += 1
        self._counted |= request

    def _make_pass(self) -> Any:
        """Its callers first test whether the pass is made, which spares a call in each read."""
        if not (self._feasible or self.feasible):
            raise Infeasible("θ is outside the model's domain")
        problem = self.problem
        if problem.evaluations.passes + 1 > problem.ceiling:
            raise Spent
        problem.evaluations.passes += 1
        self._stats = problem.model.e_step(self.theta)
        return self._stats
