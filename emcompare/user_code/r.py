"""Functions that are written in R, and reach us through the reticulate package.

R's conventions differ from NumPy's in three ways that matter here. A vector is not an array with
one axis, an error has no type that could mean "outside the domain", and there is `NA`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


def is_from_r(function: object) -> bool:
    return getattr(function, "__module__", None) == "rpytools.call"


def adapted(function: Callable[..., Any], returns_numbers: bool) -> Callable[..., Any]:
    """The R function, made to behave as a function in Python would."""

    def call(theta: Any, *args: Any) -> Any:
        try:
            value = function(_with_r_vectors(theta), *args)
        except Exception as error:
            raise RError(error) from None
        # reticulate turns a bare NA, which is of R's logical type, into True.
        return math.nan if returns_numbers and value is True else value

    return call


class RError(ValueError):
    """An error in R. Once the function has worked, it is taken to mean that θ is out of bounds."""


def _with_r_vectors(value: Any) -> Any:
    """A list becomes a plain vector in R. R would refuse to recycle an array with one axis."""
    if isinstance(value, dict):
        return {key: _with_r_vectors(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_with_r_vectors(each) for each in value]
    return value.tolist() if np.ndim(value) <= 1 else value
