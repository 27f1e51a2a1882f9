"""What finite mixtures share: starts, memberships, and moves away from a local maximum."""

from collections.abc import Callable, Iterator
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from emcompare.foundation.arrays import Matrix, Vector

ComponentCount = Annotated[int, Field(ge=1, le=1000)]

_Cut = Callable[[Matrix, Matrix, int, np.random.Generator], Vector]
"""From a component's rows, centred and then whitened, and one of them: a key to sort them by."""


def slice_totals(values: Vector, cases: Vector, cuts: Vector) -> Vector:
    """The sum of the sorted values in each slice, where `cuts` count the cases below."""
    order = values.argsort()
    below, totals = (np.append(0, each[order].cumsum()) for each in (cases, cases * values))
    return np.asarray(np.diff(np.interp(cuts, below, totals)), float)


def nudges(components: int, scale: float) -> Vector:
    """Tied or zero means could never move apart, so each is moved by a different amount."""
    return scale / (20 * components) * np.arange(1, components + 1, dtype=float)


def memberships(joint: Matrix) -> tuple[Matrix, Vector]:
    """From log(weight × density), by component and row: the posterior, and each row's ℓ."""
    largest = joint.max(axis=0)
    relative = np.exp(joint - largest)
    totals = relative.sum(axis=0)
    return relative / totals, largest + np.log(totals)


def membership_columns(posterior: Matrix) -> dict[str, ArrayLike]:
    """Each row's probability of each component, and the likeliest. A row left out has NaN."""
    left_out, likeliest = np.isnan(posterior[0]), posterior.argmax(axis=0) + 1
    columns: dict[str, ArrayLike] = {f"probability[{j}]": p for j, p in enumerate(posterior, 1)}
    columns["class"] = np.where(left_out, np.nan, likeliest) if left_out.any() else likeliest
    return columns


def reassignments(
    joint: Matrix, points: Matrix, cases: Vector, rng: np.random.Generator
) -> Iterator[Matrix]:
    """New ways to share each row's cases among the components, without end.

    `joint` is log(weight × density) at a maximum, and `points` places the rows in space. Most
    moves dissolve one component and split another, after Ueda et al. (2000).
    """
    count, size = len(joint), points.shape[1]
    while count > 1:
        for cut in (_side, _clump, _fringe, _slab):
            kept = memberships(np.delete(joint, rng.integers(count), axis=0))[0] * cases
            parent = kept[rng.integers(count - 1)]
            child = parent * _part(points, parent + 1e-12 * cases, cut, rng)
            parent -= child
            yield np.vstack([kept, child])
        centres = points[rng.choice(len(cases), count, p=cases / cases.sum())]
        nearest = np.square(points - centres[:, None]).sum(axis=2).argmin(axis=0)
        yield np.eye(count)[:, nearest] * cases
        # In many dimensions a component bends to keep its stray rows, until it is made to forget.
        if size > 2:
            yield memberships(joint)[0] * cases * (rng.random(len(cases)) < rng.uniform(0.15, 0.6))


def _part(points: Matrix, cases: Vector, cut: _Cut, rng: np.random.Generator) -> Vector:
    """How much of each row lies in a random share of the cases, taken in the order of `cut`."""
    mass = cases / cases.sum()
    centred = points - mass @ points
    variances, axes = np.linalg.eigh((centred.T * mass) @ centred)
    white = centred @ axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1] + 1e-100))
    order = cut(centred, white, rng.choice(len(mass), p=mass), rng).argsort()
    taken, before = np.empty(len(mass)), mass[order].cumsum() - mass[order]
    taken[order] = np.clip((rng.uniform(0.25, 0.75) ** 2 - before) / mass[order], 0, 1)
    return taken


def _side(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """One end of the component, most often along its longest axis."""
    return centred @ centred[row]


def _clump(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """The neighbours of a row, for a narrow component inside a wide one."""
    return np.square(white - white[row]).sum(axis=1)


def _fringe(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """The rows farthest from the centre, for a wide component around a narrow one."""
    return -np.square(white).sum(axis=1)


def _slab(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """The rows near a plane through a row, for components that cross."""
    return np.abs((white - white[row]) @ rng.standard_normal(white.shape[1]))
