"""One named array of parameters, with its constraint."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.rounding import DOUBLE, rounding_of_sum
from emcompare.parameters.symmetric import positive_definite, semi_definite, symmetric, triangle

Constraint = Literal["positive", "probability", "simplex", "covariance"]
_WORDS = (*get_args(Constraint), "real")
Axis = int | Sequence[str]
"""A length, whose places are then numbered from 1, or a label for each place."""

ROUNDED_WEIGHT = 0.005
"""How far a weight that a user typed may have been moved by rounding to two decimals."""
_MOST_ROUNDED = 10
"""The rounding errors of many weights mostly cancel, so only this many of them are added up."""
_ASYMMETRY = 1e-7
"""Beside the variances, the asymmetry that inverting an ill-conditioned matrix can leave: about
the square root of double precision."""


class Block:
    """One named array of parameters within a `Structure`.

    Parameters
    ----------
    name
        The name under which its elements are reported.
    shape
        One axis, or a tuple of axes. An axis is a length, or a list of labels.
    constraint
        `positive`: every element is at least 0. `probability`: every element lies between 0 and 1.
        `simplex`: along the last axis, the elements are at least 0 and sum to 1. `covariance`: the
        last two axes are symmetric and positive semi-definite, and θ holds the lower triangle.
        `real`: there is no bound, so that none need be guessed.
    strict
        If true, the boundary itself is outside the domain.
    implied
        If true, θ leaves out the last element of a simplex, which the others imply. Otherwise θ
        holds the whole simplex, which is rescaled to a sum of 1 when it is unpacked.

    Examples
    --------
    >>> import emcompare
    >>> block = emcompare.Block("spread", (["x", "y"], ["x", "y"]), "covariance")
    >>> emcompare.Structure(block).names
    ['spread[x,x]', 'spread[x,y]', 'spread[y,y]']
    """

    def __init__(
        self,
        name: str,
        shape: Axis | tuple[Axis, ...] = (),
        constraint: Constraint | Literal["real"] | None = None,
        *,
        strict: bool = False,
        implied: bool = False,
    ) -> None:
        self.name, self.strict, self.implied = name, strict, implied
        self.constraint = None if constraint == "real" else constraint
        self.declared = constraint is not None
        """Whether its bounds are known, even if only because `real` says that there are none."""
        self._axes: tuple[Any, ...] = shape if isinstance(shape, tuple) else (shape,)
        self.shape = tuple(len(a) if hasattr(a, "__len__") else int(a) for a in self._axes)
        self._require_fitting_constraint()
        self._stored = self.shape
        if constraint == "covariance":
            self.triangle = triangle(self.shape[-1])
            self._stored = (*self.shape[:-2], self.triangle.length)
        elif implied:
            self._stored = (*self.shape[:-1], self.shape[-1] - 1)
        self.size = math.prod(self._stored)
        """How many elements of θ it takes."""
        self.redundant = constraint == "simplex" and not implied
        self.dimension = self.size - (math.prod(self.shape[:-1]) if self.redundant else 0)
        self.abridged = implied or constraint == "covariance"
        """Whether θ holds only a part of the array."""
        self.least, self.most = -math.inf, math.inf
        """The range of any one element."""
        if constraint in ("positive", "probability", "simplex"):
            self.least = math.ulp(0) if strict else 0.0
        if constraint == "probability":
            # A ratio of two sums can pass 1 by rounding alone.
            self.most = math.nextafter(1, 0) if strict else 1 + rounding_of_sum(0)

    def pack(self, array: ArrayLike) -> Vector:
        array = np.asarray(array, dtype=float)
        if self.constraint == "covariance":
            return self.triangle.pack(array).ravel()
        return (array[..., :-1] if self.implied else array).ravel()

    def unpack(self, part: Vector) -> Matrix:
        array = part.reshape(self._stored)
        if self.constraint == "covariance":
            return self.triangle.unpack(array)
        if self.implied:
            return np.concatenate([array, 1 - array.sum(axis=-1, keepdims=True)], axis=-1)
        return array

    def gradient(self, partials: ArrayLike) -> Vector:
        """The gradient in θ's elements, from the partial derivatives in those of the array."""
        partials = np.asarray(partials, dtype=float)
        if self.constraint == "covariance":
            return self.triangle.pack_gradient(partials + partials.swapaxes(-1, -2)).ravel() / 2
        return (partials[..., :-1] - partials[..., -1:] if self.implied else partials).ravel()

    def feasible(self, part: Vector) -> bool:
        if self.constraint == "covariance":
            matrices = self.triangle.unpack(part.reshape(-1, self.triangle.length))
            return all(map(positive_definite if self.strict else semi_definite, matrices))
        array = self.unpack(part)
        return np.count_nonzero((self.least <= array) & (array <= self.most)) == array.size

    def parts(self, place: slice) -> list[slice]:
        """The place in θ of each single simplex or matrix, given that of the block."""
        width = self._stored[-1]
        return [slice(at, at + width) for at in range(place.start, place.stop, width or 1)]

    def report(self, part: Vector) -> Vector:
        """The distinct elements of the array: a simplex whole, and a covariance's triangle."""
        return self.unpack(part).ravel() if self.implied else part

    def names(self, reported: bool) -> list[str]:
        """The names of what `report` returns, or else of θ's elements."""
        axes = [a if hasattr(a, "__len__") else range(1, a + 1) for a in self._axes]
        if self.constraint == "covariance":
            pairs = zip(self.triangle.columns.tolist(), self.triangle.rows.tolist(), strict=True)
            axes[-2:] = [[f"{axes[-1][column]},{axes[-1][row]}" for column, row in pairs]]
        elif self.implied and not reported:
            axes[-1] = axes[-1][:-1]
        labels = (",".join(map(str, each)) for each in itertools.product(*axes))
        return [
            f"{self.name}[{each}]" if self.name and axes else self.name + each for each in labels
        ]

    def named(self, array: ArrayLike) -> dict[str, float]:
        """The distinct elements of an array, by their reported names."""
        values = self.report(self.pack(array)).tolist()
        return dict(zip(self.names(reported=True), values, strict=True))

    @property
    def ranges(self) -> list[Constraint | None]:
        """For each reported element, the constraint that it has when taken alone."""
        if self.constraint == "covariance":
            diagonal = (self.triangle.rows == self.triangle.columns).tolist()
            return ["positive" if on else None for on in diagonal * math.prod(self.shape[:-2])]
        return ["probability" if self.constraint == "simplex" else self.constraint] * math.prod(
            self.shape
        )

    def read(self, key: str, given: Any) -> Matrix:
        """A user's value for this block, refused by the name of its key if it does not fit."""
        try:
            array = np.array(given, dtype=float)
        except ValueError:
            array = np.empty(0)
        if array.squeeze().shape != tuple(length for length in self.shape if length != 1):
            count = " × ".join(map(str, self.shape)) or "1"
            found = " × ".join(map(str, array.shape)) if array.size else "uneven rows"
            raise InputError(f"{key} should have {count} values, not {found or 1}")
        array = self.exact(array.reshape(self.shape), ROUNDED_WEIGHT, name=key)
        if fault := self.broken_bound(array):
            raise InputError(f"{key} {fault}")
        return array

    def exact(
        self, array: Matrix, tolerance: float, precision: float = DOUBLE, name: str = ""
    ) -> Matrix:
        """The array without the rounding error by which it may miss its constraint.

        A simplex that misses a sum of 1 by over `tolerance` for each weight is refused, and so is
        a covariance that is clearly not symmetric.
        """
        if self.constraint in (None, "positive"):
            return array
        fault, rounding = "", rounding_of_sum(0, precision)
        if self.constraint == "simplex":
            totals = np.add.reduce(array, axis=-1, keepdims=True)
            worst = totals.item(abs(totals - 1).argmax() if totals.size > 1 else 0)
            if not abs(worst - 1) > tolerance * min(self.shape[-1], _MOST_ROUNDED) + rounding:
                return array / totals
            axis = " along the last axis" if array.ndim > 1 else ""
            fault = f"should sum to 1{axis}, not {worst:.9g}"
        elif self.constraint == "covariance" and not symmetric(array, _ASYMMETRY + rounding):
            fault = "is not symmetric"
        elif self.constraint == "probability" and precision > DOUBLE:
            return np.where((array > 1) & (array < 1 + rounding), 1.0, array)
        if fault:
            raise InputError(f"{name or f'{self.name}, a {self.constraint},'} {fault}")
        return array

    def broken_bound(self, array: Matrix) -> str | None:
        if self.constraint is None or self.feasible(self.pack(array)):
            return None
        if self.constraint == "covariance":
            return f"is not positive {'' if self.strict else 'semi-'}definite"
        if array.min() <= 0:
            return f"should be {'positive' if self.strict else 'at least 0'}, not {array.min():g}"
        return f"should lie between 0 and 1, not {array.max():g}"

    def _require_fitting_constraint(self) -> None:
        constraint, shape = self.constraint, self.shape
        if constraint is not None and constraint not in _WORDS:
            fault = unknown("constraint", constraint, _WORDS)
        elif constraint == "simplex" and not shape:
            fault = "a simplex needs an array; for one number, use `probability`"
        elif constraint == "covariance" and (len(shape) < 2 or shape[-1] != shape[-2]):
            fault = f"a covariance needs square last axes, not the shape {shape}"
        elif self.implied and constraint != "simplex":
            fault = "only a simplex can have an `implied` element"
        else:
            return
        raise InputError(f"{self.name}: {fault}")


def read_vector(key: str, given: Sequence[float], size: int) -> Vector:
    return Block(key, size).read(key, given)


def read_weights(given: Sequence[float], size: int) -> Vector:
    return Block("weight", size, "simplex").read("weights", given)


def read_covariance(key: str, given: Sequence[Sequence[float]], size: int) -> Matrix:
    return Block(key, (size, size), "covariance", strict=True).read(key, given)
