"""What each kind of container that a user may give as θ needs, beyond being read as arrays.

A lone number or a named tuple must behave as a vector too. A dataclass may hold settings beside its
parameters. A pandas Series or DataFrame is read by its labels, so that its order does not matter.
"""

import dataclasses
import re
from collections.abc import Container
from enum import Enum
from numbers import Integral
from typing import Any

import numpy as np

from emcompare.errors import InputError


class LoneNumber(np.ndarray[Any, Any]):
    """A θ that is one number. It is a vector of one element that also serves as a float."""

    def __float__(self) -> float:
        return float(self.item())

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __format__(self, style: str) -> str:
        return format(float(self), style) if style else str(self)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return array.view(LoneNumber) if array.shape == (1,) else array[()]


class Record(np.ndarray[Any, Any]):
    """A θ that is a named tuple of numbers. It is a vector whose elements have those names too."""

    fields: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in self.fields:
            raise AttributeError(name)
        return self[self.fields.index(name)]

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return np.asarray(array)[()]


def parameter_fields(instance: Any) -> list[str]:
    """The fields of a dataclass, less those that are derived and those that are settings."""
    return [
        field.name
        for field in dataclasses.fields(instance)
        if field.init and not _is_setting(getattr(instance, field.name), field.type)
    ]


def _is_setting(value: Any, annotation: Any) -> bool:
    """Text, a switch, a function or a count. In `mean: float = 0`, the 0 is not a count."""
    if isinstance(value, Integral) and not isinstance(value, bool | Enum):
        words = re.findall(r"\w+", str(annotation))
        return "int" in words and "float" not in words
    if isinstance(value, list | tuple) and value:
        return all(isinstance(each, str) for each in value)
    return isinstance(value, str | bool | Enum | None) or callable(value)


def require_same_settings(example: Any, value: Any, parameters: Container[str]) -> None:
    """A parameter that was annotated as an int by mistake would silently stay at its start."""
    for field in dataclasses.fields(example):
        if field.init and field.name not in parameters:
            old, new = getattr(example, field.name), getattr(value, field.name, None)
            if isinstance(new, float | np.floating) and new != old:
                raise InputError(
                    f"{field.name} has changed from {old!r} to {new:.6g}, but was taken to be a "
                    "fixed setting. If it is a parameter, start it at a float"
                )


def has_labels(value: Any) -> bool:
    """Whether it is a Series or a DataFrame. Asking does not import pandas."""
    return hasattr(value, "iloc")


def aligned(value: Any, axes: list[Any], name: str) -> Any:
    """`value` with its rows and columns in the order of `axes`, which are pandas indexes.

    An axis is read by position if it has none of the expected labels, or if the labels differ and
    one side has only pandas' default 0, 1, 2, ... Any other that has only some of them is refused.
    """
    if len(value.axes) != len(axes):
        # A Series may stand for a single row or column, or the other way round.
        value, axes = value.squeeze(), [axis for axis in axes if len(axis) != 1]
        if not has_labels(value) or len(value.axes) != len(axes):
            return value
    if len(axes) == 2 and set(axes[0]) != set(axes[1]):
        value = value.T if all(map(_same_labels, value.axes, axes[::-1])) else value
    for number, (found, expected) in enumerate(zip(value.axes, axes, strict=True)):
        if found.equals(expected):
            continue
        if found.is_unique and _same_labels(found, expected):
            value = value.reindex(expected, axis=number)
        elif not (set(found).isdisjoint(expected) or _is_default(found) or _is_default(expected)):
            raise InputError(
                f"{name} has the labels {list(found)[:10]}, which cannot be matched one to one "
                f"with its earlier labels {list(expected)[:10]}"
            )
    return value


def _same_labels(first: Any, second: Any) -> bool:
    return len(first) == len(second) and set(first) == set(second)


def _is_default(axis: Any) -> bool:
    return list(axis) == list(range(len(axis)))
