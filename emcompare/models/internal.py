"""A model as the rest of the package sees it: the public `Model`, and a few facts about it.

Built-in models subclass `InternalModel`. A user's model is wrapped in an adapter that does, so the
names defined here can never collide with the user's own attributes.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.rounding import DOUBLE
from emcompare.models.base import Model, Stats, defined_capabilities, overrides, structure_of
from emcompare.parameters.structure import Structure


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
    _internal_capabilities: ClassVar[frozenset[str]] = frozenset()
    """The optional methods below that this very class offers. It is not inherited, so a user's
    model never has any."""

    def newton_target(self, theta: Vector, stats: Stats) -> Vector:
        """The feasible θ that maximises a quadratic approximation to ℓ. It counts as a pass."""
        raise NotImplementedError

    @property
    def capabilities(self) -> frozenset[str]:
        """The optional methods that this model has: by default, those its class defines."""
        return defined_capabilities(type(self))

    def defines(self, method: str) -> bool:
        """Whether the model has its own version of one of `Model`'s methods."""
        return method in vars(self) or overrides(type(self), method)

    @cached_property
    def ordinary_theta(self) -> Vector | None:
        """The default start, if it has one. It shows the usual size of each parameter."""
        try:
            return np.asarray(self.start(), dtype=float)
        except Exception:  # A user's model need not have a start that works without options.
            return None

    @cached_property
    def rows_swept(self) -> int:
        """How many rows a pass visits, once the data are reduced: a measure of its cost."""
        return len(self.data)


def declared_constraints(model: InternalModel[Any]) -> Structure | None:
    """The structure, if it constrains anything. Otherwise the domain, if any, is unknown."""
    structure = structure_of(model)
    return structure if structure and structure.constrained else None


def closed_constraints(model: InternalModel[Any]) -> Structure | None:
    """The structure, if the boundary of some constraint belongs to the domain."""
    structure = structure_of(model)
    closed = structure and not all(block.strict for block, _ in structure.constrained)
    return structure if closed else None
