"""The scale of θ: an ordinary size for each element, so that nothing depends on the user's units.

Plain EM takes the same steps whether a variance is in dollars or in millions. A length in θ does
not have that property, so whatever measures one divides θ by its scale first. A run learns the
scale from its start and the map's first step, and its `Problem` holds it. A built-in model has a
scale of 1, because it either standardises its data or gives EM-LBFGS an information matrix.

The elements of an array usually share a unit, and then share a scale: the root mean square of their
sizes. That keeps any symmetry of the map, which Anderson's method exploits. An array whose sizes
are too far apart for one unit, such as a flat vector of counts and lifetimes, is split into groups.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Vector
from emcompare.models.base import structure_of
from emcompare.parameters.structure import Structure
from emcompare.solving.problem import Point

_SPAN_PER_ELEMENT = 10
"""Of n normal numbers with mean 0, the largest is about 4n times the smallest. Sizes that span more
than this many times n are taken to be in different units."""
_LONG, _CLEAR_GAP = 1000, 100
"""More elements than the first number are most likely an image or a grid, whose values can fade
smoothly to nothing. They are split only where one size is the second number times the next."""
_STEPS_PER_SCALE = 1000
"""A large element, such as a time stamp, may owe its size to its origin and not to its unit. So a
scale above 1 is at most this many steps of the map. Few EMs begin with a shorter step than that."""
ROUGHLY = 10
"""A scale that is right to within this factor serves as well as an exact one."""
_LEAST_LENGTH, _LARGEST_SCALE = 1e-2, 1e3
"""A group within these limits is *ordinary*, and a tolerance applies to it as the user wrote it.
One of 1e-8 then asks for between six and eleven digits, which is both enough and attainable."""
_NEGLIGIBLE = 1e-10
"""Beside the largest element, a size below this may be nothing but rounding error."""
_NUDGE = 1e-6
"""Over this share of a step, a smooth map changes an element by about the same share of its size,
and rounding error changes by the whole of its size. The square root lies half way between."""
_SAME_FACTOR = 1e-3
"""If doubling an element changes F(θ)/θ by less than this, the element is within about this share
of its natural size from zero."""


class ThetaScale(NamedTuple):
    """Each vector has an entry for each element of θ."""

    values: Vector
    units: Vector
    """What a step is divided by to compare it with a tolerance: the value, or 1 if ordinary."""
    sizes: Vector
    """The values, before any allowance for a distant origin."""
    limits: Vector | None
    """Beyond these, θ has outgrown the scale. With None, it never does."""

    @property
    def ordinary(self) -> Mask:
        return np.equal(self.units, 1)

    def length(self, vector: Vector) -> float:
        """The length of θ, or of a step in θ, in this scale."""
        scaled = vector / self.values
        return math.sqrt(scaled.dot(scaled))


def scale_of(point: Point) -> ThetaScale:
    """The scale of this point's run. The first point to ask, which is the start, decides it."""
    problem = point.problem
    if problem.scale is None:
        with problem.charged(False):
            problem.scale = _learnt_at(point)
    return problem.scale


def revise_scale(point: Point) -> None:
    """Enlarge the scale if θ has outgrown it, as it does from a start that is nearly zero."""
    scale, sizes = scale_of(point), abs(point.theta)
    if scale.limits is not None and np.count_nonzero(sizes > scale.limits):
        point.problem.scale = _from_sizes(np.maximum(scale.sizes, sizes), point)


def _learnt_at(start: Point) -> ThetaScale:
    """An element's size is the larger of its start and of the map's first value for it."""
    theta = start.theta
    if start.problem.model.map_is_verified:
        ones = np.ones(len(theta))
        return ThetaScale(ones, ones, ones, None)
    step = _map_step(start)
    sizes = abs(theta) if step is None else np.maximum(abs(theta), abs(theta + step))
    sizes[_mere_rounding(start, step, sizes)] = 0
    scale = _from_sizes(sizes, start)
    if step is not None and (idle := _as_good_as_zero(start, step, scale)).any():
        return _from_sizes(np.where(idle, 0, sizes), start)
    return scale


