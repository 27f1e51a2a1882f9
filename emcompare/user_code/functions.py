"""A model made of plain functions of θ, for users who have a map and little else."""

import math
import re
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import Infeasible, InputError, NotReal, describe_failure
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.models.internal import InternalModel
from emcompare.user_code.form import Form
from emcompare.user_code.numbers import PrecisionGauge, real

Shared: TypeAlias = dict[str, Any] | None
"""The result of a pass: all that `update` returned, by name, if it returns more than the new θ."""

NO_DATA = Dataset({"": np.zeros(1)})
_ABOUT_SHAPE = re.compile(r"shape|dimension|unpack|mismatch|of size|same size|sequence")
"""NumPy raises ValueError for these mistakes too. Once a function has worked, a ValueError with
one of these words is more likely to mean that θ is outside the domain."""
_SURELY_SHAPE = re.compile(r"broadcast|truth value")
_RESULTS = {"update": "the new θ", "loglik": "ℓ", "score": "the score"}


class FunctionModel(InternalModel[Shared]):
    """The functions are `update`, `loglik`, `score`, `q_hessian` and `feasible`, or some of them.

    Each gets its own copy of θ in the user's `form`, and then `args`. It may signal that θ is
    outside its domain by raising ValueError, or by returning NaN. True in place of `loglik`, and
    then of `score`, means that `update` returns them after the new θ, so that one E-step serves all
    three.
    """

    map_is_verified = domain_is_known = False

    def __init__(
        self,
        functions: Mapping[str, Callable[[Any], Any] | bool | None],
        form: Form,
        data: Dataset = NO_DATA,
        args: tuple[Any, ...] = (),
    ) -> None:
        super().__init__(data)
        given = {k: each for k, each in functions.items() if not (each is None or each is False)}
        self._shared = _shared_names(given)
        for name, function in given.items():
            if not (callable(function) or name in self._shared[1:]):
                raise InputError(f"`{name}` should be a function, not {type(function).__name__}")
        self._functions: dict[str, Any] = {
            name: _adapted_from_r(each, name != "feasible")
            if callable(each) and _is_from_r(each)
            else each
            for name, each in given.items()
        }
        sweeps = {name for name in _RESULTS if name in given and name not in self._shared[1:]}
        if len(sweeps) > 1:
            own = sweeps - set(self._shared)
            self.separate_functions = frozenset("m_step" if n == "update" else n for n in own)
        self._args = args
        self.form, self.structure = form, form.structure
        self._has_worked = set[str]()
        self._gauges = {name: PrecisionGauge() for name in _RESULTS}
        self._readers: dict[str, Callable[[Vector, Any], Any]] = {
            "update": lambda _, value: form.flatten(value, precision=self.map_precision),
            "loglik": lambda _, value: (
                float(value) if isinstance(value, float) else _shaped(value, ()).item()
            ),
            "score": lambda theta, value: self.structure.gradient(theta, *form.arrays(value)),
            "q_hessian": lambda _, value: _shaped(value, (len(form.elements),) * 2),
            "feasible": lambda _, value: _holds(value),
        }

    @property
    def capabilities(self) -> frozenset[str]:
        provided = {"update": "m_step", "q_hessian": "q_information"}
        return frozenset(provided.get(name, name) for name in self._functions) - {"feasible"}

    def defines(self, method: str) -> bool:
        return method in self._functions if method == "feasible" else super().defines(method)

    def start(self) -> Vector:
        raise InputError("a plain function has no default start; give one, as `start: [1, 2]`")

    def feasible(self, theta: Vector) -> bool:
        if not self.structure.feasible(theta):
            return False
        try:
            return "feasible" not in self._functions or self._result("feasible", theta, None)
        except Infeasible:
            return False

    def e_step(self, theta: Vector) -> Shared:
        if not self._shared:
            return None
        values = self._call("update", theta)
        if isinstance(values, float) and np.isnan(values):
            raise Infeasible("`update` returned NaN")
        if isinstance(values, Mapping):
            values = _in_order(values, self._shared[1:])
        if not (isinstance(values, tuple | list) and len(values) == len(self._shared)):
            flags = " and ".join(f"`{name}=True`" for name in self._shared[1:])
            raise InputError(
                f"with {flags}, `update` should return a tuple of "
                f"({', '.join(_RESULTS[name] for name in self._shared)}), "
                f"not {reprlib.repr(values)}"
            )
        pairs = zip(self._shared, values, strict=True)
        return {name: self._read(name, theta, value) for name, value in pairs}

    def loglik(self, theta: Vector, stats: Shared) -> float:
        return self._result("loglik", theta, stats)

    def m_step(self, theta: Vector, stats: Shared) -> Vector:
        return self._result("update", theta, stats)

    def score(self, theta: Vector, stats: Shared) -> Vector:
        return self._result("score", theta, stats)

    def q_information(self, theta: Vector, stats: Shared) -> Matrix:
        """The user's matrix has a row for every element, so both halves of a covariance add up."""
        places, information = self.form.elements, np.zeros((len(theta), len(theta)))
        hessian = self._result("q_hessian", theta, stats)
        np.subtract.at(information, (places[:, None], places), hessian)
        return information

    def _result(self, name: str, theta: Vector, stats: Shared) -> Any:
        if stats and name in stats:
            return stats[name]
        return self._read(name, theta, self._call(name, theta))

    def _call(self, name: str, theta: Vector) -> Any:
        try:
            return self._functions[name](self.form.value(theta.copy()), *self._args)
        except ValueError as error:
            untried = name not in self._has_worked
            if untried and isinstance(error, _RError):
                raise InputError(f"`{name}` failed in R: {error}") from error
            if _SURELY_SHAPE.search(str(error)) or (untried and _ABOUT_SHAPE.search(str(error))):
                fault = f"`{name}` has a mistake of shape: {describe_failure(error)}"
                raise InputError(fault) from error
            raise Infeasible(f"`{name}` raised {describe_failure(error)}") from error

    def _read(self, name: str, theta: Vector, value: Any) -> Any:
        """Check what a function returned, and convert it to our flat form."""
        try:
            if (gauge := self._gauges.get(name)) and gauge.undecided:
                gauge.see([value] if name == "loglik" else self.form.leaves(value))
                self.map_precision = self._gauges["update"].precision
                self.precision = max(each.precision for each in self._gauges.values())
            result = self._readers[name](theta, value)
        except InputError as error:
            # A function that has worked elsewhere may give a bare NaN or a complex root out here.
            outside = isinstance(error, NotReal) or (isinstance(value, float) and value != value)
            if outside and name in self._has_worked:
                raise Infeasible(f"`{name}` returned no real numbers") from error
            source = f"{_RESULTS[name]} that `update`" if name in self._shared else f"what `{name}`"
            hint = ""
            if name == "update" and not self._shared and _is_pair_with_number(value):
                hint = ". If it returns (the new θ, ℓ), say so with `loglik=True`"
            raise type(error)(f"in {source} returned: {error}{hint}") from None
        self._has_worked.add(name)
        return result


