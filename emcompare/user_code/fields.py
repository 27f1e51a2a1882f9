"""Which fields of a user's dataclass are parameters, and which are settings that stay fixed."""

import dataclasses
import re
from collections.abc import Container
from enum import Enum
from numbers import Integral
from typing import Any

import numpy as np

from emcompare.errors import InputError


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
