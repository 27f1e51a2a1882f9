"""Models and methods as plain descriptions, from which any process can build them.

The methods that a config lists are also paired here with what its model can do.
"""

import inspect
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from emcompare.config.cases import combinations
from emcompare.config.schema import Tags
from emcompare.datasets.dataset import Dataset
from emcompare.errors import Infeasible, InputError, describe_failure, located, unknown
from emcompare.foundation.arrays import Vector
from emcompare.foundation.named_files import user_file
from emcompare.foundation.settings import keyword_options, parse, parse_keywords
from emcompare.models.base import Model, structure_of
from emcompare.models.internal import InternalModel, why_infeasible
from emcompare.models.shared.origin import start_origin
from emcompare.parameters.blocks import ROUNDED_WEIGHT
from emcompare.registry import MODELS, Registry
from emcompare.solving.problem import Problem
from emcompare.solving.stepper import Method
from emcompare.user_code.form import Form
from emcompare.user_code.functions import FunctionModel
from emcompare.user_code.model import UserModel, rehearse
from emcompare.user_code.numbers import real

M = TypeVar("M", bound=Method)

COMPANIONS = ("loglik", "score", "feasible")
"""The options of a plain map that name further functions."""


@dataclass(frozen=True)
class Recipe:
    """A registered name or `file.py:Name` (from Python, the class itself), and its options."""

    source: Any
    options: Mapping[str, Any]
    example: Any = None
    """For a plain function, a start, since nothing else tells the form of θ."""

    @classmethod
    def of(
        cls, name: Any, options: Mapping[str, Any], folder: Path, example: Any = None
    ) -> "Recipe":
        """The recipe for a name in a config that lies in `folder`."""
        moved = {key: rooted(options[key], folder) for key in COMPANIONS if key in options}
        return cls(rooted(name, folder), {**options, **moved}, example)

    @property
    def name(self) -> str:
        """What results call it. A user's file appears without its folder."""
        if not isinstance(self.source, str):
            return getattr(self.source, "__name__", "function")
        return Path(self.source).name if user_file(self.source) else self.source

    @property
    def sources(self) -> list[Any]:
        """The names or objects of all its code: its own, and that of a map's companions."""
        return [self.source, *(self.options[key] for key in COMPANIONS if key in self.options)]

    def built_in(self, registry: Registry) -> bool:
        return isinstance(self.source, str) and self.source in registry.built_in

    def load(self, registry: Registry) -> Any:
        return registry.load(self.source) if isinstance(self.source, str) else self.source

    def method(self, registry: Registry, base: type[M]) -> M:
        found = self.load(registry)
        _require_subclass(self.name, found, base)
        if is_dataclass(found) or found.__init__ is not base.__init__:
            raise InputError(
                f"{self.name} should have neither @dataclass nor __init__: annotate its options in "
                "the class, and keep its state in local variables"
            )
        if isinstance(found.needs, str):
            raise InputError(f"{self.name}: `needs` should be a tuple, as in ({found.needs!r},)")
        return parse(found, self.options)

    def model(self, data: Dataset) -> InternalModel[Any]:
        return data.given_to(self._model)

    def _model(self, data: Dataset) -> InternalModel[Any]:
        found = self.load(MODELS)
        if callable(found) and not inspect.isclass(found):
            return self._function_model(found, data)
        _require_subclass(self.name, found, Model)
        with blaming(self.name):
            if (
                "prior" in self.options
                and "prior" not in keyword_options(found.__init__).model_fields
            ):
                raise InputError(f"the {self.name} model takes no prior")
            model = found(data, **parse_keywords(found.__init__, self.options))
            return model if self.built_in(MODELS) else UserModel(model, data)

    def try_out(self, model: InternalModel[Any], theta: Vector) -> None:
        """Call a user's methods once, so that a mistake in one is refused before any run."""
        if not self.built_in(MODELS):
            with located("model"), blaming(self.name), np.errstate(all="ignore"):
                rehearse(model, theta)

    def _function_model(self, function: Any, data: Dataset) -> FunctionModel:
        """A map `f(theta)` or `f(theta, data)`, with any further arguments as its options."""
        own = list(inspect.signature(function).parameters)[2:]
        if strays := self.options.keys() - {*own, *COMPANIONS, "constraints"}:
            raise InputError(unknown("key", min(strays), [*own, *COMPANIONS, "constraints"]))
        about = {key: value for key, value in self.options.items() if key not in own}
        functions = {"update": function}
        for key in about.keys() - {"constraints"}:
            with located(key):
                functions[key] = self._companion(about[key])
        if self.example is None:
            raise InputError("a plain function has no default start; give one, as `start: [1, 2]`")
        with located("start"):
            form = Form(self.example, about.get("constraints"))
        return FunctionModel({k: self._bound(f, data) for k, f in functions.items()}, form, data)

    def _companion(self, name: Any) -> Any:
        """A function, or its name: as `file.py:name`, or bare if it is in the map's own file.

        True is passed on, and means that the map itself returns this value too.
        """
        if isinstance(name, bool):
            return name
        if isinstance(name, str) and not user_file(name) and user_file(str(self.source)):
            name = f"{user_file(self.source)}:{name}"
        found = MODELS.load(name) if isinstance(name, str) and user_file(name) else name
        if not callable(found):
            raise InputError(f"should name a function, as file.py:name, not {name!r}")
        return found

    def _bound(self, function: Any, data: Dataset) -> Any:
        if isinstance(function, bool):
            return function
        names = list(inspect.signature(function).parameters)
        options = {key: value for key, value in self.options.items() if key in names[2:]}
        return partial(function, **dict.fromkeys(names[1:2], data), **options)


