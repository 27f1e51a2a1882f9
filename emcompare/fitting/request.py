"""What the user asked `fit` to do."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from emcompare.config.data_source import Source
from emcompare.config.recipes import Recipe, blaming
from emcompare.config.schema import MOST_RUNS
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, located
from emcompare.foundation.settings import (
    Count,
    Fraction,
    Settings,
    Whole,
    as_plain,
    keyword_options,
)
from emcompare.registry import MODELS


class Numbers(Settings):
    """The numerical arguments of `fit`, which are checked before the data are read."""

    starts: Annotated[Count, Field(le=MOST_RUNS)] | None
    seed: Whole
    level: Fraction


@dataclass(frozen=True)
class Request:
    """The arguments of `fit`, with the data read and the values made plain."""

    source: Source
    dataset: Mapping[str, Any]
    """How a config names these data."""
    model: Any
    options: Mapping[str, Any]
    start: Any
    algorithm: str | Mapping[str, Any] | None
    errors: str | Mapping[str, Any] | bool | None
    starts: int | None
    seed: int
    level: float

    @property
    def data(self) -> Dataset:
        return self.source.samples[0]

    @property
    def random_starts(self) -> int:
        """How many of the starts that the user asked for are random."""
        return (self.starts or 1) - 1

    @property
    def error_method(self) -> str | Mapping[str, Any] | None:
        """The method of standard errors that the user named, if any."""
        return None if isinstance(self.errors, bool) else self.errors

    @property
    def errors_wanted(self) -> bool | None:
        """None if the user did not say, so that they are wanted unless they cost too much."""
        return None if self.errors is None else bool(self.errors)


def _load_model(model: Any) -> Any:
    """The class or function that a name stands for."""
    return Recipe.of(model, {}, Path()).load(MODELS)


def has_option(model: Any, name: str) -> bool:
    found = _load_model(model)
    return callable(found) and name in inspect.signature(found).parameters


def has_errors_option(model: Any) -> bool:
    """A model that never has standard errors is free to use the word `errors` for an option."""
    return bool(getattr(_load_model(model), "why_no_errors", None)) and has_option(model, "errors")


# Recognise a request for several numbers of components or factors, such as `1:4`.

_COUNTING_OPTIONS = ("components", "factors")
_MOST_CANDIDATES = 1000
"""No built-in model takes more components than this, so a longer range is a slip."""
_NUMBER_OR_RANGE = re.compile(r"\s*(\d+)\s*(?::\s*(\d+)\s*)?")


class Candidates(NamedTuple):
    """An option of a model, and the values among which to choose."""

    option: str
    numbers: list[int]


def find_candidates(model: Any, options: Mapping[str, Any]) -> Candidates | None:
    """The numbers to compare, if `components` or `factors` was given several.

    A list or a text keeps its own meaning wherever the option's annotation accepts it, or there is
    no annotation. The command line's `-k 1:4` has no other meaning, and arrives as `Candidates`.
    """
    found = []
    for option in _COUNTING_OPTIONS:
        if isinstance(given := options.get(option), Candidates):
            found.append(given)
        elif given is not None and type(given) is not int and _takes_one_number(model, option):
            with located(option):
                numbers = read_numbers(given)
            if numbers and not _accepts(model, option, as_plain(given)):
                found.append(Candidates(option, numbers))
    if len(found) > 1:
        raise InputError("give several numbers for `components` or for `factors`, but not for both")
    return found[0] if found else None


def read_numbers(given: object) -> list[int] | None:
    """The distinct whole numbers in a list, a range or a text like `1:3,6`, in rising order.

    A range in a text includes both of its ends. None means that `given` is something else.
    """
    parts: list[Sequence[int]] = []
    if isinstance(given, str) and not given.strip().isdigit():
        for text in given.split(","):
            if not (match := _NUMBER_OR_RANGE.fullmatch(text)):
                return None
            first, last = int(match[1]), int(match[2] or match[1])
            if last < first:
                raise InputError(f"the range {first}:{last} is empty; write {last}:{first}")
            parts.append(range(first, last + 1))
    elif isinstance(given, range):
        parts.append(given)
    elif isinstance(values := as_plain(given), list) and all(type(n) is int for n in values):
        parts.append(values)
    else:
        return None
    numbers = {number for part in parts for number in part[: _MOST_CANDIDATES + 1]}
    if not 1 <= len(numbers) <= _MOST_CANDIDATES:
        raise InputError(f"give between 1 and {_MOST_CANDIDATES:,} numbers to compare")
    return sorted(numbers)


def _takes_one_number(model: Any, option: str) -> bool:
    """Whether the option is annotated as a count. An option with no annotation takes anything."""
    takes_a_number = any(_accepts(model, option, number) for number in (1, 2, 3))
    return takes_a_number and not _accepts(model, option, object())


def _accepts(model: Any, option: str, value: object) -> bool:
    """Whether the annotation in the model's constructor allows this value for the option."""
    if not inspect.isclass(found := _load_model(model)):
        return False
    with blaming(found.__name__):  # A user's annotation may be one that cannot be checked.
        if (field := keyword_options(found.__init__).model_fields.get(option)) is None:
            return False
        annotation: Any = Annotated[field.annotation, None, *field.metadata]
        adapter = TypeAdapter(annotation)
    try:
        adapter.validate_python(value, strict=True)
    except ValidationError:
        return False
    return True
