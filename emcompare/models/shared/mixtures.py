"""What finite mixtures share: their labels, their starts and their membership probabilities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.models.shared.zeros import ratio

# Label switching: the components of a mixture can be numbered in any order without changing ℓ.

_SAME_COMPONENT = 1e-5
"""Two components coincide if their squared Hellinger distance is below this. It is that of two
normal distributions whose means are a hundredth of a standard deviation apart."""


class HasLabels(ABC):
    """A model in which each row belongs to one of several components, classes or states.

    It goes first among a model's base classes, so that its `aligned_with` replaces the default.
    """

    data: Dataset

    @abstractmethod
    def posterior(self, theta: Vector) -> Matrix:
        """The probability of each component (axis 0) for each row, or NaN for a row left out."""

    @abstractmethod
    def relabelled(self, theta: Vector, order: Indices) -> Vector:
        """The equivalent θ whose component j is the present component `order[j]`."""

    def aligned_with(self, theta: Vector, reference: Vector) -> Vector:
        """The labelling under which θ classifies the rows most nearly as `reference` does.

        Comparing classifications, as Stephens (2000) proposed, needs no distance between
        parameters of different units. Two components agree by the covariance of their posterior
        probabilities over the rows. Their plain overlap would pair the largest with the largest.
        """
        wanted, own = self.posterior(reference), self.posterior(theta)
        used = ~np.isnan(own[0] + wanted[0])
        wanted, own, cases = wanted[:, used], own[:, used], self.data.weights[used]
        centred = own - np.average(own, axis=1, weights=cases, keepdims=True)
        order = linear_sum_assignment((wanted * cases) @ centred.T, maximize=True)[1]
        return self.relabelled(theta, order)

    def coinciding_components(self, theta: Vector) -> str | None:
        """A warning if two components are one distribution, and so share every row in one ratio."""
        shares = np.nan_to_num(self.posterior(theta))
        roots = np.sqrt(ratio(shares, shares.sum(axis=1, keepdims=True), shares))
        pairs = np.argwhere(np.triu(roots @ roots.T, 1) > 1 - _SAME_COMPONENT) + 1
        if not len(pairs):
            return None
        distinct = len(roots) - len(set(pairs[:, 1]))
        return (
            f"Components {pairs[0, 0]} and {pairs[0, 1]} coincide, so {distinct} would fit as "
            "well. Unless another start leads higher, there are too many: lower `components`, or "
            "give a range for BIC to choose from."
        )


# Starts, membership probabilities, and split-and-merge moves.

ComponentCount = Annotated[int, Field(ge=1, le=1000)]

_Ordering = Callable[[Matrix, Matrix, int, np.random.Generator], Vector]
"""Gives a key by which to sort a component's rows. The first rows go to a new component.

Its arguments are the centred rows, the whitened rows, the index of a random row, and a generator.
"""


def slice_totals(values: Vector, cases: Vector, cuts: Vector) -> Vector:
    """Sort the values, cut them into slices, and sum each slice.

    Each of the `cuts` is the number of cases that lie below it.
    """
    order = values.argsort()
    below, totals = (np.append(0, each[order].cumsum()) for each in (cases, cases * values))
    return np.asarray(np.diff(np.interp(cuts, below, totals)), float)


def tie_breakers(components: int, scale: float) -> Vector:
    """Small, distinct amounts to add to starting means, since EM cannot separate equal ones."""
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

    `joint` is log(weight × density) at a maximum, and `points` holds the rows' coordinates. Most
    moves remove one component and split another, after Ueda et al. (2000). The others assign each
    row to the nearest of some random rows, or keep the present assignment for a random subset.
    """
    count, size = len(joint), points.shape[1]
    while count > 1:
        for ordering in (_one_end, _near_a_row, _far_from_centre, _near_a_plane):
            kept = memberships(np.delete(joint, rng.integers(count), axis=0))[0] * cases
            parent = kept[rng.integers(count - 1)]
            child = parent * _split(points, parent + 1e-12 * cases, ordering, rng)
            parent -= child
            yield np.vstack([kept, child])
        centres = points[rng.choice(len(cases), count, p=cases / cases.sum())]
        nearest = np.square(points - centres[:, None]).sum(axis=2).argmin(axis=0)
        yield np.eye(count)[:, nearest] * cases
        # In many dimensions, a covariance adapts to wrongly assigned rows and so keeps them.
        # Estimating it from a random subset of the rows lets some of them go.
        if size > 2:
            yield memberships(joint)[0] * cases * (rng.random(len(cases)) < rng.uniform(0.15, 0.6))


