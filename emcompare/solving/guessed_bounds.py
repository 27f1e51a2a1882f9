"""The one place that guesses at bounds which a user has not declared.

During a run, `GuessedBounds` learns them from what the map keeps to and from where it fails. At the
end of a run, `possible_bounds` says which elements the checks should treat as near one. At a
maximum, `bounds_near`, `sums_of_one` and `map_ties` find those that standard errors must
allow for.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.foundation.information import dense
from emcompare.foundation.rounding import rounding_of_sum
from emcompare.models.base import structure_of
from emcompare.parameters.bounds import Bounds, Covariance
from emcompare.parameters.structure import Structure
from emcompare.parameters.symmetric import WholeMatrix, semi_definite, symmetric
from emcompare.solving.problem import DOMAIN_ERRORS, Point, Stalled
from emcompare.solving.scale import scale_of

_EXACTLY = 1e-9
"""A sum this close to 1, or a matrix this close to symmetric, is no accident. Weights that were
normalised are much nearer, and free estimates are so near only if they are round numbers."""
_PROBED_AT_ONCE = 4
"""A linear map keeps a whole region of zeros at zero, which would look like bounds. So a probe
moves only this many elements, spread evenly over those in question."""
_FIRST_PROBES, _PASSES_PER_PROBE = 2, 15
"""Probes that find no bound are limited to the first number, and then to one in so many passes.
They then add at most 7% to the passes on a problem that has no bounds."""
_PROBE_SHARE = 1e-9
"""A probe leaves an element this share of its distance from the supposed bound."""
_MOST_FACTOR = 100
"""At a true bound, the map multiplies that distance by a factor between this and its inverse.
Elsewhere it moves the element by an ordinary step, which is about 1 / `_PROBE_SHARE` times it."""
NEAR = 1e-3
"""A bound is sought within this share of a parameter's size, and at zero. This is a judgement: a
converged run is much nearer than that to a binding bound, and an interior maximum seldom is."""
_NEAR_ZERO = 1e-12
"""Relative to its scale, the distance at which a bound is sought from a parameter that is zero."""
_BISECTIONS = 30
"""These place a bound to 1e-12 of the parameter's size."""
_MOST_COMBINED = 14
"""Every subset of this many elements is tried, which makes 16,384."""
_SHRINKAGE = (1e-3, 2e-3)
"""The map is tried with the weights shrunk by shares in this range. They differ, so that a map that
rescales the weights still sees a change."""
_SAME_COUNT = 1e-3
"""The relative difference allowed between counts of cases, at a θ that may be typed to 4 digits."""


