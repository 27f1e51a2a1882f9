"""Recognise a request for several numbers of components or factors, such as `1:4`."""

import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from emcompare.config.recipes import blaming
from emcompare.errors import InputError, located
from emcompare.fitting.request import load_model
from emcompare.foundation.settings import as_plain, keyword_options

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
    if not inspect.isclass(found := load_model(model)):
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