def _split(points: Matrix, cases: Vector, ordering: _Ordering, rng: np.random.Generator) -> Vector:
    """The share of each row that goes to a new component, which takes the first in `ordering`."""
    mass = cases / cases.sum()
    centred = points - mass @ points
    variances, axes = np.linalg.eigh((centred.T * mass) @ centred)
    white = centred @ axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1] + 1e-100))
    order = ordering(centred, white, rng.choice(len(mass), p=mass), rng).argsort()
    taken, before = np.empty(len(mass)), mass[order].cumsum() - mass[order]
    taken[order] = np.clip((rng.uniform(0.25, 0.75) ** 2 - before) / mass[order], 0, 1)
    return taken


def _one_end(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """One end of the component, most often along its longest axis."""
    return centred @ centred[row]


def _near_a_row(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """The neighbours of a row, for a narrow component inside a wide one."""
    return np.square(white - white[row]).sum(axis=1)


def _far_from_centre(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """The rows farthest from the centre, for a wide component around a narrow one."""
    return -np.square(white).sum(axis=1)


def _near_a_plane(centred: Matrix, white: Matrix, row: int, rng: np.random.Generator) -> Vector:
    """The rows near a plane through a row, for components that cross."""
    return np.abs((white - white[row]) @ rng.standard_normal(white.shape[1]))


# A first guess at unobserved classes of rows, from which a model makes its default start.

# These three are judgements. They shape only a start, so rough values will do.
_POWER_STEPS = 12
"""The steps of the power method that finds a principal axis."""
_SMOOTHING = 0.2
"""The share of each row that is spread over all classes, so that no probability starts at zero."""
_EVENNESS = 20.0
"""The parameter of the Dirichlet distribution that spreads it. The larger, the more even."""


def guess_classes(points: Matrix, weights: Vector, classes: int) -> Matrix:
    """Each row's share in each class, by principal direction partitioning (Boley 1998).

    The most scattered class is cut across its first principal axis, until there are enough.
    """
    rng, labels = np.random.default_rng(0), np.zeros(len(points), dtype=np.intp)
    for new in range(1, classes):
        cuts = [_cut(points[labels == j], weights[labels == j], rng) for j in range(new)]
        widest = max(range(new), key=lambda j: cuts[j][0])
        labels[np.flatnonzero(labels == widest)[cuts[widest][1]]] = new
    # Random shares make classes differ even if no cut could separate their rows.
    shares = rng.dirichlet(np.full(classes, _EVENNESS), len(points))
    return (1 - _SMOOTHING) * np.eye(classes)[labels] + _SMOOTHING * shares


def _cut(points: Matrix, weights: Vector, rng: np.random.Generator) -> tuple[float, Mask]:
    """The scatter along the first principal axis, and the rows on one side of the mean."""
    if len(points) < 2:
        return 0.0, np.zeros(len(points), dtype=bool)
    centred = points - weights @ points / weights.sum()
    scores = rng.standard_normal(len(points))
    for _ in range(_POWER_STEPS):
        axis = (weights * scores) @ centred
        scores = centred @ (axis / (np.linalg.norm(axis) or 1))
    return float(weights @ scores**2), scores > 0
