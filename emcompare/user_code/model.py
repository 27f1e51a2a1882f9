"""The adapter between a user's `Model` and the rest of the package.

It reads only the members that docs/own-model.md describes, and never changes the user's object. So
every other name is free for the user's own attributes. It gives each method its own copy of θ and
checks the shape of the result, so that a mistake is named where it happens.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.foundation.information import Structured
from emcompare.models.base import Model, defined_capabilities, overrides, structure_of
from emcompare.models.internal import InternalModel
from emcompare.user_code.numbers import PrecisionGauge, real

_AXES = {
    **dict.fromkeys(("loglik", "log_prior"), 0),
    **dict.fromkeys(("m_step", "px_step", "cm_step", "score", "q_score", "canonical", "report"), 1),
    **{f"{kind}_information": 2 for kind in ("complete", "q", "observed", "fisher")},
    **dict.fromkeys(("e_step", "feasible", "mc_e_step", "row_scores", "latent_columns"), None),
    **dict.fromkeys(("degeneracy", "why_spurious", "batch_statistics", "batch_m_step"), None),
}
"""The methods that take θ, and how many axes the result of each has, if it is numeric."""


class UserModel(InternalModel[Any]):
    """Presents the user's model, `wrapped`, which was built on `data`."""

    map_is_verified = domain_is_known = False

    def __init__(self, wrapped: Model[Any], data: Dataset) -> None:
        self.wrapped = wrapped
        # A constructor need not call `Model.__init__`, and may keep anything under this name.
        own_data = vars(wrapped).setdefault("data", data)
        super().__init__(own_data if isinstance(own_data, Dataset) else data)
        self._gauges = {name: PrecisionGauge() for name in ("m_step", "loglik", "score")}
        self._take_names()
        self._take_settings()
        self._take_methods()

    def __getattr__(self, name: str) -> Any:
        """A user's algorithm may call the methods that the same user added to the model."""
        if name in ("wrapped", "structure"):
            raise AttributeError(name)
        return getattr(self.wrapped, name)

    @property
    def capabilities(self) -> frozenset[str]:
        return defined_capabilities(type(self.wrapped))

    def defines(self, method: str) -> bool:
        return self._own_method(method) is not None

    def start(self, **options: Any) -> Vector:
        return self.wrapped.start(**options)

    def random_start(self, rng: np.random.Generator) -> Vector:
        return np.array(real(self.wrapped.random_start(rng), "random_start"), ndmin=1)

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        if method := self._own_method("nearby_starts"):
            for start in method(theta.copy(), rng):
                yield np.array(real(start, "nearby_starts"), ndmin=1)

    def resample(self, rng: np.random.Generator) -> Dataset:
        return (self._own_method("resample") or self.data.resample)(rng)

    def _take_names(self) -> None:
        if structure := structure_of(self.wrapped):
            self.structure = structure
        self.parameters = self._list_of_names("parameters")
        if not len(self.parameters):
            raise InputError(
                f"{type(self.wrapped).__name__} must name its parameters, as in "
                "`parameters = ['a', 'b']`"
            )
        self.reported = self._list_of_names("reported")
        self.reported_constraints = self.wrapped.reported_constraints

    def _take_settings(self) -> None:
        """Some of these names are common words, so a value of another kind is left alone."""
        wrapped = self.wrapped
        notes = [wrapped.notes] if isinstance(wrapped.notes, str) else wrapped.notes or []
        if not hasattr(notes, "__iter__"):
            raise self._misused("notes", "a list of sentences")
        self.notes = list(notes)
        self.multimodal, self.cm_blocks = wrapped.multimodal, wrapped.cm_blocks
        if self._own_method("log_prior"):
            self.prior = wrapped.prior
        if isinstance(count := self._own_value("observations"), Real):
            self.observations = float(count)
        if isinstance(count := self._own_value("batch_units"), Integral):
            self.batch_units = int(count)
        if isinstance(count := self._own_value("dimension"), Integral) and count != self.dimension:
            if type(wrapped).dimension is Model.dimension:  # It was assigned in the constructor.
                self.notes.append(
                    f"AIC and BIC count {count} free parameters, not {self.dimension}, because the "
                    "model sets `dimension`. If that attribute means something else, rename it."
                )
            self.dimension = int(count)

    def _take_methods(self) -> None:
        for name in ("start", "random_start", "nearby_starts", "resample"):
            self._own_method(name)
        for name, axes in _AXES.items():
            if method := self._own_method(name):
                setattr(self, name, self._checked(name, method, axes))

    def _own_method(self, name: str) -> Callable[..., Any] | None:
        """The user's version of a method. A value that merely shares its name is not one."""
        found = getattr(self.wrapped, name)
        defined = overrides(type(self.wrapped), name)
        if defined and not callable(found):
            raise self._misused(name, "a method, but an attribute of that name hides it")
        return found if callable(found) and (defined or name in vars(self.wrapped)) else None

    def _own_value(self, name: str) -> Any:
        """The user's value of a member that has a computed default, or None if it has none."""
        inherited = getattr(type(self.wrapped), name) is getattr(Model, name)
        return vars(self.wrapped).get(name) if inherited else getattr(self.wrapped, name)

    def _list_of_names(self, member: str) -> Sequence[str]:
        names = getattr(self.wrapped, member)
        if isinstance(names, str) or not hasattr(names, "__len__"):
            raise self._misused(member, "a list of distinct names")
        if len(set(map(str, names))) < len(names):
            raise self._misused(member, "a list of distinct names")
        return list(names)

    def _misused(self, member: str, meaning: str) -> InputError:
        return InputError(
            f"{type(self.wrapped).__name__}: the name `{member}` is reserved for {meaning}. "
            f"Here it holds {getattr(self.wrapped, member)!r:.80}; if that means something else, "
            "give it another name"
        )

    def _checked(
        self, name: str, method: Callable[..., Any], axes: int | None
    ) -> Callable[..., Any]:
        gauge = self._gauges.get(name)

        def call(theta: Vector, *rest: Any) -> Any:
            value = method(theta.copy(), *rest)
            if axes is None or isinstance(value, Structured):
                return value
            shape = (len(self.reported) if name == "report" else len(theta),) * axes
            if np.iscomplexobj(value) and np.imag(value).any():
                raise InputError(f"`{name}` returned complex numbers")
            array = np.array(np.real(value), dtype=float)
            if value is None or array.size != math.prod(shape):
                got = "None" if value is None else f"shape {array.shape}"
                hint = ", one for each name in `reported`" if name == "report" else ""
                wanted = f"shape {shape}{hint}" if axes else "a number"
                raise InputError(f"`{name}` returned {got}, but should return {wanted}")
            if gauge and gauge.undecided:
                gauge.see([value])
                self.map_precision = self._gauges["m_step"].precision
                self.precision = max(each.precision for each in self._gauges.values())
            return array.reshape(shape) if axes else array.item()

        return call


def rehearse(model: InternalModel[Any], theta: Vector) -> None:
    """Call the cheap methods once, so that a mistake in one shows before anything runs."""
    if (count := len(model.report(model.canonical(theta)))) != len(model.reported):
        raise InputError(
            f"`report` returned {count} values, but should return one for each of the "
            f"{len(model.reported)} names in `reported`"
        )
    stats = model.e_step(theta)
    for name in sorted({"m_step", "score", "q_information"} & model.capabilities):
        getattr(model, name)(theta, stats)
