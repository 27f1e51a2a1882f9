"""Keep a run going while ℓ is still changing, however small its steps have become.

EM's step in a variance shrinks with the square of that variance, and its step along a flat ridge is
small too. So a rule on the step can be met well short of the maximum.

We therefore ask that ℓ has hardly changed over the last tenth of the run. That window grows with
the run, and so suits fast and slow algorithms alike. Even if the gap to the maximum shrinks only as
1/k after k iterations, as EM's does at a boundary, the gap is then under ten times that change.
"""

import math
from collections import deque

from emcompare.solving.convergence.check import Check, Objection
from emcompare.solving.convergence.criterion import Criterion
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_WINDOW = 0.1
"""The share of the run over which ℓ must have settled. On hand-written EMs, half of this saved 8%
of the passes, but let one run in sixty end short."""
_RECORDS_PER_WINDOW = 2
"""ℓ is recorded only this often, since the algorithm itself may never ask for it."""


class Settling(Check):
    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion
        self._iteration, self._next_record = -1, 0
        self._records: deque[tuple[int, float]] = deque()
        """Iterations with their ℓ, the oldest first."""

    def observe(self, step: Step, measure: float) -> None:
        self._iteration += 1
        if self._iteration >= self._next_record:
            self._records.append((self._iteration, step.point.peek_loglik()))
            spacing = int(_WINDOW * self._iteration / _RECORDS_PER_WINDOW)
            self._next_record = self._iteration + max(spacing, 1)

    def objection(self, point: Point) -> Objection | None:
        records = self._records
        window_start = self._iteration - math.ceil(_WINDOW * self._iteration)
        while len(records) > 1 and records[1][0] <= window_start:
            records.popleft()
        change = abs(point.peek_loglik() - records[0][1])
        if change > self._criterion.negligible_change(point):
            return Objection("a point where ℓ is still changing")
        return None
