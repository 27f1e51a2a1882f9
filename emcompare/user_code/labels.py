"""Read a pandas Series or DataFrame by its labels, so that its order does not matter."""

from typing import Any

from emcompare.errors import InputError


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
