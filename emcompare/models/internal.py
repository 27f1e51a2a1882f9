"""A model as the rest of the package sees it: the public `Model`, and a few facts about it.

Built-in models subclass `InternalModel`. A user's model is wrapped in an adapter that does, so the
names defined here can never collide with the user's own attributes.
"""

from dataclasses import is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from emcompare.foundation.arrays import Indices, Vector
from emcompare.foundation.rounding import DOUBLE
from emcompare.models.base import Model, Stats, defined_capabilities, overrides, structure_of
from emcompare.parameters.structure import Structure


class GroupCount(NamedTuple):
    """The independent units into which the rows fall."""

    number: int
    noun: str
    """What they are called, in the plural: groups, subjects or series."""


class FittedTable(NamedTuple):
    """A model's own layout of its estimate: leading columns of names, then numbers."""

    header: list[str]
    rows: list[list[str | float]]


class Work(NamedTuple):
    """What a model's two costly operations take, estimated from the size of its data.

    The unit is one operation on one element of an array, which takes about a nanosecond. Each
    formula has the order of the model's algorithm, and its factors are rounded from the timings of
    benchmarks/default_errors.py.
    """

    of_pass: float
    of_information: float = 0.0
    """That of `observed_information`, if the model has it."""


PRODUCT = 1 / 15
"""The work of a multiplication within a large matrix product."""


class InternalModel(Model[Stats]):
    """Adds what algorithms and standard errors need to know of a model's scale, cost and origin."""

    unitless: bool = False
    """True if no parameter has a unit, so that 1 is a fair scale for numerical increments."""
    why_no_errors: str | None = None
    """For a model whose estimates have no standard errors on any data, the reason."""
    map_is_verified: bool = True
    """False for a user's code. The driver then checks that a step of the map never lowers ℓ."""
    domain_is_known: bool = True
    """False for a user's code, which may have bounds that show only when a function fails."""
    precision: float = DOUBLE
    """The coarsest machine epsilon among ℓ, the score and the map. For a user's code, it is known
    once each of them has been called."""
    map_precision: float = DOUBLE
    """That of the map alone, which limits how small a step can be seen."""
    separate_functions: frozenset[str] = frozenset()
    """Those of `m_step`, `loglik` and `score` that a user wrote as functions that share no E-step
    with the others. It is empty if one pass serves them all."""
    scans_for_maxima: ClassVar[bool] = False
    """True if `nearby_starts` come from the model's own scan of ℓ for other maxima, so that none
    means that it found none. A search adds random starts only if those starts disagree."""
    loglik_is_bounded: ClassVar[bool] = False
    """True if ℓ has a finite limit where a run degenerates. Such a run is then not simply set
    aside, since it may show that the best maximum found is not the highest value of ℓ."""
    _internal_capabilities: ClassVar[frozenset[str]] = frozenset()
    """The optional methods below that this very class offers. It is not inherited, so a user's
    model never has any."""

    def newton_target(self, theta: Vector, stats: Stats) -> Vector:
        """The feasible θ that maximises a quadratic approximation to ℓ. It counts as a pass."""
        raise NotImplementedError

    def subsample(self, units: Indices, factors: Vector | float = 1.0) -> Self:
        """The same model, with the same θ and prior, on only these of its `batch_units`.

        The `factors` multiply their frequencies. Its `data` are still the whole table.
        """
        raise NotImplementedError

    def averaged_stats(self, old: Stats, new: Stats, weight: float) -> Stats:
        """The weighted average of the results of two E-steps, as `m_step` takes it at the new θ.

        This default suits statistics that are not centred at θ.
        """
        return _averaged(old, new, weight)

    def unit_logliks(self, theta: Vector) -> tuple[Vector, Vector] | None:
        """ℓ for one case of each of the `batch_units`, and their frequencies.

        A model that gives these is searched on a `subsample` when its data are large. Its domain
        must be convex.
        """
        return None

    @property
    def capabilities(self) -> frozenset[str]:
        """The optional methods that this model has: by default, those its class defines."""
        return defined_capabilities(type(self))

    def defines(self, method: str) -> bool:
        """Whether the model has its own version of one of `Model`'s methods."""
        return method in vars(self) or overrides(type(self), method)

    @cached_property
    def rows_swept(self) -> int:
        """How many rows a pass visits, once the data are reduced: a measure of its cost."""
        return len(self.data)

    def work(self) -> Work:
        """By default, that of a pass over every cell, and of a product of the rows' scores."""
        of_pass = 10.0 * self.rows_swept * len(self.data.names)
        return Work(of_pass, of_pass + self.rows_swept * len(self.parameters) ** 2 * PRODUCT / 2)

    # What only a few built-in models have to say. Each default says nothing.

    def why_broke_down(self, theta: Vector) -> str | None:
        """As `degeneracy`, but on weaker evidence: it is asked only once a run has failed."""
        return None

    def boundary_reached(self, theta: Vector) -> str | None:
        """How θ lies on a boundary that the constraints do not show, such as the log of zero."""
        return None

    def why_flat(self) -> str | None:
        """Why ℓ is flat in some directions on any data, as in "the loadings can rotate"."""
        return None

    def aligned_with(self, theta: Vector, reference: Vector) -> Vector | None:
        """Where labels can switch or signs change, the equivalent θ most like `reference`."""
        return None

    def independent_groups(self) -> GroupCount | None:
        """The groups or series into which the rows fall, whose number a fit prints."""
        return None

    def saturated_model(self) -> "InternalModel[Any] | None":
        """The larger model against which G² tests this one."""
        return None

    def empty_cells(self, theta: Vector) -> int:
        """How many cells of the saturated model are fitted as zero, and so not counted in G²."""
        return 0

    def expected_deviance(self, theta: Vector, df: int) -> float:
        """About the mean of G² in samples of this size, if θ is true. In large ones it is `df`."""
        return df

    def fitted_table(self, theta: Vector) -> FittedTable | None:
        """The estimate as a table of the model's own design, unless it is too large to read."""
        return None

    def em_steplength(self, theta: Vector, stats: Stats) -> float:
        """The length of the scoring step that EM's update is (Takai 2020), for the trace."""
        return 1.0

    def to_scalars(self, theta: Vector) -> Vector:
        """The coordinates that Aitken's δ² extrapolates one by one."""
        return theta

    def from_scalars(self, scalars: Vector) -> Vector:
        """The inverse of `to_scalars`. It may return an infeasible θ, or NaN."""
        return scalars