def _shared_names(functions: Mapping[str, Any]) -> list[str]:
    """The names of the values in the tuple that `update` returns. It is empty if there is none."""
    names = [name for name in ("loglik", "score") if functions.get(name) is True]
    if names == ["score"]:
        raise InputError(
            "`score=True` needs `loglik=True` too: `update` then returns (the new θ, ℓ, the score)"
        )
    if names and "update" not in functions:
        raise InputError("`loglik=True` means that `update` returns ℓ, so give `update` too")
    return ["update", *names] if names else []


def _in_order(values: Mapping[Any, Any], names: list[str]) -> Any:
    """A dict, or R's named list, as the tuple. The new θ is its one entry of any other name."""
    others = [key for key in values if key not in names]
    if len(others) == 1 and len(values) == 1 + len(names):
        return [values[key] for key in (*others, *names)]
    return values


def _is_pair_with_number(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and np.isscalar(value[1])


def _holds(value: Any) -> bool:
    """A verdict, or one for each element, as `theta > 0` gives."""
    if value is None:
        raise InputError("it should be True or False, not None")
    return bool(value if isinstance(value, bool | np.bool_) else np.all(value))


def _shaped(value: Any, shape: tuple[int, ...]) -> Matrix:
    array = real(value)
    if array.size != math.prod(shape):
        wanted = f"shape {shape}" if shape else "one number"
        raise InputError(f"it has shape {array.shape}, but should be {wanted}")
    return array.reshape(shape)


def _is_from_r(function: object) -> bool:
    return getattr(function, "__module__", None) == "rpytools.call"


def _adapted_from_r(function: Callable[..., Any], returns_numbers: bool) -> Callable[..., Any]:
    """An R function that reaches us through reticulate, made to behave as one in Python would.

    R's conventions differ from NumPy's in three ways that matter here. A vector is not an array
    with one axis, an error has no type that could mean "outside the domain", and there is `NA`.
    """

    def call(theta: Any, *args: Any) -> Any:
        try:
            value = function(_with_r_vectors(theta), *args)
        except Exception as error:
            raise _RError(error) from None
        # reticulate turns a bare NA, which is of R's logical type, into True.
        return math.nan if returns_numbers and value is True else value

    return call


class _RError(ValueError):
    """An error in R. Once the function has worked, it is taken to mean that θ is out of bounds."""


def _with_r_vectors(value: Any) -> Any:
    """A list becomes a plain vector in R. R would refuse to recycle an array with one axis."""
    if isinstance(value, dict):
        return {key: _with_r_vectors(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_with_r_vectors(each) for each in value]
    return value.tolist() if np.ndim(value) <= 1 else value
