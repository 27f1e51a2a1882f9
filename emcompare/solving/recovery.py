"""The steps of one run: the algorithm's own, and plain steps of the map after a setback.

A proposal can pass every test of its algorithm, and yet lead the map out of its domain some steps
later. The run then returns to an earlier iterate, a *checkpoint*, takes plain steps from there, and
starts the algorithm afresh. If the plain steps fail too, it returns to the checkpoint before. So a
run leaves the domain only where the plain map does, from the same start.

Each setback doubles the number of plain steps, so that an algorithm cannot repeat its mistake for
ever. A run with no setback is left exactly as the algorithm's authors had it.
"""

from collections.abc import Generator

from emcompare.solving.problem import Point, rounded_passes
from emcompare.solving.stepper import Algorithm, Step


class Recovery:
    def __init__(self, algorithm: Algorithm, start: Point, may_fall_back: bool) -> None:
        self.steps = self._from(start, 0)
        """The source of the run's next step."""
        self._algorithm, self._problem = algorithm, start.problem
        self._may_fall_back = may_fall_back and algorithm.recovers and start.problem.has_base_map
        self.fallbacks = self.restarts = 0
        self.fell_back_at: float | None = None
        """The passes that the algorithm had asked for when it first failed."""
        self._checkpoints = [start.theta]
        self._last, self._count = start, 0
        """The latest iterate, and the iterations since the algorithm last started afresh."""
        self._plain_steps, self._in_plain_steps = 0, False

    def note(self, step: Step) -> None:
        """Keep some of the iterates as checkpoints: the 1st, 2nd, 4th, 8th and so on."""
        point, last = step.underlying or step.point, self._last
        self._last = point
        if last.theta is self._checkpoints[-1] and point.theta is last.known_update:
            self._checkpoints[-1] = point.theta  # Plain steps from a checkpoint need no repeating.
            return
        self._count += 1
        if self._count.bit_count() == 1:
            self._checkpoints.append(point.theta)

    def fall_back(self) -> bool:
        """Return to a checkpoint after a failure. False if the plain map is the one that fails."""
        if not self._may_fall_back:
            return False
        if self._in_plain_steps:
            self._checkpoints.pop()
        else:
            self._plain_steps = 2 * self._plain_steps + 1
        if not self._checkpoints:
            return False
        if not self.fallbacks:
            self.fell_back_at = rounded_passes(self._problem.asked)
        self.fallbacks += 1
        self._last = self._problem.at(self._checkpoints[-1])
        self.steps = self._from(self._last, self._plain_steps)
        return True

    def restart(self, point: Point) -> None:
        """Go on from a point that a check of convergence has found."""
        self._checkpoints.append(point.theta)
        self._count = 0
        self.restarts += 1
        self.steps = self._from(point, self._plain_steps)
        self._plain_steps = 2 * self._plain_steps + 1

    def _from(self, point: Point, plain_steps: int) -> Generator[Step, None, None]:
        self._in_plain_steps = True
        for _ in range(plain_steps):
            point = point.mapped()
            yield Step(point, backtracks=1)
        self._in_plain_steps, self._count = False, 0
        yield from self._algorithm.steps(point)
