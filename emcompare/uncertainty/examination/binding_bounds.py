"""Find the bounds on which a maximum lies.

A bound *binds* if ℓ does not fall on the way from θ to the bound, and does fall on the way from the
bound into the domain. The *gap* is the distance from θ to the bound. EM nears a bound slowly and
seldom reaches it, so a small gap alone proves nothing: the test is made on ℓ itself.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.foundation.information import dense
from emcompare.models.internal import declared_constraints
from emcompare.parameters.bounds import Covariance
from emcompare.parameters.structure import Structure
from emcompare.solving.guessed_bounds import NEAR, are_joint, bounds_near
from emcompare.solving.problem import Point
from emcompare.uncertainty.examination.active_set import ActiveSet, SingularCovariance
from emcompare.uncertainty.probes import along_axis, loglik_change, loglik_rounding

_NO_CHANGE = 1e-8
"""ℓ is taken not to have fallen if it falls by less. So a maximum within about 1e-4 standard errors
of a bound is taken to be on it. This is a judgement."""
_CLEAR_CHANGE = 100 * _NO_CHANGE
"""The least change in ℓ whose sign is trusted at a θ that has only just converged."""
_APPROACH = 0.9
"""The share of the gap that one probe covers. A model need not work on the bound itself."""
_INWARD_LENGTHS = 30.0 ** np.arange(29)
_SHORTEST_INWARD = 1e-12
"""Probes into the domain start at the gap or at this, and grow until ℓ changes. They can reach
1e29, which covers any unit met in practice, and a factor of 30 keeps them few."""
_FEW_ENTRIES = 10_000
"""Reading this many entries of the information takes about as long as the calls around a pass. A
bound that involves more is probed instead, unless a pass is more work still."""
_FAR_SQUARED = 10
"""A bound is not probed if the information puts it over √10 standard errors away, so that ℓ would
fall by about 5 on the way there. This is a judgement, and it only saves passes."""


class SaddlePoint(Exception):
    """Ends an examination that has found ℓ to rise along the parameter named in the message."""


class BindingBounds:
    """The bounds that bind near a stationary point. Raises SaddlePoint if ℓ rises away from one."""

    def __init__(self, point: Point, information: Matrix | None) -> None:
        """The observed `information`, if it is known, spares the probes of distant bounds."""
        self._information = information
        self.point = point
        """The point, moved towards each binding bound for as long as that raised ℓ."""
        self.remainder: Vector = np.zeros_like(point.theta)
        """The step from that point to the bounds themselves."""
        self.descriptions: list[str] = []
        """A phrase for each binding bound, such as "weight[2] is 0"."""
        self.has_undeclared_joint_bound = False
        """Whether one was not declared and involves several elements. It cannot then be held."""
        self._held: list[int] = []
        self._full_simplexes: list[slice] = []
        self._singular: list[SingularCovariance] = []

        model = point.problem.model
        undeclared = np.ones(len(point.theta), dtype=bool)
        if structure := declared_constraints(model):
            self._test_declared(structure)
            for _, place in structure.constrained:
                undeclared[place] = False
        if structure is None or not model.domain_is_known:
            self._test_undeclared(np.flatnonzero(undeclared).tolist())

    def active_set(self) -> ActiveSet:
        """The active set that holds every binding bound."""
        model, held = self.point.problem.model, np.array(self._held, dtype=np.intp)
        joint = tuple(self._full_simplexes), tuple(self._singular)
        return ActiveSet.of(model, self.point.theta, held, *joint)

    def _test_declared(self, structure: Structure) -> None:
        bounds = structure.bounds
        bounded = (bounds.positive | bounds.probability) & ~_clear_weights(self.point, structure)
        for j in np.flatnonzero(bounded).tolist():
            value = self.point.theta[j]
            bound = int(bounds.probability[j] and value > 0.5)
            if self._binds(along_axis(self.point, j, -1 if bound else 1), abs(value - bound), j):
                self._hold(j, f"is {bound}")
        for simplex in bounds.implied:
            self._test_implied_weight(simplex, _block_name(structure, simplex))
        for covariance in bounds.covariances:
            self._test_rank(covariance, _block_name(structure, covariance.place))

    def _test_implied_weight(self, simplex: slice, name: str) -> None:
        inward, weights = np.zeros_like(self.point.theta), self.point.theta[simplex]
        inward[simplex] = -weights / weights.sum()
        if self._binds(inward, 1 - weights.sum(), simplex.start):
            self._full_simplexes.append(simplex)
            self.descriptions.append(f"the last {name} is 0")

    def _test_rank(self, covariance: Covariance, name: str) -> None:
        """Cholesky's decomposition with pivoting, in which each pivot is tested as a gap.

        A pivot is the variance of one variable given those that were kept before it. Taking the
        largest first keeps Σ₁₁ well conditioned, and so makes the active set nearly linear.
        """
        triangle, place = covariance.triangle, covariance.place
        diagonal = place.start + triangle.position.diagonal()
        residual = triangle.unpack(self.point.theta[place])
        # Only a closed domain holds singular matrices. Elsewhere any order will do.
        scales = self._variance_scales(diagonal) if covariance.closed else np.ones(triangle.size)
        kept, untested = np.zeros(triangle.size, dtype=bool), list(range(triangle.size))
        while untested:
            j = untested.pop(int((scales * residual.diagonal())[untested].argmax()))
            pivot = max(residual[j, j], 0.0)
            slopes = residual[j] / pivot if pivot else np.eye(triangle.size)[j]
            inward, before = np.zeros_like(self.point.theta), self.point.theta[place]
            inward[place] = triangle.pack(np.outer(slopes, slopes))
            kept[j] = not self._binds(inward, pivot, diagonal[j])
            if kept[j]:
                residual = residual - pivot * np.outer(slopes, slopes)
            else:
                residual = residual + triangle.unpack(self.point.theta[place] - before)
        if not kept.any():
            self.remainder[place] = -self.point.theta[place]
        if not kept.all():
            self._singular.append(SingularCovariance(triangle, place, kept, covariance.closed))
            state = f"singular (rank {kept.sum()} of {len(kept)})" if kept.any() else "0"
            self.descriptions.append(f"{name or 'the covariance'} is {state}")

    def _variance_scales(self, diagonal: Indices) -> Vector:
        """Factors that make variances in different units comparable, so that pivots can be chosen.

        Each turns a variance into roughly the number of standard errors that doubling it takes.
        """
        point, scales = self.point, np.zeros(len(diagonal))
        for k, j in enumerate(diagonal.tolist()):
            if (variance := point.theta[j]) > 0:
                fall = abs(loglik_change(point, along_axis(point, j, variance)))
                scales[k] = math.sqrt(fall) / variance
        return scales

    def _test_undeclared(self, elements: list[int]) -> None:
        binding = []
        for j in elements:
            for inward, gap in bounds_near(self.point, j, self._is_inside):
                if self._binds(along_axis(self.point, j, inward), gap, j):
                    self._hold(j, "can go no further")
                    binding.append((j, inward))
                    break
        self.has_undeclared_joint_bound = are_joint(self.point, binding, self._is_inside)

    def _is_inside(self, step: Vector) -> bool:
        """Whether θ + step is in the domain. A user's functions may show that only by failing."""
        if self.point.problem.model.domain_is_known:
            return self.point.problem.feasible(self.point.theta + step)
        return loglik_change(self.point, step) > -math.inf

    def _binds(self, inward: Vector, gap: float, element: int) -> bool:
        """Whether the bound at θ − gap × inward binds. `element` is the one most involved."""
        moving, of_pass = np.flatnonzero(inward), self.point.problem.model.work().of_pass
        if self._information is not None and len(moving) ** 2 <= max(_FEW_ENTRIES, of_pass):
            step = gap * inward[moving]
            if _FAR_SQUARED < step @ self._information[np.ix_(moving, moving)] @ step < math.inf:
                return False
        point, no_change = self.point, _NO_CHANGE + 10 * loglik_rounding(self.point)
        while (outward := loglik_change(point, -_APPROACH * gap * inward)) > no_change:
            point, gap = point.moved(-_APPROACH * gap * inward), (1 - _APPROACH) * gap
        if outward < -no_change:
            return False
        first_step = max(gap, _SHORTEST_INWARD) * inward
        change = _first_clear_change(point, first_step, _CLEAR_CHANGE + no_change)
        if change > 0:
            raise SaddlePoint(point.problem.model.parameters[element])
        if change == 0 or (change == -math.inf and gap > NEAR):
            return False  # ℓ is flat right across the domain, which `flatness` will find.
        self.point, self.remainder = point, self.remainder - gap * inward
        return True

    def _hold(self, element: int, state: str) -> None:
        self._held.append(element)
        self.descriptions.append(f"{self.point.problem.model.parameters[element]} {state}")


def _clear_weights(point: Point, structure: Structure) -> Mask:
    """The weights that need no probe: the largest of each simplex, and those with many cases.

    A weight's square times its complete-data information is its expected number of cases.
    """
    theta, bounds = point.theta, structure.bounds
    clear = np.zeros(len(theta), dtype=bool)
    if (bounds.simplexes or bounds.implied) and point.problem.has_metric:
        cases = theta**2 * dense(point.metric()).diagonal()
        for simplex in (*bounds.simplexes, *bounds.implied):
            clear[simplex] = (theta[simplex] > NEAR) & (cases[simplex] > _FAR_SQUARED)
    for simplex in bounds.simplexes:
        clear[simplex.start + theta[simplex].argmax()] = True
    return clear


def _first_clear_change(point: Point, step: Vector, clear: float) -> float:
    """The first change in ℓ that reaches `clear` on ever longer multiples of a step, or else 0."""
    for length in _INWARD_LENGTHS:
        if not abs(change := loglik_change(point, length * step)) < clear:
            return change
    return 0.0


def _block_name(structure: Structure, place: slice) -> str:
    return next(block.name for block, whole in structure.placed if place.start < whole.stop)