def rooted(name: Any, folder: Path) -> Any:
    """A name of the form `file.py:Name` with its whole path. Any other is returned as it is."""
    if isinstance(name, str) and (file := user_file(name)):
        return f"{(folder / file.expanduser()).resolve()}:{name.rpartition(':')[2]}"
    return name


def first_start(model: InternalModel[Any], given: Any) -> Vector:
    """θ from the key or the argument `start`. None gives the model's default."""
    with located("start"):
        return make_start(model, from_origin(model, given))


def random_starts(model: InternalModel[Any], count: int, seed: int, replicate: int) -> list[Vector]:
    if "random_start" not in model.capabilities:
        raise InputError("starts: the model has no `random_start`, so list the starts")
    # The third word keeps these streams apart from the one that simulated the data.
    seeds = ([seed, replicate, 1 + index] for index in range(count))
    with blaming("random_start"):
        drawn = [model.random_start(np.random.default_rng(each)) for each in seeds]
    return make_starts(model, drawn)


def from_origin(model: InternalModel[Any], start: Any) -> Any:
    """A start written as a list is on the data's scale, while θ may have an origin of its own."""
    origin = start_origin(model)
    if np.any(origin) and isinstance(start, list) and real(start).shape == np.shape(origin):
        return real(start) - origin
    return start


def make_starts(model: InternalModel[Any], given: Sequence[Any]) -> list[Vector]:
    starts = []
    for index, each in enumerate(given):
        with located(f"starts[{index}]"):
            starts.append(make_start(model, each))
    return starts


def make_start(model: InternalModel[Any], given: Any) -> Vector:
    """θ from the options of a model's `start`, or from its values, once it is known to work."""
    name = "a function" if isinstance(model, FunctionModel) else _class_of(model).__name__
    with blaming(name), np.errstate(all="ignore"):
        if isinstance(model, FunctionModel):
            theta = model.form.flatten(given, ROUNDED_WEIGHT)
        else:
            theta = _read_start(model, given)
        point = Problem(model).at(theta)
        if not point.feasible:
            raise InputError(f"it is infeasible: {why_infeasible(model, theta)}")
        if "loglik" in model.capabilities and not np.isfinite(model.loglik(theta, point.stats)):
            raise InputError("it is infeasible: the log-likelihood is not finite there")
    return theta


def _class_of(model: InternalModel[Any]) -> type[Model[Any]]:
    return type(model.wrapped if isinstance(model, UserModel) else model)