class GuessedBounds:
    """The bounds that a run has found so far. Each `after_` method says whether they have changed.

    An element is a *candidate* for the bound 0 as long as the map has never made it negative, and
    for the bound 1 as long as the map has also never taken it above 1. A square array is a
    candidate for a covariance as long as the map has kept it symmetric and positive semi-definite.
    Once a proposal fails beyond one of these kinds of bound, the candidates of that kind are
    treated as bounded.

    One negative element casts *doubt* on its whole array, which is most likely free. The array's
    other candidates then count only if a failure can be explained in no other way, as happens when
    means and variances share one flat vector.
    """

    def __init__(self, start: Point) -> None:
        model, theta, image = start.problem.model, start.theta, start.update
        self._start, self._image = theta, image
        self._rounding = rounding_of_sum(0, model.map_precision)
        self._exactly = max(_EXACTLY, self._rounding)
        structure = structure_of(model)
        self._structure = structure
        self._matrices = [
            each
            for each in _square_arrays(structure)
            if self._is_covariance(each, theta) and self._is_covariance(each, image)
        ]
        self._above_zero = (theta > 0) & (image >= 0) | (theta == 0) & (image == 0)
        for block, place in structure.placed if structure else ():
            self._above_zero[place] &= not block.declared
        for each in self._matrices:
            self._above_zero[each.place] = False
        self._below_one = self._above_zero & (np.maximum(theta, image) <= 1)
        self._below_one &= scale_of(start).ordinary
        self._doubted = _whole_arrays(self._structure, (theta < 0) | (image < 0))
        self._bounded = np.zeros(len(theta), dtype=bool)
        """The candidates that are treated as bounded."""
        self._one_binds = self._matrices_bind = False
        self._failed_probes = 0
        self._list_untested()

    def bounds(self) -> Bounds:
        positive, probability = self._bounded, self._bounded & self._below_one
        simplexes = _runs_that_sum_to_one(self._start, self._image, probability, self._exactly)
        probability &= self._one_binds
        for run in simplexes:
            probability[run] = False
        covariances = self._matrices if self._matrices_bind else []
        return Bounds(positive & ~probability, probability, simplexes, covariances=covariances)

    def after_image(self, image: Vector) -> bool:
        """Drop the candidates that the map itself has crossed."""
        kept = [each for each in self._matrices if self._is_covariance(each, image)]
        changed, self._matrices = self._matrices_bind and kept != self._matrices, kept
        if not self._any_candidate:
            return changed
        negative = self._above_zero & (image < 0)
        above = self._below_one & (image > 1 + self._rounding)
        if np.count_nonzero(crossed := negative | above):
            newly_doubted = _whole_arrays(self._structure, negative) & ~self._doubted
            freed = self._bounded & (negative | newly_doubted)
            changed |= bool(freed.any() or (self._one_binds and above[self._bounded].any()))
            self._above_zero &= ~negative
            self._below_one &= ~crossed
            self._doubted |= newly_doubted
            self._bounded &= ~freed
            self._list_untested()
        return changed

    def after_failure(self, proposal: Vector) -> bool:
        """Adopt any possible bound that a failed proposal had crossed."""
        if self._breaks_a_covariance(proposal):
            self._matrices_bind = True
            return True
        if not len(places := self.crossed_by(proposal)):
            return False
        blamed = _whole_arrays(self._structure, np.isin(np.arange(len(proposal)), places))
        self._bounded |= self._above_zero & (blamed | ~self._doubted)
        self._one_binds |= bool(proposal[places].max() > 1)
        self._list_untested()
        return True

    def crossed_by(self, proposal: Vector) -> Indices:
        """The candidates that a proposal takes past a 0 or a 1 that is not yet in use.

        Those in doubt are listed only if there are no others.
        """
        if not self._any_untested:
            return np.empty(0, dtype=np.intp)
        crossed = self._untested_zero & (proposal < 0) | self._untested_one & (proposal > 1)
        places = crossed.nonzero()[0]
        likely = places[~self._doubted[places]] if len(places) else places
        return likely if len(likely) else places

    def excludes(self, proposal: Point, origin: Point) -> bool:
        """Whether a feasible proposal is beyond a bound that the map could never cross.

        Many maps still return numbers beyond such a bound, so failure alone would not reveal it.
        A *probe* puts the elements in question next to the bound, and applies the map there.
        """
        if self._breaks_a_covariance(proposal.theta):
            return True
        places = self.crossed_by(proposal.theta)
        allowed = _FIRST_PROBES + origin.problem.asked / _PASSES_PER_PROBE
        if not len(places) or self._failed_probes > allowed:
            return False
        places = places[:: math.ceil(len(places) / _PROBED_AT_ONCE)]
        is_bound = _holds_at_bound(origin, places, (proposal.theta[places] > 1).astype(float))
        self._failed_probes += not is_bound
        return is_bound

    def turns_negative(self, proposal: Vector) -> bool:
        """Whether a proposal is the first to make an array negative that started out positive."""
        return self._any_untested and bool(np.count_nonzero(self._never_negative & (proposal < 0)))

    def _list_untested(self) -> None:
        """Make ready what every step needs: the candidates for bounds that are not in use."""
        self._untested_zero = self._above_zero & ~self._bounded
        self._untested_one = self._below_one & ~(self._bounded & self._one_binds)
        self._never_negative = self._untested_zero & ~self._doubted & (self._start > 0)
        self._any_candidate = bool(self._above_zero.any())
        self._any_untested = bool((self._untested_zero | self._untested_one).any())

    def _breaks_a_covariance(self, proposal: Vector) -> bool:
        """Whether a proposal makes a candidate indefinite, while none is yet in use."""
        return not self._matrices_bind and not all(
            semi_definite(each.layout.unpack(proposal[each.place])) for each in self._matrices
        )

    def _is_covariance(self, candidate: Covariance, theta: Vector) -> bool:
        matrix = candidate.layout.unpack(theta[candidate.place])
        return symmetric(matrix, self._exactly) and semi_definite(matrix)