def _averaged(old: Any, new: Any, weight: float) -> Any:
    """Numbers or arrays, or tuples, dicts or dataclasses of those, averaged part by part."""
    if is_dataclass(new) and not isinstance(new, type):
        return replace(new, **_averaged(vars(old), vars(new), weight))
    if isinstance(new, dict):
        return {key: _averaged(old[key], each, weight) for key, each in new.items()}
    if isinstance(new, tuple | list):
        parts = [_averaged(*pair, weight) for pair in zip(old, new, strict=True)]
        return getattr(new, "_make", type(new))(parts)
    return old + weight * (new - old)


def why_infeasible(model: InternalModel[Any], theta: Vector) -> str:
    """Words to follow "θ is", which name the broken constraint if it is a declared one."""
    outside, structure = "outside the model's domain", structure_of(model)
    if not np.isfinite(theta).all():
        j = int(np.isfinite(theta).argmin())
        return f"{outside}: {model.parameters[j]} is {theta[j]}"
    for block, place in structure.constrained if structure else ():
        if fault := block.broken_bound(block.unpack(theta[place])):
            return f"{outside}: {block.name} {fault}"
    return outside


def declared_constraints(model: InternalModel[Any]) -> Structure | None:
    """The structure, if it has a bound or is `real` throughout. Otherwise the domain is unknown."""
    structure = structure_of(model)
    if structure and (structure.constrained or all(each.declared for each in structure.blocks)):
        return structure
    return None


def closed_constraints(model: InternalModel[Any]) -> Structure | None:
    """The structure, if the boundary of some constraint belongs to the domain."""
    structure = structure_of(model)
    closed = structure and not all(block.strict for block, _ in structure.constrained)
    return structure if closed else None
