"""What an algorithm is: frozen settings, a list of needs, and a generator of steps."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from emcompare.foundation.settings import Settings
from emcompare.models.base import CAPABILITIES
from emcompare.solving.problem import BASE_MAPS, BaseMap, Point, default_base


@dataclass(slots=True)
class Step:
    """One iteration of an algorithm: the new iterate, and for the trace, how it was reached.

    Parameters
    ----------
    point
        The new iterate.
    steplength
        The length of the step, in whatever unit is natural for the algorithm.
    backtracks
        How often the first proposal was shortened or rejected.

    Examples
    --------
    >>> import emcompare
    >>> class Plain(emcompare.Algorithm):
    ...     def steps(self, point):
    ...         while True:
    ...             point = point.mapped()
    ...             yield emcompare.Step(point)
    >>> emcompare.accelerate(lambda x: x / 2 + 1, 0.0, method=Plain).converged
    True
    """

    point: Point
    steplength: float = 1.0
    backtracks: int = 0
    underlying: Point | None = None
    """If `point` is only an extrapolate, the iterate from which the algorithm goes on."""
    climbing: bool = False
    """It is accepted for the sake of older algorithms, and ignored."""


class Method(Settings):
    """An algorithm or a standard-error method: its options are its annotated fields."""

    title: ClassVar[str] = ""
    """The default label in tables and figures."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The capabilities that a model must have. "a|b" asks for either."""

    def requirements(self, capabilities: frozenset[str]) -> tuple[str, ...]:
        """`needs`, with whatever the options add."""
        return self.needs

    def lacking(self, capabilities: frozenset[str]) -> list[str]:
        return unmet(self.requirements(capabilities), capabilities)


def unmet(needs: tuple[str, ...], capabilities: frozenset[str]) -> list[str]:
    """In words, each need that a model with these capabilities does not meet."""
    return [
        " or ".join(f"{CAPABILITIES.get(name, name)} (`{name}`)" for name in names)
        for names in (need.split("|") for need in needs)
        if capabilities.isdisjoint(names)
    ]


class Algorithm(Method):
    """The base class of an algorithm, which says only how to reach the next iterate.

    Define `steps`. The driver decides when to stop and counts the cost, in the same way for every
    algorithm. Annotated fields of the class are its options, and are checked by their types. An
    instance is frozen, so keep any state in the local variables of `steps`.

    Attributes
    ----------
    title
        The algorithm's label in tables and figures.
    needs
        The capabilities that a model must have, such as `("loglik", "score")`.

    Examples
    --------
    >>> import emcompare
    >>> class Relaxed(emcompare.Algorithm):
    ...     needs = ("m_step",)
    ...     factor: float = 1.0
    ...     def steps(self, point):
    ...         while True:
    ...             point = point.moved(self.factor * (point.update - point.theta))
    ...             yield emcompare.Step(point, steplength=self.factor)
    >>> how = {"method": Relaxed, "options": {"factor": 2.0}}
    >>> emcompare.accelerate(lambda x: x / 2 + 1, 0.0, **how).iterations
    1
    """

    stochastic: ClassVar[bool] = False
    """True if the iterates are noisy. No rule is then used: `steps` returns when they settle, and
    the run has converged if an exact algorithm can then add almost nothing to ℓ."""

    @abstractmethod
    def steps(self, point: Point) -> Iterator[Step]:
        """Yield one Step for each iteration, from the start `point`, for as long as the driver
        asks."""

    @property
    def base_map(self) -> BaseMap | None:
        """The map that `point.update` applies. None means the first that the model has."""
        return None

    @property
    def recovers(self) -> bool:
        """Whether a run that leaves the domain goes back and takes plain steps of the base map."""
        return not self.stochastic


class Accelerator(Algorithm):
    """An algorithm that wraps any base map F."""

    base: BaseMap | None = None
    """The map to accelerate. By default, the first of these that the model has."""

    @property
    def base_map(self) -> BaseMap | None:
        return self.base

    def requirements(self, capabilities: frozenset[str]) -> tuple[str, ...]:
        base = self.base or default_base(capabilities) or "em"
        return (*sorted(BASE_MAPS[base] - set(self.needs)), *self.needs)
