"""Coordinates u in which θ has no boundary: √θ, arcsin √θ and Cholesky factors.

Every u gives a feasible θ, and a maximum on the boundary of θ is an ordinary, smooth maximum in u.
In these coordinates the complete-data information of a weight or a probability is also constant.

A coordinate that stands for a bounded element has a *distance* from the nearer of its bounds. The
distances of a covariance matrix are the diagonal elements of its Cholesky factor.
"""

import math

import numpy as np

from emcompare.foundation.arrays import Indices, Mask, Matrix, Vector
from emcompare.parameters.bounds import Bounds, Covariance
from emcompare.parameters.symmetric import lower_root

_RIGHT_ANGLE = math.pi / 2


class Transform:
    """The change of coordinates for some bounds, after θ has been divided by its `scale`.

    An implied weight is left for the model's `feasible` to guard, which is enough for an algorithm
    that can take a step of EM. With `cover_implied`, the other weights are instead measured as
    ratios to it, so that it too stays positive. `step` is then not available.
    """

    def __init__(
        self, bounds: Bounds, cover_implied: bool = False, scale: Vector | None = None
    ) -> None:
        self._roots, self._angles = _places(bounds.positive), _places(bounds.probability)
        self._has_roots, self._has_angles = bounds.positive.any(), bounds.probability.any()
        self._factors = [_Factor(each) for each in bounds.covariances]
        simplex_of = np.full(len(bounds.positive), -1)
        self._implied = bounds.implied if cover_implied else ()
        for number, place in enumerate([*bounds.simplexes, *self._implied]):
            simplex_of[place] = number
        self._weights = _places(simplex_of >= 0)
        self._simplex_of = simplex_of[self._weights]
        self._implied_square = self._simplex_of >= len(bounds.simplexes)
        """What to add to each weight's sum of squares: 1 if its simplex has an implied weight,
        whose coordinate is fixed at 1, and otherwise 0."""
        bounded = bounds.positive | bounds.probability
        for factor in self._factors:
            bounded[factor.diagonal] = True
        self.has_bounds = bool(bounded.any())
        self._scale = None if scale is None else _consistent(scale, bounds, self.has_bounds)
        self.bounded = _places(bounded)
        """The coordinates that have a distance."""
        self.is_angle: Mask = bounds.probability[self.bounded]
        """Which of those have an upper bound too."""

    def forward(self, theta: Vector) -> Vector:
        """u, from θ. Of the many u that give this θ, it is the one with no negative distance."""
        if self._scale is not None:
            theta = theta / self._scale
        if not self.has_bounds:
            return theta
        u = theta.copy()
        if self._has_roots:
            u[self._roots] = np.sqrt(np.maximum(theta[self._roots], 0.0))
        for place in self._implied:
            u[place] /= np.sqrt(1 - theta[place].sum())
        if self._has_angles:
            u[self._angles] = np.arcsin(np.sqrt(theta[self._angles].clip(0.0, 1.0)))
        for factor in self._factors:
            u[factor.place] = factor.layout.pack(
                lower_root(factor.layout.unpack(theta[factor.place]))
            )
        return u

    def inverse(self, u: Vector) -> Vector:
        """θ, from any u."""
        if not self.has_bounds:
            return u if self._scale is None else u * self._scale
        theta = u.copy()
        if self._has_roots:
            theta[self._roots] **= 2
        if self._has_angles:
            theta[self._angles] = np.sin(u[self._angles]) ** 2
        if len(self._simplex_of):
            theta[self._weights] /= self._sums(theta[self._weights]) + self._implied_square
        for factor in self._factors:
            root = factor.unpack(u)
            theta[factor.place] = factor.layout.pack(root.dot(root.T))
        if self._scale is not None:
            theta *= self._scale
        return theta

    def gradient(self, u: Vector, score: Vector) -> Vector:
        """The gradient of ℓ in u, from its gradient in θ."""
        if self._scale is not None:
            score = score * self._scale
        if not self.has_bounds:
            return score
        gradient = score.copy()
        if self._has_roots:
            gradient[self._roots] *= 2 * u[self._roots]
        if self._has_angles:
            gradient[self._angles] *= np.sin(2 * u[self._angles])
        if len(self._simplex_of):
            # The scale of a simplex is divided out, so ℓ has no slope along it.
            roots = u[self._weights]
            squares, slopes = (
                self._sums(roots * roots) + self._implied_square,
                gradient[self._weights],
            )
            gradient[self._weights] = (
                slopes - roots * self._sums(roots * slopes) / squares
            ) / squares
        for factor in self._factors:
            in_matrix = factor.layout.unpack_gradient(score[factor.place])
            gradient[factor.place] = factor.pack(2 * in_matrix.dot(factor.unpack(u)))
        return gradient

    def step(self, u: Vector, theta: Vector, target: Vector) -> Vector:
        """The step from u, which gives `theta`, to the nearest coordinates that give `target`.

        A u that has passed through a bound is a mirror image of `forward(theta)`, and so is its
        step. The weights of a simplex may also have any scale.
        """
        if not self.has_bounds:
            return self.forward(target - theta)
        step = self.forward(target) - self.forward(theta)
        if self._has_roots:
            step[self._roots] *= np.copysign(1.0, u[self._roots])
        if self._has_angles:
            step[self._angles] *= np.copysign(1.0, np.sin(2 * u[self._angles]))
        if len(self._simplex_of):
            step[self._weights] *= np.sqrt(self._sums(u[self._weights] ** 2))
        for factor in self._factors:
            step[factor.place] *= np.copysign(1.0, u[factor.diagonal])[factor.layout.columns]
        return step

    def distances(self, u: Vector, side: Vector) -> Vector:
        """The distances of `u` from the bounds that are nearest to the point `side`."""
        return self._mirrored(u[self.bounded], side)

    def floored_distances(self, u: Vector, side: Vector, least: Vector) -> Vector:
        """Raise each distance of `u` to at least `least`, in place, and return the distances."""
        if self._has_angles:
            distances = np.maximum(self.distances(u, side), least)
            u[self.bounded] = self._mirrored(distances, side)
        else:
            u[self.bounded] = distances = np.maximum(u[self.bounded], least)
        return distances

    def _mirrored(self, values: Vector, side: Vector) -> Vector:
        if not self._has_angles:
            return values
        upper = self.is_angle & (side[self.bounded] > _RIGHT_ANGLE / 2)
        return np.where(upper, _RIGHT_ANGLE - values, values)

    def _sums(self, of_weights: Vector) -> Vector:
        """For each weight, the sum of these values over its simplex."""
        return (
            np.bincount(self._simplex_of, of_weights)
            .astype(float, copy=False)
            .take(self._simplex_of)
        )


