"""Which constraints bind at a maximum.

A bound binds if ℓ does not fall on the way to it, and does fall on the way out from it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from emcompare.foundation.arrays import Mask, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import declared_constraints
from emcompare.parameters.blocks import Block
from emcompare.solving.problem import Point
from emcompare.uncertainty.examination.active_set import ActiveSet, SingularCovariance
from emcompare.uncertainty.probes import loglik_change, rounding

_NO_CHANGE = 1e-8
_CLEAR_CHANGE = 1e-6
_NEAR = 1e-3
"""A bound that was not declared is sought at zero, and within this share of the parameter."""
_MANY_CASES = 10


class SaddlePoint(Exception):
    """ℓ still rises along the parameters that the message names."""


@dataclass
class BindingBounds:
    """The binding constraints, and the point once it has slid the rest of the way to them."""

    point: Point
    remainder: Vector
    """The step from the point to the bounds themselves, on which a model need not work."""
    held: list[int] = field(default_factory=list)
    full: list[slice] = field(default_factory=list)
    singular_covariances: list[SingularCovariance] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    """A phrase for each."""
    entangled: bool = False
    """Whether a bound that was not declared ties several parameters, and so cannot be held."""

    @classmethod
    def at(cls, point: Point) -> "BindingBounds":
        active, model = cls(point, np.zeros_like(point.theta)), point.problem.model
        structure, undeclared = declared_constraints(model), np.ones(len(point.theta), dtype=bool)
        occupied = _occupied(point)
        for block, place in structure.constrained if structure else ():
            undeclared[place] = False
            for part in block.parts(place) if block.shape else [place]:
                if block.constraint == "covariance":
                    active._try_covariance(block, part)
                else:
                    active._try_elements(block, part, occupied)
        if structure is None or not model.domain_is_known:
            active._try_undeclared(np.flatnonzero(undeclared).tolist())
        return active

    def active_set(self) -> ActiveSet:
        model, held = self.point.problem.model, np.array(self.held, dtype=np.intp)
        return ActiveSet.of(
            model, self.point.theta, held, tuple(self.full), tuple(self.singular_covariances)
        )

    def _try_elements(self, block: Block, part: slice, occupied: Mask) -> None:
        for j in range(part.start, part.stop):
            value = self.point.theta[j]
            largest = block.redundant and value == self.point.theta[part].max()
            if largest or (block.constraint == "simplex" and occupied[j]):
                continue
            upper = block.constraint == "probability" and value > 0.5
            if self._binds(self._unit(j, -1 if upper else 1), abs(value - upper), j):
                self._hold(j, f"is {upper:d}")
        if block.implied:
            inward, weights = np.zeros_like(self.point.theta), self.point.theta[part]
            inward[part] = -weights / weights.sum()
            if self._binds(inward, 1 - weights.sum(), part.start):
                self.full.append(part)
                self.findings.append(f"the last {block.name} is 0")

    def _try_covariance(self, block: Block, part: slice) -> None:
        """Take each variable in turn, with what the kept ones before it leave of its variance."""
        shape, kept = block.triangle, np.ones(block.triangle.size, dtype=bool)
        left = shape.unpack(self.point.theta[part])
        for j in range(shape.size):
            slopes = left[j] / left[j, j] if left[j, j] > 0 else np.eye(shape.size)[j]
            inward, variance = np.zeros_like(self.point.theta), max(left[j, j], 0.0)
            inward[part] = shape.pack(np.outer(slopes, slopes))
            before = self.point.theta[part]
            kept[j] = not self._binds(inward, variance, part.start + j * (j + 3) // 2)
            if kept[j]:
                left = left - variance * np.outer(slopes, slopes)
            else:
                left = left + shape.unpack(self.point.theta[part] - before)
        if not kept.any():
            self.remainder[part] = -self.point.theta[part]
        if not kept.all():
            self.singular_covariances.append(SingularCovariance(shape, part, kept))
            state = f"singular (rank {kept.sum()} of {len(kept)})" if kept.any() else "0"
            self.findings.append(f"{block.name or 'the covariance'} is {state}")

    def _try_undeclared(self, elements: list[int]) -> None:
        blocked = []
        for j in elements:
            for sign, slack in self._bounds_near(j):
                if self._binds(self._unit(j, sign), slack, j):
                    self._hold(j, "can go no further")
                    blocked.append((j, sign))
                    break
        room = sum(
            (self._unit(j, s * 10 * _NEAR * abs(self.point.theta[j])) for j, s in blocked), 0
        )
        for j, sign in blocked if len(blocked) > 1 else ():
            step, size = np.array(room), abs(self.point.theta[j])
            step[j] = -sign * _NEAR * size
            alone = self._unit(j, step[j])
            self.entangled |= self._inside(step) and not self._inside(alone)

    def _bounds_near(self, j: int) -> list[tuple[int, float]]:
        """The inward sign and the slack of each bound that an element is seen to have."""
        value, found = float(self.point.theta[j]), []
        for sign in (1, -1):
            inside, outside = 0.0, _NEAR * abs(value) or 1e-12
            if not self._inside(self._unit(j, -sign * outside)):
                for _ in range(30):
                    middle = (inside + outside) / 2
                    within = self._inside(self._unit(j, -sign * middle))
                    inside, outside = (middle, outside) if within else (inside, middle)
                found.append((sign, inside))
            elif sign * value > 0 and not self._inside(self._unit(j, -value - sign * outside)):
                found.append((sign, abs(value)))
        return found

    def _inside(self, step: Vector) -> bool:
        """A user's functions may show the domain only by failing."""
        problem = self.point.problem
        if not problem.model.domain_is_known:
            return loglik_change(self.point, step) > -math.inf
        return problem.feasible(self.point.theta + step)

    def _binds(self, inward: Vector, slack: float, element: int) -> bool:
        """Whether the bound that lies `slack` times `inward` behind the point holds it there."""
        point, level = self.point, _NO_CHANGE + 10 * rounding(self.point)
        while (outward := loglik_change(point, -0.9 * slack * inward)) > level:
            point, slack = point.moved(-0.9 * slack * inward), slack / 10
        # Next to a singular covariance, rounding alone can put a step outside.
        hairline = outward == -math.inf and slack < 1e-12 * abs(point.theta[element])
        if outward < -level and not hairline:
            return False
        change = _first_change(point, max(slack, 1e-12) * inward, _CLEAR_CHANGE + level)
        if change > 0:
            raise SaddlePoint(point.problem.model.parameters[element])
        if change == 0 or (change == -math.inf and slack > _NEAR):
            return False  # ℓ is flat here, which is another matter.
        self.point, self.remainder = point, self.remainder - slack * inward
        return True

    def _hold(self, element: int, state: str) -> None:
        self.held.append(element)
        self.findings.append(f"{self.point.problem.model.parameters[element]} {state}")

    def _unit(self, element: int, length: float) -> Vector:
        step = np.zeros_like(self.point.theta)
        step[element] = length
        return step


def _occupied(point: Point) -> Mask:
    """The elements that, as weights, would be too large and have too many cases to need a probe.

    A weight's square times its complete information is its expected number of cases. That tells
    nothing of a variance, for which the product is n/2 however small it is.
    """
    theta, structure = point.theta, declared_constraints(point.problem.model)
    weights = structure and any(block.constraint == "simplex" for block in structure.blocks)
    if not (weights and point.problem.has_metric):
        return np.zeros(len(theta), dtype=bool)
    return (theta > _NEAR) & (theta**2 * dense(point.metric()).diagonal() > _MANY_CASES)


def _first_change(point: Point, step: Vector, clear: float) -> float:
    """The first `clear` change in ℓ on ever longer multiples of a step, or 0 if there is none."""
    for power in range(29):
        if not abs(change := loglik_change(point, 30.0**power * step)) < clear:
            return change
    return 0.0
