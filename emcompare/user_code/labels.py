"""Read a pandas Series or DataFrame by its labels, so that its order does not matter."""

from typing import Any

from emcompare.errors import InputError


def has_labels(value: Any) -> bool:
    """Whether it is a Series or a DataFrame. Asking does not import pandas."""
    return hasattr(value, "iloc")


def aligned(value: Any, axes: list[Any], name: str) -> Any:
    """`value` with its rows and columns in the order of `axes`, which are pandas indexes.

    An axis that has none of the expected labels, such as pandas' default 0, 1, 2, ..., is read by
    position. One that has only some of them cannot be read either way, and is refused.
    """
    if len(value.axes) != len(axes):
        return value
    if len(axes) == 2 and set(axes[0]) != set(axes[1]) and _same_labels(value.axes, axes[::-1]):
        value = value.T
    for number, (found, expected) in enumerate(zip(value.axes, axes, strict=True)):
        if found.equals(expected) or set(found).isdisjoint(expected):
            continue
        if not (found.is_unique and _same_labels([found], [expected])):
            raise InputError(
                f"{name} has the labels {list(found)[:10]}, which cannot be matched one to one "
                f"with its earlier labels {list(expected)[:10]}"
            )
        value = value.reindex(expected, axis=number)
    return value


def _same_labels(first: list[Any], second: list[Any]) -> bool:
    return all(len(a) == len(b) and set(a) == set(b) for a, b in zip(first, second, strict=True))
