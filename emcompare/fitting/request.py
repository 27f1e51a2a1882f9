"""What the user asked `fit` to do."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emcompare.config.data_source import Source
from emcompare.config.recipes import Recipe
from emcompare.foundation.settings import Count, Fraction, Settings, Whole
from emcompare.maxima.confirmation import Purpose
from emcompare.registry import MODELS


class Numbers(Settings):
    """The numerical arguments of `fit`, which are checked before the data are read."""

    starts: Count | None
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
    def error_method(self) -> str | Mapping[str, Any] | None:
        """The method of standard errors that the user named, if any."""
        return None if isinstance(self.errors, bool) else self.errors

    @property
    def purpose(self) -> Purpose:
        if self.errors is False:
            return Purpose.ESTIMATES
        return Purpose.REQUESTED_ERRORS if self.errors else Purpose.DEFAULT_ERRORS


def load_model(model: Any) -> Any:
    """The class or function that a name stands for."""
    return Recipe.of(model, {}, Path()).load(MODELS)


def has_option(model: Any, name: str) -> bool:
    found = load_model(model)
    return callable(found) and name in inspect.signature(found).parameters


def has_errors_option(model: Any) -> bool:
    """A model that never has standard errors is free to use the word `errors` for an option."""
    return bool(getattr(load_model(model), "why_no_errors", None)) and has_option(model, "errors")
