"""EM and its relatives that only iterate one of the model's own maps."""

from collections.abc import Iterator

from emcompare.solving.problem import BaseMap, Point
from emcompare.solving.stepper import Algorithm, Step


class Em(Algorithm):
    """EM (Dempster, Laird and Rubin 1977): θ ← M(θ)."""

    title = "EM"
    needs = ("m_step",)

    def steps(self, point: Point) -> Iterator[Step]:
        at, model = point.problem.at, point.problem.model
        while True:
            steplength = model.em_steplength(point.theta, point.stats)
            point = at(point.update)
            yield Step(point, steplength)


class PxEm(Em):
    """Parameter-expanded EM (Liu, Rubin and Wu 1998)."""

    title = "PX-EM"
    needs = ("px_step",)

    @property
    def base_map(self) -> BaseMap:
        return "pxem"


class Ecm(Algorithm):
    """ECM (Meng and Rubin 1993): one cycle of conditional maximisations for each E-step."""

    title = "ECM"
    needs = ("cm_step",)

    multicycle: bool = False
    """Make a fresh E-step before every conditional maximisation."""

    @property
    def base_map(self) -> BaseMap:
        return "ecm"

    def steps(self, point: Point) -> Iterator[Step]:
        problem, model = point.problem, point.problem.model
        while True:
            if self.multicycle:
                for block in range(model.cm_blocks):
                    point = problem.at(model.cm_step(point.theta, point.stats, block))
            else:
                point = point.mapped()
            yield Step(point)
