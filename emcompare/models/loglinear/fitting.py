"""The fit of a log-linear model to a completely classified table: the work of an M-step."""

import math

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import ascent_direction
from emcompare.models.loglinear.design import LOWEST_LOG, Design
from emcompare.models.loglinear.information import CompleteInformation
from emcompare.models.loglinear.table import Axes

_NEWTON_THRESHOLD = 1e-3
"""Proportional fitting hands over to Newton's method when no cell's log moves by more."""
_MOST_NEWTON_STEPS = 100
_NO_GAIN, _SMALL_GAIN, _SMALL_CHANGE = 1e-20, 1e-14, 1e-9
"""Newton's method ends at no gain, a small gain that has stopped shrinking, or a small change.

The gains are far below the default stopping rule's 1e-12. A step of 1e-9 leaves an error of 1e-18.
"""


def fit(design: Design, counts: Vector, start: Vector, floor: float) -> Vector:
    """The θ that maximises Σ n log p, for counts n that are all positive.

    `start` and `floor`, the least count that a cell has in the information, matter only if the
    model is not decomposable.
    """
    if design.generating.separators is not None:
        return closed_form(design, counts)
    if np.ptp(design.predictor(start)) > -LOWEST_LOG:
        start = np.zeros(design.size)
    return _newton(design, counts, _proportional_fitting(design, counts, start), floor)


def closed_form(design: Design, counts: Vector) -> Vector:
    """p = Π p(generator) / Π p(separator) (Kuroda et al. 2008, eq. 3)."""
    table, logs = design.table, np.zeros(design.table.cells)
    grid, proportions = table.grid(logs), counts / counts.sum()
    for generator in design.generating.generators:
        grid += np.log(table.margin(proportions, generator))
    for separator in design.generating.separators or ():
        grid -= np.log(table.margin(proportions, separator))
    return design.coefficients(logs)


def match_margin(design: Design, counts: Vector, theta: Vector, generator: Axes) -> Vector:
    """Scale p so that one generator's margin is that of the counts (Kuroda et al. 2008, eq. 4)."""
    table, change = design.table, np.empty(design.table.cells)
    wanted = table.margin(counts / counts.sum(), generator)
    table.grid(change)[...] = np.log(wanted / table.margin(design.probabilities(theta), generator))
    return theta + design.coefficients(change)


def _proportional_fitting(design: Design, counts: Vector, theta: Vector) -> Vector:
    """Cycles of eq. 4, for as long as each at least halves the change."""
    last = math.inf
    while True:
        before = theta
        for generator in design.generating.generators:
            theta = match_margin(design, counts, theta, generator)
        change = np.ptp(design.predictor(theta - before))
        if not _NEWTON_THRESHOLD < change < last / 2:
            return theta
        last = change


def _newton(design: Design, counts: Vector, theta: Vector, floor: float) -> Vector:
    """Newton's method, since proportional fitting is extremely slow to reach a boundary.

    A step that changes the logs over a range R is cut to log(1 + R)/R of its length, which
    is sure to ascend (Sun and Tran-Dinh 2019), and so needs no search.
    """
    total, last = counts.sum(), math.inf
    for _ in range(_MOST_NEWTON_STEPS):
        probabilities = design.probabilities(theta)
        score = design.score(counts, probabilities)
        information = CompleteInformation(design, np.maximum(total * probabilities, floor))
        step = ascent_direction(information, score)
        gain, change = float(score @ step), np.ptp(design.predictor(step))
        if change < _SMALL_CHANGE:
            return theta + step
        if gain < _NO_GAIN or last / 4 <= gain < _SMALL_GAIN:
            break  # What is left of the step is rounding error, in cells that vanish.
        theta, last = theta + step * math.log1p(change) / change, gain
    return theta
