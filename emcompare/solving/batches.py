"""How an algorithm works on part of the data, and is charged for the part that it visits."""

import math

import numpy as np

from emcompare.errors import Infeasible
from emcompare.foundation.arrays import Indices, Vector
from emcompare.solving.problem import Point


class Batches:
    """Random batches of a model's independent units, for a mini-batch algorithm.

    A visit to m of the n units is counted as m/n of a pass. Every `Step` costs the stopping rule a
    whole pass, so yield one for each epoch, and not for each batch. The algorithm should list
    `"batch_statistics"` and `"batch_m_step"` among its `needs`.

    Parameters
    ----------
    start
        The point that `steps` received.
    size
        The most units in a batch.

    Examples
    --------
    >>> import emcompare
    >>> class Stepwise(emcompare.Algorithm):
    ...     needs = ("batch_statistics", "batch_m_step")
    ...     def steps(self, point):
    ...         batches = emcompare.Batches(point, size=100)
    ...         average = batches.statistics(point)
    ...         while True:
    ...             for units in batches.epoch():
    ...                 estimate = batches.statistics(point, units) / batches.share(units)
    ...                 average = 0.9 * average + 0.1 * estimate
    ...                 point = batches.m_step(average)
    ...             yield emcompare.Step(point)
    >>> config = {"dataset": "old_faithful", "model": "gaussian_mixture", "algorithms": [Stepwise]}
    >>> run = emcompare.run(config | {"stop": {"max_passes": 50}}).cases[0].runs[0]
    >>> run.delta_loglik < 1
    True
    """

    def __init__(self, start: Point, size: int) -> None:
        if size < 1:
            raise ValueError(f"a batch should hold at least one unit, not {size}")
        self._problem, self._model = start.problem, start.problem.model
        self._units = self._model.batch_units
        self._count = math.ceil(self._units / size)

    def epoch(self) -> list[Indices]:
        """A new random division of all the units into batches, drawn from the run's seed."""
        return np.array_split(self._problem.rng.permutation(self._units), self._count)

    def share(self, units: Indices) -> float:
        """The fraction of all the units that a batch holds."""
        return len(units) / self._units

    def statistics(self, point: Point, units: Indices | None = None) -> Vector:
        """The E-step at a point: the expected sufficient statistics of a batch, or of all units."""
        if not point.feasible:
            raise Infeasible("θ is outside the model's domain")
        units = np.arange(self._units) if units is None else units
        self._problem.charge(self.share(units))
        return np.asarray(self._model.batch_statistics(point.theta, units), dtype=float)

    def m_step(self, statistics: Vector) -> Point:
        """The point that maximises Q, given an estimate of the statistics of all the units."""
        theta = np.array(self._model.batch_m_step(statistics), dtype=float, ndmin=1)
        return self._problem.at(theta)