def _mere_rounding(start: Point, step: Vector | None, sizes: Vector) -> Mask:
    """The elements that are rounding error, like the mean of centred data. It may take a pass."""
    suspects = (sizes > 0) & (sizes < _NEGLIGIBLE * sizes.max())
    if step is None or not suspects.any():
        return suspects
    nudged = _map_step(start.moved(_NUDGE * step))
    return suspects if nudged is None else suspects & (abs(nudged - step) > _NUDGE**0.5 * sizes)


def _as_good_as_zero(start: Point, step: Vector, scale: ThetaScale) -> Mask:
    """The elements that are small because they start next to zero, and not because of their unit.

    The map multiplies such an element by a factor that hardly depends on it. That is tested, in one
    pass, by enlarging them all, each by its own amount in case their common scale is free.
    """
    small = scale.units < 1
    if not small.any():
        return small
    factors = np.where(small, np.linspace(2, 3, len(small)), 1)
    if (enlarged := _map_step(start.problem.at(factors * start.theta))) is None:
        return np.zeros_like(small)
    return small & (abs(enlarged - factors * step) < _SAME_FACTOR * abs(start.theta))


def _map_step(point: Point) -> Vector | None:
    return point.plain_step() if point.problem.has_own_map else None


def _from_sizes(sizes: Vector, point: Point) -> ThetaScale:
    """The scale of a θ whose elements have these sizes. A size of 0 is unknown."""
    structure, step = structure_of(point.problem.model), _map_step(point)
    values, units, typical, limits = np.ones((4, len(sizes)))
    limits *= math.inf
    for places in _arrays(structure, len(sizes)):
        for group in _groups(places, sizes):
            typical[group] = size = _root_mean_square(sizes[group]) or 1.0
            moved = size if step is None else _root_mean_square(step[group])
            values[group] = value = min(size, max(_STEPS_PER_SCALE * moved, 1.0))
            if not _LEAST_LENGTH / math.sqrt(len(group)) <= value <= _LARGEST_SCALE:
                units[group] = value
            limits[group] = ROUGHLY * (sizes[group].max() or 1.0)
    if max(values.max(), 1) <= ROUGHLY * min(values.min(), 1):
        values[:] = 1  # The user's own units serve as well, and cost nothing to convert.
    for covariance in structure.bounds.covariances if structure else ():
        covariance.spread_scale(values)
        covariance.spread_scale(units)
    return ThetaScale(values, units, typical, limits)


def _arrays(structure: Structure | None, size: int) -> Iterator[Indices]:
    """The places of each array that has units. A covariance takes its units from its diagonal."""
    if structure is None:
        yield np.arange(size)
        return
    for block, place in structure.placed:
        if block.constraint == "covariance":
            diagonal = block.triangle.position.diagonal()
            yield np.concatenate([part.start + diagonal for part in block.parts(place)])
        elif block.size and block.constraint not in ("simplex", "probability"):
            yield np.arange(place.start, place.stop)


def _groups(places: Indices, sizes: Vector) -> list[Indices]:
    """Split an array at the widest gap between its sizes, until each part could have one unit.

    Elements of unknown size join the part that has the most elements.
    """
    known = places[sizes[places] > 0]
    if not len(known) or not _spans_units(sizes[known]):
        return [places]
    pending, groups = [known[sizes[known].argsort()]], []
    while pending:
        part = pending.pop()
        gaps = sizes[part[1:]] / sizes[part[:-1]]
        if _spans_units(sizes[part]) and (len(part) <= _LONG or gaps.max() > _CLEAR_GAP):
            pending += np.split(part, [gaps.argmax() + 1])
        else:
            groups.append(part)
    groups.sort(key=len)
    return [*groups[:-1], np.append(groups[-1], places[sizes[places] == 0])]


def _spans_units(sizes: Vector) -> bool:
    return bool(sizes.max() > _SPAN_PER_ELEMENT * len(sizes) * sizes.min())


def _root_mean_square(values: Vector) -> float:
    """That of the values that are not 0, whose own squares might overflow or underflow."""
    if not (largest := float(abs(values).max())):
        return 0.0
    shares = values / largest
    return largest * math.sqrt(shares.dot(shares) / np.count_nonzero(values))
