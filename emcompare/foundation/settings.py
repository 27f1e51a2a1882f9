"""Typed options: how they are declared, checked, and refused in the user's terms."""

import inspect
import os
import re
import reprlib
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import ErrorDetails

from emcompare.errors import InputError, unknown

_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LARGEST_EXACT_INTEGER = 2**53


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


Name = Annotated[str, BeforeValidator(_as_text)]
"""The name of a column, a level or a run. YAML reads `2020` as a number; here it is text."""

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Share = Annotated[float, Field(ge=0, lt=1)]
AtLeastOne = Annotated[float, Field(ge=1)]
Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]


class Settings(BaseModel):
    """Frozen, strictly typed options. The docstring under a field is its documentation."""

    model_config = ConfigDict(
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
        protected_namespaces=(),
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return given


S = TypeVar("S", bound=BaseModel)


def parse(schema: type[S], given: object) -> S:
    """Build `schema` from plain data, or raise an InputError that names the key at fault.

    A whole float such as 500.0 or 1e5 is accepted as an integer, since R has no other kind.
    """
    try:
        return schema.model_validate(given)
    except pydantic.ValidationError as error:
        faults = error.errors(include_url=False)
        # Of the readings of a union, the one that got furthest is the one the user meant.
        rivals = [fault for fault in faults if fault["loc"][:1] == faults[0]["loc"][:1]]
        fault = max(rivals, key=lambda fault: (len(fault["loc"]), fault["type"] == "value_error"))
        if _wants_a_whole_number(schema, given, fault):
            if (value := fault["input"]).is_integer() and abs(value) <= _LARGEST_EXACT_INTEGER:
                return parse(schema, _replaced(given, value, int(value)))
            fault["type"] = "int_type"
        raise InputError(_explain(fault, given)) from None


@cache
def keyword_options(function: Callable[..., Any]) -> type[Settings]:
    """The settings that mirror the keyword options of a function or a constructor.

    The first argument (`self`, or a simulator's generator) and a model's data are not options.
    """
    skipped = 2 if function.__name__ == "__init__" else 1
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {
        each.name: (hints.get(each.name, Any), ... if each.default is each.empty else each.default)
        for each in list(inspect.signature(function).parameters.values())[skipped:]
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    return pydantic.create_model("Options", __base__=Settings, **fields)


def parse_keywords(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Check `given` against the signature of `function`, and return its keyword arguments.

    Where a list is wanted, a lone name or number stands for a list of one.
    """
    schema = keyword_options(function)
    try:
        return dict(schema.model_validate(given))
    except pydantic.ValidationError as error:
        lone = [fault["loc"] for fault in error.errors() if fault["type"] == "list_type"]
    return dict(parse(schema, reduce(_as_list_of_one, lone, given)))


def as_plain(value: Any) -> Any:
    """Python's tuples, arrays and paths as the lists, numbers and text that YAML would give."""
    if isinstance(value, Mapping):
        return {key: as_plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") and not callable(value) else value


def as_json(settings: BaseModel, **keywords: Any) -> dict[str, Any]:
    """Settings as they are saved. A class or a function appears by its name."""
    return settings.model_dump(
        mode="json", fallback=lambda each: getattr(each, "__name__", repr(each)), **keywords
    )


def choices(annotation: object) -> list[str]:
    """The words that a `Literal` annotation allows, also inside a union."""
    if isinstance(annotation, str):
        return [annotation]
    return [word for part in get_args(annotation) for word in choices(part)]


def _explain(fault: ErrorDetails, given: object) -> str:
    path, value = _key_path(fault, given), fault["input"]
    match fault["type"]:
        case "missing":
            return f"{path} is required"
        case "value_error":
            reason = str(fault["ctx"]["error"])
        case "literal_error" if isinstance(value, str):
            reason = unknown("value", value, fault["ctx"]["expected"].split("'")[1::2])
        case "model_type" | "dict_type":
            reason = f"should be a mapping of keys to values, not {reprlib.repr(value)}"
        case "bool_type":
            reason = f"should be true or false, not {reprlib.repr(value)}"
        case "int_type" | "float_type" if isinstance(value, str) and _NUMERAL.fullmatch(value):
            reason = f"should be a valid number, not the text {value!r}; remove the quotes"
        case "int_type":
            reason = f"should be a whole number, not {reprlib.repr(value)}"
        case "too_short" if not value:
            reason = "should not be empty"
        case _:
            reason = f"{fault['msg'].removeprefix('Input ')}, not {reprlib.repr(value)}"
    return f"{path}: {reason}" if path else reason


def _wants_a_whole_number(schema: type[BaseModel], given: object, fault: ErrorDetails) -> bool:
    """Whether a float was refused where an integer would do, if only as a shorthand."""
    if not (isinstance(fault["input"], float) and fault["type"].endswith("_type")):
        return False
    try:
        schema.model_validate(_replaced(given, fault["input"], 1))
    except pydantic.ValidationError as error:
        return all(each["loc"] != fault["loc"] for each in error.errors())
    return True


def _replaced(given: object, old: object, new: object) -> object:
    """A copy of nested mappings and lists, with `new` in place of the very object `old`."""
    if isinstance(given, Mapping):
        return {key: _replaced(each, old, new) for key, each in given.items()}
    if isinstance(given, list):
        return [_replaced(each, old, new) for each in given]
    return new if given is old else given


def _as_list_of_one(given: Any, location: tuple[int | str, ...]) -> Any:
    """A copy of nested mappings, with a list around the lone value at pydantic's `location`.

    The items of a list are left alone: `[a, b]` may be a slip for `[[a, b]]` or for `[[a], [b]]`.
    """
    if isinstance(given, Mapping):
        for place, step in enumerate(location):
            if step in given:
                return {**given, step: _as_list_of_one(given[step], location[place + 1 :])}
    return [given] if type(given) in (str, int, float) else given


def _key_path(fault: ErrorDetails, given: Any) -> str:
    """Follow pydantic's location through the input, leaving out its tags for union members."""
    path = ""
    for step in fault["loc"]:
        if isinstance(given, Mapping) and step in given:
            path, given = f"{path}.{step}", given[step]
        elif isinstance(given, list) and isinstance(step, int):
            path, given = f"{path}[{step}]", given[step]
    if fault["type"] == "missing":
        path += f".{fault['loc'][-1]}"
    return path.removeprefix(".")
