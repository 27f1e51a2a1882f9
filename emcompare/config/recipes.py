"""Models and methods as plain descriptions, from which any process can build them."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, describe_failure, unknown
from emcompare.foundation.arrays import Vector
from emcompare.foundation.settings import keyword_options, parse, parse_keywords
from emcompare.foundation.user_files import user_file
from emcompare.models.base import Model
from emcompare.models.function import FunctionModel
from emcompare.models.shared.guard import guard
from emcompare.registry import MODELS, Registry
from emcompare.solving.problem import Problem
from emcompare.solving.stepper import Method

M = TypeVar("M", bound=Method)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A registered name or `file.py:Name` (from Python, the class itself), and its options."""

    source: Any
    options: Mapping[str, Any]

    @classmethod
    def of(cls, name: Any, options: Mapping[str, Any], folder: Path) -> "Recipe":
        """The recipe for a name in a config that lies in `folder`."""
        if isinstance(name, str) and (file := user_file(name)):
            name = f"{(folder / file.expanduser()).resolve()}:{name.rpartition(':')[2]}"
        return cls(name, options)

    @property
    def name(self) -> str:
        """What results call it. A user's file appears without its folder."""
        if not isinstance(self.source, str):
            return getattr(self.source, "__name__", "function")
        return Path(self.source).name if user_file(self.source) else self.source

    def built_in(self, registry: Registry) -> bool:
        return isinstance(self.source, str) and self.source in registry.built_in

    def load(self, registry: Registry) -> Any:
        return registry.load(self.source) if isinstance(self.source, str) else self.source

    def method(self, registry: Registry, base: type[M]) -> M:
        found = self.load(registry)
        _require_subclass(self.name, found, base)
        if dataclasses.is_dataclass(found) or found.__init__ is not base.__init__:
            raise InputError(
                f"{self.name} should have neither @dataclass nor __init__: annotate its options in "
                "the class, and keep its state in local variables"
            )
        if isinstance(found.needs, str):
            raise InputError(f"{self.name}: `needs` should be a tuple, as in ({found.needs!r},)")
        return parse(found, self.options)

    def model(self, data: Dataset, size: int = 0) -> Model[Any]:
        """The model on these data. Only a plain function needs to be told the `size` of θ."""
        found = self.load(MODELS)
        if callable(found) and not inspect.isclass(found):
            return self._function_model(found, data, size)
        _require_subclass(self.name, found, Model)
        with blaming(self.name):
            if (
                "prior" in self.options
                and "prior" not in keyword_options(found.__init__).model_fields
            ):
                raise InputError(f"the {self.name} model takes no prior")
            model: Model[Any] = found(data, **parse_keywords(found.__init__, self.options))
        if not hasattr(model, "data"):
            model.data = data
        if not len(getattr(model, "parameters", ())):
            raise InputError(
                f"{self.name} must name its parameters, as in `parameters = ['a', 'b']`"
            )
        if not self.built_in(MODELS):
            guard(model)
        return model

    def _function_model(self, function: Any, data: Dataset, size: int) -> FunctionModel:
        """A map `f(theta)` or `f(theta, data)`, with any further arguments as its options."""
        names = list(inspect.signature(function).parameters)
        if strays := [key for key in self.options if key not in names[2:]]:
            raise InputError(unknown("key", strays[0], names[2:]))
        bound = {names[1]: data} if len(names) > 1 else {}
        return FunctionModel({"m_step": partial(function, **bound, **self.options)}, data, size)


def make_start(model: Model[Any], given: Any) -> Vector:
    """θ from the options of a model's `start`, or from its values, once it is known to work."""
    with blaming(type(model).__name__), np.errstate(all="ignore"):
        if given is None or isinstance(given, Mapping):
            keys = keyword_options(type(model).start).model_fields
            if given and "name" in given and "name" not in keys:
                wanted = f"a mapping of {', '.join(keys)}" if keys else "a list of numbers"
                raise InputError(f"this model has no start called {given['name']!r}; give {wanted}")
            given = model.start(**parse_keywords(type(model).start, given or {}))
        theta = np.array(given, dtype=float, ndmin=1)
        if theta.ndim > 1:
            raise InputError(f"should be a flat vector, not of shape {theta.shape}")
        if isinstance(model, FunctionModel):
            model.resize(theta.size)
        if theta.shape != (len(model.parameters),):
            raise InputError(
                f"should have {len(model.parameters)} values ({', '.join(model.parameters[:20])}), "
                f"not {theta.size}"
            )
        point = Problem(model).at(theta)
        if not point.feasible:
            raise InputError("it is infeasible: outside the model's domain")
        if "loglik" in model.capabilities and not np.isfinite(model.loglik(theta, point.stats)):
            raise InputError("it is infeasible: the log-likelihood is not finite there")
    return theta


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report an exception in a model's own code as bad input, with the line that raised it."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} failed with {describe_failure(error)}") from error


def _require_subclass(name: str, found: Any, base: type) -> None:
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise InputError(f"{name} should be a subclass of {base.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{name} must define {', '.join(missing)}")
