"""Small interfaces that only a few built-in models implement. They are not public.

A model lists the ones that it implements among its base classes, and the code that uses one tests
for it with `isinstance`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel


class ExplainsBreakdown(ABC):
    """A model that can tell whether a failed run was on its way to a degenerate point."""

    @abstractmethod
    def breakdown(self, theta: Vector) -> str | None:
        """As `Model.degeneracy`, but on weaker evidence: it is asked only once a run has failed."""


class ReportsBoundary(ABC):
    """A model whose maximum may lie on a boundary that its constraints do not show."""

    @abstractmethod
    def boundary(self, theta: Vector) -> str | None:
        """How θ lies on such a boundary, as when a parameter is the log of zero, or None."""


class ExplainsFlatness(ABC):
    """A model that knows why its likelihood is flat in some directions, on any data."""

    @abstractmethod
    def flatness(self) -> str | None:
        """The reason, as a clause such as "the loadings can rotate", or None if there is none."""


class HasEquivalentEstimates(ABC):
    """A model in which several θ give one distribution, as when labels switch or signs change."""

    @abstractmethod
    def aligned(self, theta: Vector, reference: Vector) -> Vector:
        """Of all the θ that are equivalent to this one, the one most like `reference`."""


class ScansForMaxima:
    """A model whose `nearby_starts` come from its own scan of the likelihood for other maxima.

    A search adds random starts only if those disagree. If there are none, the scan found nothing.
    """


class Groups(NamedTuple):
    """The independent units into which the rows fall."""

    number: int
    noun: str
    """What they are called, in the plural: groups, subjects or series."""


class HasGroups(ABC):
    """A model whose rows fall into groups or series, whose number a fit prints."""

    @abstractmethod
    def groups(self) -> Groups: ...


class HasEmSteplength(ABC):
    """A model whose EM update is a scoring step of varying length (Takai 2020)."""

    @abstractmethod
    def em_steplength(self, theta: Vector, stats: Any) -> float:
        """That length, which the trace records."""


class HasScalarCoordinates(ABC):
    """A model with its own coordinates for Aitken's δ², which extrapolates them one by one."""

    @abstractmethod
    def to_scalars(self, theta: Vector) -> Vector:
        """Those coordinates at θ."""

    @abstractmethod
    def from_scalars(self, scalars: Vector) -> Vector:
        """The inverse of `to_scalars`. It may return an infeasible θ, or NaN."""


class HasSaturatedModel(ABC):
    """A model whose fit can be tested by G²."""

    @abstractmethod
    def saturated(self) -> InternalModel[Any] | None:
        """The larger model against which G² tests this one, or None if there is none."""

    def empty_cells(self, theta: Vector) -> int:
        """How many cells of the saturated model are fitted as zero, and so not counted in G²."""
        return 0


class FittedTable(NamedTuple):
    """A model's own layout of its estimate: leading columns of names, then numbers."""

    header: list[str]
    rows: list[list[str | float]]


class HasFittedTable(ABC):
    """A model whose estimate is best shown as a table of its own design."""

    @abstractmethod
    def fitted_table(self, theta: Vector) -> FittedTable | None:
        """That table, or None if it would be too large to read."""


def own_boundary(model: InternalModel[Any], theta: Vector) -> str | None:
    """What the model itself says of a boundary at θ, if anything."""
    return model.boundary(theta) if isinstance(model, ReportsBoundary) else None