def _whole_arrays(structure: Structure | None, elements: Mask) -> Mask:
    """Every element of the arrays that hold any of these."""
    whole = np.empty_like(elements)
    for place in (place for _, place in structure.placed) if structure else [slice(None)]:
        whole[place] = elements[place].any()
    return whole


def _holds_at_bound(origin: Point, places: Indices, bounds: Vector) -> bool:
    """Put these elements next to 0 or 1, and see whether the map fails or leaves one there."""
    theta, distances = origin.theta.copy(), _PROBE_SHARE * (origin.theta[places] - bounds)
    theta[places] = bounds + distances
    probe = origin.problem.at(theta)
    try:
        if not (probe.feasible and probe.mapped().feasible):
            return True
    except (*DOMAIN_ERRORS, Stalled):
        return True
    factors = (probe.update[places] - bounds) / distances
    return bool(np.any((factors > 1 / _MOST_FACTOR) & (factors < _MOST_FACTOR)))


def _square_arrays(structure: Structure | None) -> list[Covariance]:
    """Every square matrix that the last two axes of a block make."""
    found = []
    for block, place in structure.placed if structure else ():
        if len(block.shape) > 1 and block.shape[-1] == block.shape[-2] > 1:
            layout, size = WholeMatrix(block.shape[-1]), math.prod(block.shape[-2:])
            firsts = range(place.start, place.stop, size)
            found += [Covariance(layout, slice(first, first + size)) for first in firsts]
    return found


def _runs_that_sum_to_one(
    first: Vector, second: Vector, eligible: Mask, tolerance: float
) -> list[slice]:
    """The runs of two or more consecutive, eligible elements that sum to 1 in both vectors."""
    # An element that is not eligible counts as 2, so that no run can include it.
    sums = [np.append(0, np.where(eligible, each, 2).cumsum()) for each in (first, second)]
    ends = np.minimum(sums[1].searchsorted(sums[1][:-1] + 1 - tolerance), len(first))
    begins_run = ends > np.arange(1, len(first) + 1)
    # Separate probabilities at 1 and 0 would pass for a simplex too.
    interior = np.append(0, ((second > tolerance) & (second < 1 - tolerance)).cumsum())
    begins_run &= interior[ends] > interior[:-1]
    for each in sums:
        begins_run &= np.abs(each[ends] - each[:-1] - 1) < tolerance
    runs: list[slice] = []
    for begin in np.flatnonzero(begins_run).tolist():
        if not runs or begin >= runs[-1].stop:
            runs.append(slice(begin, int(ends[begin])))
    return runs


# At the end of a run.


def possible_bounds(point: Point, within: Vector) -> tuple[Indices, Vector]:
    """The elements that are within these distances of a value that may be a bound, and that value.

    Any element may prove to be bounded at 0, and one of ordinary size at 1, from either side.
    """
    theta, structure = point.theta, structure_of(point.problem.model)
    bounds = ((theta > 0.5) & scale_of(point).ordinary).astype(float)
    near = abs(theta - bounds) < within
    for block, place in structure.placed if structure else ():
        near[place] &= not block.declared
    return near.nonzero()[0], bounds[near]


def in_positive_arrays(point: Point) -> Mask:
    """The elements for which the bound 0 is likely, because none in their array is negative."""
    return ~_whole_arrays(structure_of(point.problem.model), point.theta < 0)


# At a maximum. `is_inside` says whether a step from the point stays in the domain.


