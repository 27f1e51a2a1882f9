"""The vector ε algorithm beside an EM sequence (Kuroda and Sakakihara 2006), with restarts."""

from collections.abc import Iterator

from emcompare.algorithms.safeguard import Safeguarded, can_be_judged, tentatively_mapped
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import AtLeastOne, NonNegative
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Step


class Epsilon(Safeguarded):
    """Vector ε: ψ = b + inv(inv(a − b) + inv(c − b)) from successive iterates a, b, c.

    The stopping rule sees ψ (Kuroda and Sakakihara 2006). When ψ has settled, and F(ψ) beats c,
    the sequence restarts from there (Kuroda, Geng and Sakakihara 2015). Only that test asks for ℓ.
    Where ψ is outside the domain, c stands in for it.
    """

    title = "Vector ε"

    restart_below: NonNegative = 1.0
    """A restart is tried when ψ's squared change is below this. With 0 there are none."""
    restart_factor: AtLeastOne = 10.0
    """Each restart divides that threshold by this."""

    def steps(self, point: Point) -> Iterator[Step]:
        threshold, last = self.restart_below, point.theta
        older, old = point, point.mapped()
        yield Step(old)
        while True:
            new = old.mapped()
            backward, forward = _inverse(older.theta - old.theta), _inverse(new.theta - old.theta)
            extrapolate = old.moved(_inverse(backward + forward))
            older, old = old, new
            if not can_be_judged(extrapolate):
                yield Step(new, backtracks=1)
                continue
            yield Step(extrapolate, underlying=new)
            change, last = extrapolate.theta - last, extrapolate.theta
            if change.dot(change) < threshold:
                restart = tentatively_mapped(extrapolate)
                if self.accepts(restart, new):
                    older, old, threshold = extrapolate, restart, threshold / self.restart_factor


def _inverse(vector: Vector) -> Vector:
    """Samelson's inverse."""
    return vector / vector.dot(vector)
