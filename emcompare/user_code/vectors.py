"""Vectors that also behave as the lone number, or the named tuple, that a user gave as θ."""

from typing import Any

import numpy as np


class Number(np.ndarray[Any, Any]):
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
        return array.view(Number) if array.shape == (1,) else array[()]


class Record(np.ndarray[Any, Any]):
    """A θ that is a named tuple of numbers. It is a vector whose elements have those names too."""

    fields: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in self.fields:
            raise AttributeError(name)
        return self[self.fields.index(name)]

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return np.asarray(array)[()]