def bounds_near(
    point: Point, element: int, is_inside: Callable[[Vector], bool]
) -> list[tuple[int, float]]:
    """For each bound that an element is seen to have, the way inward (±1) and the distance."""
    value, axis, found = float(point.theta[element]), np.zeros_like(point.theta), []
    axis[element] = 1
    for inward in (1, -1):
        inside, outside = 0.0, NEAR * abs(value) or _NEAR_ZERO * scale_of(point).values[element]
        if not is_inside(-inward * outside * axis):
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                if is_inside(-inward * middle * axis):
                    inside = middle
                else:
                    outside = middle
            found.append((inward, inside))
        elif inward * value > 0 and not is_inside((-value - inward * outside) * axis):
            found.append((inward, abs(value)))  # It cannot cross zero.
    return found


def are_joint(
    point: Point, bounds: Sequence[tuple[int, int]], is_inside: Callable[[Vector], bool]
) -> bool:
    """Whether these bounds, each an element and its way inward, hide one such as p + q ≤ 1.

    They do if an element can pass its bound once the others have moved well inward.
    """
    sizes, all_inward = NEAR * np.abs(point.theta), np.zeros_like(point.theta)
    for element, inward in bounds:
        all_inward[element] = 10 * inward * sizes[element]
    for element, inward in bounds:
        alone, with_others = np.zeros_like(all_inward), all_inward.copy()
        alone[element] = with_others[element] = -inward * sizes[element]
        if is_inside(with_others) and not is_inside(alone):
            return True
    return False


def sums_of_one(point: Point) -> list[list[int]]:
    """Groups of undeclared elements that sum to 1: any among a few, or else evenly spaced ones."""
    theta, tolerance = point.theta, _sum_tolerance(point)
    candidates = (theta >= 0) & (theta <= 1)
    for block, place in point.problem.model.structure.placed:
        candidates[place] &= not block.declared
    places = np.flatnonzero(candidates).tolist()
    groups: list[list[int]] = []
    if len(places) <= _MOST_COMBINED:
        sizes = range(2, len(places) + 1)
        groups = [list(each) for size in sizes for each in itertools.combinations(places, size)]
    else:
        for first, stride in itertools.product(range(len(places)), range(1, len(places) // 2 + 1)):
            run = places[first::stride]
            groups.append(run[: 1 + int(theta[run].cumsum().searchsorted(1 - tolerance))])
    whole = (each for each in groups if abs(theta[each].sum() - 1) < tolerance)
    # A 1 with zeros is on the boundary, and has no errors whether it is a simplex or not.
    return [each for each in whole if theta[each].max() < 1 - tolerance]


def map_ties(point: Point, group: list[int]) -> bool:
    """Whether the EM map restores the group's sum of 1 because it is built to."""
    step, tolerance = np.zeros_like(point.theta), _sum_tolerance(point)
    step[group] = -np.linspace(*_SHRINKAGE, len(group)) * point.theta[group]
    try:
        image = point.moved(step).update[group]
    except ArithmeticError:
        return True  # The map insists on the sum.
    if abs(image.sum() - 1) >= tolerance:
        return False
    if np.abs(image - point.update[group]).max() > tolerance:
        return True
    # With nothing missing, the map is constant, and would keep a chance sum too. If ℓ or the score
    # is given, it has had its say. Otherwise only the Hessian of Q can tell.
    return point.problem.capabilities.isdisjoint({"loglik", "score"}) and _is_multinomial(
        point, group
    )


def _is_multinomial(point: Point, group: list[int]) -> bool:
    """For Q = Σ nⱼ log wⱼ, the information times w is the number of cases in every element."""
    weighted = [j for j in group if point.theta[j] > 0]
    counts = dense(point.q_information())[np.ix_(weighted, weighted)] @ point.theta[weighted]
    return bool(np.ptp(counts) <= _SAME_COUNT * np.abs(counts).max())


def _sum_tolerance(point: Point) -> float:
    return max(_EXACTLY, rounding_of_sum(1, point.problem.model.precision))
