"""The EMs that update θ after each batch of the data, and not only after a whole pass.

Each keeps an estimate s of the expected sufficient statistics of all the data, and sets θ to the
M-step of s. They differ in how a batch changes s. One iteration is an epoch, in which every unit is
visited once. The default batch and step sizes were chosen with benchmarks/batch_sizes.py, on
problems that are in no arena. The numbers of epochs are judgements.
"""

import itertools
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.algorithms.stochastic import Decay, LatestHalf
from emcompare.foundation.settings import Count, Whole
from emcompare.solving.batches import Batches
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Algorithm, Step

_NEEDS = ("batch_statistics", "batch_m_step")


class IncrementalEm(Algorithm):
    """Incremental EM: s is the sum of each batch's latest statistics (Neal and Hinton 1998).

    The batches are fixed, and are visited in turn. A first pass gives each its statistics.
    """

    title = "Incremental EM"
    needs = _NEEDS

    batch_size: Count = 1000
    """The most units in a batch."""

    def steps(self, point: Point) -> Iterator[Step]:
        batches = Batches(point, self.batch_size)
        blocks = batches.epoch()
        latest = np.array([batches.statistics(point, units) for units in blocks])
        point = batches.m_step(latest.sum(axis=0))
        while True:
            yield Step(point)
            total = latest.sum(axis=0)  # Summing afresh keeps rounding error from building up.
            for block, units in enumerate(blocks):
                renewed = batches.statistics(point, units)
                total += renewed - latest[block]
                latest[block], point = renewed, batches.m_step(total)


class OnlineEm(Algorithm):
    """Online EM: s ← s + γ(ŝ − s), for a batch's estimate ŝ (Cappé and Moulines 2009).

    The k-th batch has γ = k^−decay. As in the paper, the estimate is the Polyak–Ruppert average of
    the latest half of the iterates. The paper reads each row once, which is `epochs: 1`. It also
    holds θ fixed for the first few rows; we do so whenever the statistics give no feasible θ.
    """

    title = "Online EM"
    needs = _NEEDS
    stochastic = True

    batch_size: Count = 100
    """The most units in a batch."""
    decay: Decay = 0.51
    """The exponent of the step sizes."""
    averaging: bool = True
    """If false, the estimate is the last iterate."""
    epochs: Count = 20
    """How many times the data are read."""

    def steps(self, point: Point) -> Iterator[Step]:
        batches, iterates = Batches(point, self.batch_size), LatestHalf()
        statistics, count = np.zeros(1), itertools.count(1)
        for _ in range(self.epochs):
            for units in batches.epoch():
                estimate = batches.statistics(point, units) / batches.share(units)
                gamma = next(count) ** -self.decay
                statistics = statistics + gamma * (estimate - statistics)
                if (update := batches.m_step(statistics)).feasible:
                    point = update
                iterates.add(point.theta)
            yield Step(point.problem.at(iterates.mean()) if self.averaging else point, gamma)


class VarianceReducedEm(Algorithm):
    """Stochastic EM with variance reduction, or sEM-vr (Chen, Zhu, Teh and Zhang 2018).

    An epoch begins with a full pass at its first point θ₀, which gives F. Each batch then sets
    s ← s + ρ(f(θ) − f(θ₀) + F − s), where f is the batch's estimate of the statistics. So an epoch
    costs three passes. Batches are drawn without replacement.
    """

    title = "Variance-reduced EM"
    needs = _NEEDS

    batch_size: Count = 1000
    """The most units in a batch."""
    steplength: Annotated[float, Field(gt=0, le=1)] = 0.7
    """The constant step size ρ."""
    warm_up: Whole = 1
    """The epochs of online EM that come first, because the control variate is poor far away."""

    def steps(self, point: Point) -> Iterator[Step]:
        if self.warm_up:
            online = OnlineEm(batch_size=self.batch_size, epochs=self.warm_up, averaging=False)
            for step in online.steps(point):
                yield step
            point = step.point
        batches, statistics = Batches(point, self.batch_size), None
        while True:
            first, full = point, batches.statistics(point)
            statistics = full if statistics is None else statistics
            for units in batches.epoch():
                change = batches.statistics(point, units) - batches.statistics(first, units)
                estimate = full + change / batches.share(units)
                statistics = statistics + self.steplength * (estimate - statistics)
                point = batches.m_step(statistics)
            yield Step(point, self.steplength)
