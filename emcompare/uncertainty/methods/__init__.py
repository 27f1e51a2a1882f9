"""The methods of standard errors, each of which leads from an interior maximum to a covariance.

As in Jamshidian and Jennrich (2000), V is the inverse of the observed information, Ṁ is the
Jacobian of the EM map, and a star marks a numerical approximation.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import equilibrate
from emcompare.models.internal import InternalModel
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Method

_MOST_CONDITION = 1e15
"""Beyond this condition number, an inverse in double precision has no right digit."""


class Unavailable(Exception):
    """This method can give no standard errors here. The message says why."""


@dataclass(frozen=True)
class FittedModel:
    """A model and its maximum, as a method of standard errors receives them."""

    point: Point
    """The maximum, as a point of the restricted model. Its Problem counts this method's passes."""
    start: Vector
    """The run's start, in the same coordinates."""
    model: InternalModel[Any]
    theta: Vector
    """The whole model and its θ, for a method that refits."""
    rebuild: Callable[[Dataset], InternalModel[Any]]
    """The same model on other data."""


@dataclass(frozen=True)
class Approximation:
    """What a method of standard errors returns."""

    covariance: Matrix
    """V*, which need not be symmetric. It is that of θ, unless `of_reported`."""
    of_reported: bool = False
    unsymmetrised: Matrix | None = None
    """For a method that makes V* symmetric, what it would have been: its precision shows there."""
    jacobian: Matrix | None = None
    """Ṁ*, for a method that differentiates the EM map."""
    digits: float | None = None
    """The estimated precision, for a method that has no asymmetry to judge it by."""
    median_increment: float | None = None
    """For a method whose relative increments vary, their median."""
    notes: Sequence[str] = ()
    """What the user must know about this answer."""


class ErrorMethod(Method):
    """A method of standard errors. Its fields are its options in a config."""

    approximates_v: ClassVar[bool] = True
    """Whether it aims at the inverse observed information V, and so has a precision."""

    refits: ClassVar[bool] = False
    """Whether it works on the whole model, and not on the restricted one."""

    @abstractmethod
    def approximate(self, fitted: FittedModel) -> Approximation:
        """The covariance of the estimate. Raises Unavailable if this method can give none."""


def invert(information: Matrix) -> Matrix:
    """The inverse of a square matrix, whatever its units. A singular one is refused."""
    scaled, scales = equilibrate(information)
    if not np.isfinite(scaled).all():
        raise Unavailable("the information matrix is not finite")
    if (condition := np.linalg.cond(scaled)) > _MOST_CONDITION:
        raise Unavailable(f"the information matrix is singular (condition number {condition:.0e})")
    return np.linalg.inv(scaled) / np.outer(scales, scales)