def _read_start(model: InternalModel[Any], given: Any) -> Vector:
    if given is None or isinstance(given, Mapping):
        keys = keyword_options(_class_of(model).start).model_fields
        if given and "name" in given and "name" not in keys:
            wanted = f"a mapping of {', '.join(keys)}" if keys else "a list of numbers"
            raise InputError(f"this model has no start called {given['name']!r}; give {wanted}")
        given = model.start(**parse_keywords(_class_of(model).start, given or {}))
    theta, structure = np.array(real(given), ndmin=1), structure_of(model)
    if theta.ndim > 1:
        raise InputError(f"should be a flat vector, not of shape {theta.shape}")
    if len(theta) != (size := structure.size if structure else len(model.parameters)):
        names = ", ".join(model.parameters[:20])
        raise InputError(f"should have {size} values ({names}), not {theta.size}")
    return theta


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report an exception in a model's own code as bad input, with the line that raised it."""
    try:
        yield
    except InputError:
        raise
    except Infeasible as error:
        raise InputError(f"it is infeasible: {error}") from error
    except Exception as error:
        raise InputError(f"{name} failed with {describe_failure(error)}") from error


def _require_subclass(name: str, found: Any, base: type) -> None:
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise InputError(f"{name} should be a subclass of {base.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{name} must define {', '.join(missing)}")


@dataclass(frozen=True)
class Entry(Generic[M]):
    """One item of `algorithms` or `standard_errors`."""

    recipe: Recipe
    method: M
    label: str
    band: float = 0.0
    varied: dict[str, Any] = field(default_factory=dict)
    """The options that the item's `grid` set."""


@dataclass(frozen=True)
class Pairing:
    """Matches the methods that a config lists with what its model can do."""

    model: str
    capabilities: frozenset[str]
    folder: Path
    skipped: dict[str, str] = field(default_factory=dict)
    """What `all` left out, and why."""

    def entries(
        self, key: str, given: list[dict[str, Any]], registry: Registry, base: type[M]
    ) -> list[Entry[M]]:
        found: list[Entry[M]] = []
        for index, choice in enumerate(given):
            with located(f"{key}[{index}]"):
                everything = choice["name"] == "all"
                for name in registry.names if everything else [choice["name"]]:
                    for entry in entries_of(choice | {"name": name}, self.folder, registry, base):
                        if not (reason := self.objection(entry)):
                            found.append(entry)
                        elif everything:
                            self.skipped[name] = reason
                        else:
                            raise InputError(f"{entry.recipe.name} {reason}")
        return told_apart(found)

    def objection(self, entry: Entry[M]) -> str | None:
        if lacking := entry.method.lacking(self.capabilities):
            return f"needs {' and '.join(lacking)}, which the {self.model} model lacks"
        return None


def entries_of(
    choice: dict[str, Any], folder: Path, registry: Registry, base: type[M]
) -> list[Entry[M]]:
    """The method that one item names, or with a `grid`, one for each combination of options."""
    tags = parse(Tags, {key: choice[key] for key in Tags.model_fields if key in choice})
    fixed = {key: value for key, value in choice.items() if key not in Tags.model_fields}
    own = getattr(Recipe.of(tags.name, {}, folder).load(registry), "model_fields", fixed)
    sweep: list[dict[str, Any]] = [{}]
    if "grid" in fixed and "grid" not in own:  # A user's method may have an option of that name.
        sweep = combinations({"grid": fixed.pop("grid")}, "combinations of options")
    entries = []
    for varied in sweep:
        options = fixed | varied
        if strays := [key for key in options if key not in own]:
            tagging = [] if strays[0] in varied else ["label", "band", "grid"]
            raise InputError(unknown("key", strays[0], [*own, *tagging]))
        recipe = Recipe.of(tags.name, options, folder)
        method = recipe.method(registry, base)
        title = tags.label or method.title or type(method).__name__
        shown = varied if tags.label else options
        words = ", ".join(f"{key} {str(value).lower()}" for key, value in shown.items())
        label = f"{title} ({words})" if words else title
        entries.append(Entry(recipe, method, label, tags.band, varied))
    return entries


def told_apart(entries: list[Entry[M]], in_use: Iterable[str] = ()) -> list[Entry[M]]:
    """Number any repeated label, since results are looked up by label."""
    taken = Counter(set(in_use))
    distinct = []
    for entry in entries:
        label = entry.label
        while taken[label]:
            taken[entry.label] += 1
            label = f"{entry.label} #{taken[entry.label]}"
        taken[label] += 1
        distinct.append(replace(entry, label=label))
    return distinct
