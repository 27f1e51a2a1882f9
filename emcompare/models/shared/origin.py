"""Keep a fit independent of the origin of its data.

Near 1e9, the size of a time stamp, floating-point numbers are 1e-7 apart. A mean of that size
cannot be placed closely enough to meet a stopping rule, and numerical derivatives of it are mostly
rounding error. So every model with a location measures θ from an origin among its data, and adds
that origin back only when values are shown to the user.
"""

from typing import Any, ClassVar

import numpy as np

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.base import Stats
from emcompare.models.internal import InternalModel

_DISTANT = 1000
"""A column is distant if its median is over this many times its spread.

This is a judgement. Nearer columns lose at most three digits, and keep zero as their origin, so
that algorithms work on θ as the papers define it.
"""


class LocatedModel(InternalModel[Stats]):
    """A model with a mean or an intercept, which it measures from an origin among the data."""

    report_origin: Vector
    """The constant part of each reported value."""
    start_origin: Vector | float = 0.0
    """What to add to θ to write it as the list of numbers in a config's `start`.

    It is zero for a model whose `start` is itself written in centred coordinates.
    """
    report_is_linear: ClassVar[bool] = False
    """True if its own `centred_report` is linear in θ, so that differences are not needed."""

    def report(self, theta: Vector) -> Vector:
        return self.report_origin + self.centred_report(theta)

    def centred_report(self, theta: Vector) -> Vector:
        """`report`, less `report_origin`. Override this, and not `report`."""
        return self.structure.report(theta)

    def defines(self, method: str) -> bool:
        """Adding a constant changes no derivative, so it does not count as the model's own."""
        if method == "report":
            return type(self).centred_report is not LocatedModel.centred_report
        return super().defines(method)


def centred_report(model: InternalModel[Any], theta: Vector) -> Vector:
    """The reported values of any model, up to a constant. Differences of these lose no digits."""
    return model.centred_report(theta) if isinstance(model, LocatedModel) else model.report(theta)


def start_origin(model: InternalModel[Any]) -> Vector | float:
    """For any model, what to add to θ to write it as the list of numbers in a config's `start`."""
    return model.start_origin if isinstance(model, LocatedModel) else 0.0


def choose_origin(values: Matrix) -> Vector:
    """For each column, its median if it is distant from zero, and otherwise zero.

    NaN marks a missing cell. The spread is the interquartile range, or the range if that is zero.
    Frequencies are ignored, so θ means the same in every bootstrap sample.
    """
    ordered, last = np.sort(values, axis=0), (values == values).sum(axis=0) - 1
    places = np.arange(5)[:, None] * last // 4
    least, lower, median, upper, greatest = np.take_along_axis(ordered, places, axis=0)
    spread = np.where(upper > lower, upper - lower, greatest - least)
    return np.where((spread > 0) & (np.abs(median) > _DISTANT * spread), median, 0.0)