class _Factor:
    """The Cholesky factor of one covariance matrix, whose lower triangle lies at `place` in u."""

    def __init__(self, covariance: Covariance) -> None:
        self.layout, self.place = covariance.layout, covariance.place
        self.diagonal: Indices = self.place.start + self.layout.position.diagonal()
        self._lower = np.tri(self.layout.size)

    def pack(self, matrix: Matrix) -> Vector:
        """The lower triangle of a matrix, laid out as u holds it."""
        return self.layout.pack(matrix * self._lower)

    def unpack(self, u: Vector) -> Matrix:
        return self.layout.unpack(u[self.place]) * self._lower


def _consistent(scale: Vector, bounds: Bounds, has_bounds: bool) -> Vector | None:
    """A scale that keeps each bound where it is. None if dividing by it would change nothing."""
    if not has_bounds:  # No algorithm here depends on a factor that all elements share.
        return None if scale.min() == scale.max() else scale
    scale = np.where(bounds.probability, 1.0, scale)
    for place in (*bounds.simplexes, *bounds.implied):
        scale[place] = 1.0
    for covariance in bounds.covariances:
        covariance.spread_scale(scale)
    return scale if np.count_nonzero(scale != 1) else None


def _places(mask: Mask) -> Indices | slice:
    """Where a mask is true: as a slice if that is one run, since NumPy reads a slice faster."""
    places = np.flatnonzero(mask)
    if len(places) and places[-1] - places[0] == len(places) - 1:
        return slice(int(places[0]), int(places[-1]) + 1)
    return places


IDENTITY = Transform(Bounds.none(0))
