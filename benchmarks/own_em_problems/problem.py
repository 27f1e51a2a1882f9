"""What a user has: a map, a log-likelihood and some constraints, all on a dict of arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

_INSIDE = {
    "positive": lambda array: np.min(array) >= 0,
    "simplex": lambda array: np.min(array) >= 0,
    "probability": lambda array: np.min(array) >= 0 and np.max(array) <= 1,
    "covariance": lambda array: np.linalg.eigvalsh(array).min() > 0,
}


@dataclass(frozen=True)
class Problem:
    update: Callable
    loglik: Callable
    score: Callable
    """The partial derivatives of ℓ in every element."""
    start: Callable
    """A random θ, from a generator."""
    constraints: dict[str, str]
    sizes: dict = field(default_factory=dict)
    """The ordinary size of each array that is not of order 1. Only the judge is told of them."""

    def in_units(self, units):
        """The same problem, with each array that is named divided by its unit."""

        def inward(theta):
            return {name: np.asarray(each) * units.get(name, 1) for name, each in theta.items()}

        def outward(theta):
            return {name: np.asarray(each) / units.get(name, 1) for name, each in theta.items()}

        return Problem(
            lambda theta: outward(self.update(inward(theta))),
            lambda theta: self.loglik(inward(theta)),
            lambda theta: inward(self.score(inward(theta))),
            lambda rng: outward(self.start(rng)),
            self.constraints,
            outward(dict.fromkeys(units, 1) | self.sizes),
        )

    def feasible(self, theta):
        """Signs and definiteness. Like most users, we leave a simplex's sum to the map."""
        return all(_INSIDE[kind](theta[name]) for name, kind in self.constraints.items())

    def flat(self):
        return Flat(self)


class Flat:
    """The same problem on one vector, which holds simplexes and covariances whole."""

    def __init__(self, problem):
        self._problem, self._places, self.size = problem, {}, 0
        for name, array in problem.start(np.random.default_rng(0)).items():
            self._places[name] = slice(self.size, self.size + np.size(array)), np.shape(array)
            self.size += np.size(array)

    def pack(self, theta):
        return np.concatenate([np.ravel(theta[name]) for name in self._places])

    def unpack(self, vector):
        return {name: vector[part].reshape(shape) for name, (part, shape) in self._places.items()}

    def update(self, vector):
        return self.pack(self._problem.update(self.unpack(vector)))

    def loglik(self, vector):
        return self._problem.loglik(self.unpack(vector))

    def feasible(self, vector):
        return self._problem.feasible(self.unpack(vector))

    def start(self, rng):
        return self.pack(self._problem.start(rng))


def shares(array):
    """The array with its last axis scaled to a sum of one."""
    return array / array.sum(axis=-1, keepdims=True)
