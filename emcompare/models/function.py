"""A model made of plain functions of θ, for users who have a map and little else."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import Infeasible, InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.base import Model
from emcompare.models.shared.guard import guard

_NO_DATA = Dataset({"": np.zeros(1)})


class FunctionModel(Model[None]):
    """Each function is given under the name of the capability that it provides, or `feasible`.

    A function may signal that θ is outside its domain by raising ValueError, or by returning NaN.
    """

    def __init__(
        self,
        functions: Mapping[str, Callable[[Vector], Any] | None],
        data: Dataset = _NO_DATA,
        size: int = 0,
    ) -> None:
        super().__init__(data)
        self._functions = {name: each for name, each in functions.items() if each is not None}
        self.resize(size)
        guard(self)

    @property
    def capabilities(self) -> frozenset[str]:
        return frozenset(self._functions) - {"feasible"}

    def start(self) -> Vector:
        raise InputError("a plain function has no default start; give one, as `start: [1, 2]`")

    def resize(self, size: int) -> None:
        """Set the number of parameters, which only a start can tell."""
        self.parameters = [f"theta[{j}]" for j in range(1, size + 1)]

    def feasible(self, theta: Vector) -> bool:
        return "feasible" not in self._functions or bool(self._functions["feasible"](theta))

    def loglik(self, theta: Vector, stats: None) -> float:
        return self._call("loglik", theta)

    def m_step(self, theta: Vector, stats: None) -> Vector:
        return self._call("m_step", theta)

    def score(self, theta: Vector, stats: None) -> Vector:
        return self._call("score", theta)

    def q_information(self, theta: Vector, stats: None) -> Matrix:
        return self._call("q_information", theta)

    def _call(self, name: str, theta: Vector) -> Any:
        try:
            return self._functions[name](theta)
        except ValueError as error:
            raise Infeasible(f"the function raised ValueError: {error}") from error
