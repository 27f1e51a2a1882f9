"""A model made of plain functions of θ, for users who have a map and little else."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import Infeasible, InputError, NotReal, describe_failure, located
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.internal import InternalModel
from emcompare.user_code.form import Form, real

NO_DATA = Dataset({"": np.zeros(1)})
_ABOUT_SHAPE = re.compile(r"shape|dimension|unpack|mismatch|of size|same size|sequence")
"""NumPy raises ValueError for these slips too. Once a function has worked, they mean the domain."""
_SURELY_SHAPE = re.compile(r"broadcast|truth value")


class FunctionModel(InternalModel[None]):
    """The functions are `update`, `loglik`, `score`, `q_hessian` and `feasible`, or some of them.

    Each gets its own copy of θ in the user's `form`. It may signal that θ is outside its domain
    by raising ValueError, or by returning NaN.
    """

    map_is_verified = domain_is_known = False

    def __init__(
        self,
        functions: Mapping[str, Callable[[Any], Any] | None],
        form: Form,
        data: Dataset = NO_DATA,
    ) -> None:
        super().__init__(data)
        self._functions = {name: each for name, each in functions.items() if each is not None}
        for name, function in self._functions.items():
            if not callable(function):
                raise InputError(f"`{name}` should be a function, not {type(function).__name__}")
        self.form, self.structure = form, form.structure
        self._has_worked = set[str]()

    @property
    def capabilities(self) -> frozenset[str]:
        provided = {"update": "m_step", "q_hessian": "q_information"}
        return frozenset(provided.get(name, name) for name in self._functions) - {"feasible"}

    def start(self) -> Vector:
        raise InputError("a plain function has no default start; give one, as `start: [1, 2]`")

    def feasible(self, theta: Vector) -> bool:
        if not self.structure.feasible(theta):
            return False
        try:
            return "feasible" not in self._functions or self._call("feasible", theta, _holds)
        except Infeasible:
            return False

    def loglik(self, theta: Vector, stats: None) -> float:
        return self._call("loglik", theta, lambda value: _shaped(value, ()).item())

    def m_step(self, theta: Vector, stats: None) -> Vector:
        return self._call("update", theta, self.form.flatten)

    def score(self, theta: Vector, stats: None) -> Vector:
        gradient, arrays = self.structure.gradient, self.form.arrays
        return self._call("score", theta, lambda value: gradient(theta, *arrays(value)))

    def q_information(self, theta: Vector, stats: None) -> Matrix:
        """The user's matrix has a row for every element, so both halves of a covariance add up."""
        places, information = self.form.elements, np.zeros((len(theta), len(theta)))
        hessian = self._call("q_hessian", theta, lambda value: _shaped(value, (len(places),) * 2))
        np.subtract.at(information, (places[:, None], places), hessian)
        return information

    def _call(self, name: str, theta: Vector, read: Callable[[Any], Any]) -> Any:
        try:
            value = self._functions[name](self.form.value(theta.copy()))
        except ValueError as error:
            untried = name not in self._has_worked
            if _SURELY_SHAPE.search(str(error)) or (untried and _ABOUT_SHAPE.search(str(error))):
                fault = f"`{name}` has a mistake of shape: {describe_failure(error)}"
                raise InputError(fault) from error
            raise Infeasible(f"`{name}` raised {describe_failure(error)}") from error
        try:
            result = read(value)
        except InputError as error:
            # A function that has worked elsewhere may give a bare NaN or a complex root out here.
            outside = isinstance(error, NotReal) or (isinstance(value, float) and value != value)
            if outside and name in self._has_worked:
                raise Infeasible(f"`{name}` returned no real numbers") from error
            with located(f"in what `{name}` returned"):
                raise
        self._has_worked.add(name)
        return result


def _holds(value: Any) -> bool:
    """A verdict, or one for each element, as `theta > 0` gives."""
    if value is None:
        raise InputError("it should be True or False, not None")
    return bool(value if isinstance(value, bool | np.bool_) else np.all(value))


def _shaped(value: Any, shape: tuple[int, ...]) -> Matrix:
    array = real(value)
    if array.size != np.prod(shape):
        wanted = f"shape {shape}" if shape else "one number"
        raise InputError(f"it has shape {array.shape}, but should be {wanted}")
    return array.reshape(shape)
