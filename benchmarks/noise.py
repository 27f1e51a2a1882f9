"""Imitate a processor that rounds differently, for `rounding.py` and for `pytest --noise SEED`."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np

import emcompare.models
import emcompare.user_code
from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel

METHODS = ("e_step", "loglik", "score", "m_step", "cm_step", "px_step")
_MIXER = np.uint64(0x9E3779B97F4A7C15)
"""The multiplier of Fibonacci hashing, 2⁶⁴ over the golden ratio."""


@contextmanager
def last_bit_noise(seed: int) -> Iterator[None]:
    """Make every model in this process, a user's too, evaluate θ with an error in its last bit."""

    def with_error(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def noisy(model: Any, theta: Vector, *rest: Any, **named: Any) -> Any:
            return method(model, disturbed(theta, seed), *rest, **named)

        return noisy

    with ExitStack() as patches:
        for model in _model_classes():
            for name in vars(model).keys() & METHODS:
                patches.enter_context(mock.patch.object(model, name, with_error(vars(model)[name])))
        yield


def disturbed(theta: Vector, seed: int) -> Vector:
    """θ with each element moved to a neighbouring float, or left alone.

    Like rounding error, the error is a function of θ, and it treats equal elements alike. It spares
    whole numbers and short binary fractions such as 0.75, which every processor holds exactly.
    """
    theta = np.array(theta, float, ndmin=1)
    bits = theta.view(np.uint64)
    hashed = (bits + np.uint64(seed)) * _MIXER
    hashed = ((hashed ^ hashed.sum()) * _MIXER >> np.uint64(40)) % np.uint64(3)
    inexact = np.isfinite(theta) & (theta != theta.round()) & (bits << np.uint64(32) != 0)
    return np.where(inexact, (bits + hashed - np.uint64(1)).view(float), theta)


def _model_classes() -> set[type]:
    """The built-in models, and the adapters of a user's models and functions."""
    for package in (emcompare.models, emcompare.user_code):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    found, waiting = set[type](), [InternalModel]
    while waiting:
        found.add(model := waiting.pop())
        waiting += model.__subclasses__()
    return found
