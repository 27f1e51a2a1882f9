"""Anderson acceleration (Anderson 1965; Walker and Ni 2011), with adaptive relaxation."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy.linalg import qr_delete, solve_triangular

from emcompare.algorithms.safeguard import Safeguarded
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import AtLeastOne, Count, Positive
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step

_LONGEST_OVERRELAXATION = 10
"""After this many steps in a row with β above 1, β returns to 1, as in SpeedMapping.jl."""


class Anderson(Safeguarded):
    """Anderson: x̄ + β(ȳ − x̄), for the mix x̄ of iterates whose images ȳ lie nearest to it.

    This is the form of Walker and Ni (2011). The rule by which β adapts is that of Lepage-Saucier's
    package SpeedMapping.jl, which builds on Lepage-Saucier (2024b) but is not the rule printed
    there. The default limit on the growth of the residual is that package's too.
    """

    title = "Anderson"

    memory: Count = 30
    """The most differences held, though never more than the dimension."""
    max_condition: AtLeastOne = 1e6
    """The oldest differences are dropped while their condition number exceeds this."""
    relaxation: Literal["adaptive"] | Positive = "adaptive"
    """β."""
    residual_growth: AtLeastOne = 4.0
    """Without ℓ: the factor by which |F(θ) − θ| may grow at an accepted proposal."""

    def steps(self, point: Point) -> Iterator[Step]:
        history, adaptive = _History(len(point.theta), self.memory), _Relaxation()
        previous, point = point, point.mapped()
        yield Step(point)
        while True:
            change = point.update - point.theta
            move = point.theta - previous.theta
            history.add(move, change - (previous.update - previous.theta), self.max_condition)
            mix, leftover = history.best_mix(point.theta, change)
            beta = adaptive.beta if self.relaxation == "adaptive" else self.relaxation
            proposal = point.problem.at(mix + beta * leftover)
            accepted = proposal is not point and self.accepts(proposal, point)
            previous, point = point, proposal if accepted else point.mapped()
            yield Step(point, beta if accepted else 1.0, int(not accepted))
            if accepted and leftover.any():
                adaptive.learn(leftover.dot(point.update - mix) / leftover.dot(leftover))


class _History:
    """Differences of iterates, and the QR factors of the matching differences of residuals."""

    def __init__(self, size: int, memory: int) -> None:
        self._memory, self._moves = min(memory, size), list[Vector]()
        self._columns = np.empty((size, self._memory), order="F")
        """Room for the whole of Q, so that no step copies it."""
        self._r = np.empty((0, 0))

    @property
    def _q(self) -> Matrix:
        return self._columns[:, : len(self._r)]

    def add(self, move: Vector, change: Vector, max_condition: float) -> None:
        size = np.linalg.norm(change)
        if not 0 < size < math.inf:
            return
        if len(self._moves) == self._memory:
            self._drop_oldest()
        along, rest = self._split(change)
        # So nearly dependent a column breaks the limit for certain, and would spoil Q.
        while self._moves and np.linalg.norm(rest) * max_condition <= size:
            self._drop_oldest()
            along, rest = self._split(change)
        length = np.linalg.norm(rest)
        self._moves.append(move)
        self._columns[:, len(self._r)] = rest / length
        self._r = np.block([[self._r, along[:, None]], [np.zeros_like(along), length]])
        while np.linalg.cond(self._r) > max_condition:
            self._drop_oldest()

    def best_mix(self, theta: Vector, change: Vector) -> tuple[Vector, Vector]:
        """x̄ and ȳ − x̄."""
        along = change @ self._q
        weights = solve_triangular(self._r, along, check_finite=False) if self._moves else ()
        return theta - sum(map(np.multiply, weights, self._moves)), change - self._q @ along

    def _split(self, vector: Vector) -> tuple[Vector, Vector]:
        """The coordinates in Q, and what is left. Projecting twice keeps Q orthogonal."""
        along = vector @ self._q
        rest = vector - self._q @ along
        again = rest @ self._q
        return along + again, rest - self._q @ again

    def _drop_oldest(self) -> None:
        del self._moves[0]
        kept = len(self._moves)
        q, r = self._q, self._r
        if kept:
            q, r = qr_delete(q, r, 0, which="col", overwrite_qr=True, check_finite=False)
        self._columns[:, :kept], self._r = q[:, :kept], r[:kept, :kept]


class _Relaxation:
    """A running mean of the β that would have been best, drawn to 1 while it is erratic.

    The weights of the running mean and variance are those of SpeedMapping.jl.
    """

    def __init__(self) -> None:
        self.beta = self._mean = self._variance = self._last = 1.0
        self._streak = 0

    def learn(self, best: float) -> None:
        if not math.isfinite(best):
            return
        self._mean = 0.9 * self._mean + 0.1 * best
        self._variance = 0.8 * self._variance + 0.2 * (best - self._last) ** 2
        self._last, doubt = best, min(math.sqrt(self._variance), 1)
        beta = float(doubt + (1 - doubt) * self._mean)
        self.beta = 1.0 if beta < 0 or self._streak > _LONGEST_OVERRELAXATION else beta
        self._streak = self._streak + 1 if self.beta > 1 else 0
