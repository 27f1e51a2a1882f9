"""Anderson's method with a shift, which makes each step an implicit step along EM's own flow."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from emcompare.algorithms.safeguard import falls_back, tentatively_mapped
from emcompare.algorithms.secants import Secants
from emcompare.algorithms.settling import Settling
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import Count
from emcompare.models.internal import declared_constraints
from emcompare.parameters.chart import Chart
from emcompare.parameters.guessing import Guess
from emcompare.solving.problem import Point
from emcompare.solving.stepper import Accelerator, Step

_FIRST_SHIFT = 0.3
_LEAST_SHIFT = 1e-16
_AS_PREDICTED = 1.5
_KEPT_SHARE = 0.3
"""A step keeps at least this share of each margin, in the chart."""
_RESIDUAL_GROWTH = 3.0
_LANDING = 0.05
"""Without ℓ, a residual may grow by that factor, or up to this share of the step's length."""
_FEWEST_SECANTS = 10
_PROBED_AT_ONCE, _FIRST_PROBES, _PASSES_PER_PROBE = 4, 2, 15


class ShiftedAnderson(Accelerator):
    """Solves (μ + A)d = F(θ) − θ, with A = I − F′ known by its secants. Our default for any map.

    That is an implicit Euler step worth about 1/μ steps of the map, so unlike Anderson's (μ = 0)
    it leaves saddles and boundaries as the map does. μ is steered as in Levenberg and Marquardt's
    method. It works in coordinates without a boundary, from the declared constraints or else from
    guessed ones, and uses ℓ if there is one.
    """

    title = "Shifted Anderson"

    memory: Annotated[Count, Field(le=1000)] = 20
    """The most secants held. Beyond ten, they are also at most a quarter of the dimension."""

    @falls_back
    def steps(self, point: Point) -> Iterator[Step]:
        size = len(point.theta)
        memory = min(self.memory, size, max(_FEWEST_SECANTS, size // 4))
        start, point = point, point.mapped()
        yield Step(point)
        walk = _Walk(start, point, memory)
        settling = Settling(start, walk.inside)
        while True:
            step = walk.advance()
            step.climbing = settling.climbing(
                step.point, math.inf if walk.at_rest else step.steplength
            )
            walk.holding = not settling.settled
            yield step
            if back := settling.retreat(step.point):
                yield Step(back, 1.0, 1, climbing=True)
                walk.begin_again(back)


class _Site(NamedTuple):
    """A point, with its coordinates and its residual in the chart."""

    point: Point
    u: Vector
    r: Vector


class _Walk:
    _chart: Chart
    _here: _Site
    _secants: Secants

    def __init__(self, start: Point, first: Point, memory: int) -> None:
        structure = declared_constraints(start.problem.model)
        self._guess = None if structure else Guess(start.theta, first.theta)
        self._memory, self._shift = memory, _FIRST_SHIFT
        self._vain_probes = 0
        self._restoring = False
        """Whether each proposal is mapped once, since some have broken a sum that went unseen."""
        self.holding = True
        """Whether margins are kept near their floors, from where they can still grow again."""
        self._has_loglik, self._wary = "loglik" in start.problem.capabilities, False
        self._rechart(start, Chart.of(structure, start.theta))
        self._move_to(self._site(first), predicted=False)

    @property
    def at_rest(self) -> bool:
        return bool(norm(self._here.r) <= 1e-15 * norm(self._here.u))

    def inside(self, theta: Vector) -> bool:
        known = self._guess is None or self._guess.respects(theta)
        return known and self._here.point.problem.feasible(theta)

    def begin_again(self, point: Point) -> None:
        """This time no step goes over half way to the boundary, so that the rest can keep up."""
        self._shift, self._wary = _FIRST_SHIFT, True
        self._rechart(point, self._chart)

    def advance(self) -> Step:
        point = self._here.point
        if self._guess and (chart := self._guess.after_image(point.update)):
            self._rechart(point, chart)
        proposal, shift, expected = self._propose()
        if proposal and self._restoring:
            proposal = tentatively_mapped(proposal)
        if proposal and (site := self._accepted(proposal)):
            predicted = bool(norm(site.r) <= _AS_PREDICTED * expected)
            self._shift = max(self._shift, shift / 100) / (10 if predicted else 2) + _LEAST_SHIFT
            self._move_to(site, predicted)
            return Step(proposal, 1 / shift)
        self._shift = min(4 * shift, 1.0)
        self._secants.keep(_FEWEST_SECANTS if proposal else 0)
        self._move_to(self._site(point.mapped()), predicted=False)
        if self._guess and self._has_loglik and len(self._chart.bounded):
            self._restoring |= self._here.point.loglik < point.loglik - 1000 * point.rounding
        return Step(self._here.point, 1.0, 1)

    def _propose(self) -> tuple[Point | None, float, float]:
        """Raise μ, at no pass, until a step is feasible and goes with the flow. Also its |r|."""
        shift, (point, _, residual) = self._shift, self._here
        solve = self._secants.solver(residual) if len(self._secants) else None
        while solve and len(self._secants):  # A new chart empties the memory.
            step, expected = solve(shift)
            if step.dot(residual) > 0:
                proposal = point.problem.at(self._chart.back(self._bounded(step, shift)))
                if self._within_reach(proposal) and self._clear_of_the_boundary(proposal):
                    return proposal, shift, expected
                self._learn_from(proposal)
            if shift >= 1:
                break
            shift = min(4 * shift, 1.0)
        return None, shift, math.nan

    def _bounded(self, step: Vector, shift: float) -> Vector:
        """Take the step, but approach each bound by degrees, and leave it as fast as F would."""
        chart, (point, u, r) = self._chart, self._here
        if not len(chart.bounded):
            return u + step
        now, mapped = (chart.margins(chart.to(each), u) for each in (point.theta, point.update))
        margins = np.maximum(chart.margins(u + step, u), _KEPT_SHARE * mapped)
        # Least squares cannot see a margin that is smaller than the residual.
        floors, growing, visible = chart.floors, mapped > now, float(norm(r))
        flowed = np.maximum(now, floors) * np.exp(np.minimum((mapped / now - 1) / shift, 3))
        margins = np.fmax(margins, np.minimum(flowed, visible) * (growing & (now < visible)))
        resting = np.where(growing, floors, mapped.clip(floors / 3 * self.holding, floors))
        return chart.with_margins(u + step, u, np.where(margins > 1.001 * floors, margins, resting))

    def _within_reach(self, proposal: Point) -> bool:
        """Whether it is feasible, and not beyond a 0 or a 1 that the map could never cross.

        A pass tells: an element that is put on such a bound stays there. Few are spent in vain.
        """
        point, guess = self._here.point, self._guess
        if not (guess and proposal.feasible and (crossing := guess.crossing(proposal.theta)).any()):
            return proposal.feasible
        if self._vain_probes > _FIRST_PROBES + point.problem.asked / _PASSES_PER_PROBE:
            return True
        # Only a few, since a linear map keeps a whole neighbourhood of zeros at zero.
        places = np.flatnonzero(crossing)
        places = places[:: math.ceil(len(places) / _PROBED_AT_ONCE)]
        bounds, offsets = proposal.theta > 1, np.zeros(len(crossing))
        offsets[places] = (point.theta - bounds)[places]
        image = tentatively_mapped(point.moved(-(1 - 1e-9) * offsets))
        if not image.feasible:
            return False
        shares = (image.theta - bounds)[places] / offsets[places]
        held = bool(((shares > 1e-11) & (shares < 1e-7)).any())
        self._vain_probes += not held
        return not held

    def _clear_of_the_boundary(self, proposal: Point) -> bool:
        """A bound that the chart does not know of must be approached by degrees too."""
        if not (self._wary or self._guess):
            return True
        step, chart = proposal.theta - self._here.point.update, self._chart
        if self._wary:
            return self.inside(proposal.theta + step)
        return proposal.problem.feasible(chart.back(chart.to(proposal.theta + step / 20)))

    def _accepted(self, proposal: Point) -> _Site | None:
        point, u, r = self._here
        if self._has_loglik and -math.inf < proposal.loglik < point.loglik - 100 * point.rounding:
            return None
        broken = self._has_loglik and proposal.loglik == -math.inf
        if broken or not tentatively_mapped(proposal).feasible:
            self._learn_from(proposal)
            return None
        site = self._site(proposal)
        if self._has_loglik:
            return site
        # The residual stands in for the score, and the trapezoid rule on it for the rise.
        growth = _RESIDUAL_GROWTH if (r + site.r).dot(site.u - u) > 0 else 1
        limit = max(growth * norm(r), _LANDING * norm(site.u - u))
        return site if norm(site.r) <= limit else None

    def _learn_from(self, failure: Point) -> None:
        if self._guess and (chart := self._guess.after_failure(failure.theta)):
            self._rechart(self._here.point, chart)

    def _site(self, point: Point) -> _Site:
        u, image = (self._chart.floored(self._chart.to(x)) for x in (point.theta, point.update))
        return _Site(point, u, image - u)

    def _move_to(self, site: _Site, predicted: bool) -> None:
        self._secants.add(site.u - self._here.u, site.r - self._here.r, predicted)
        self._here = site

    def _rechart(self, point: Point, chart: Chart) -> None:
        self._chart = chart
        self._here = self._site(point)
        self._secants = Secants(self._memory, len(self._here.u))
