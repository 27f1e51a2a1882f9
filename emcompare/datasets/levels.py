"""Levels that differ only by letter case: a slip in yes and Yes, but not in AA and Aa."""

from collections.abc import Iterable

from emcompare.datasets.dataset import fold


def first_spellings(cells: Iterable[object]) -> dict[str, str]:
    """For each text among the cells, the first one that is the same but for letter case."""
    first: dict[str, str] = {}
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    return {text: first.setdefault(fold(text), text) for text in texts}


def case_clash(cells: Iterable[object]) -> tuple[str, str] | None:
    """The first two spellings that differ only by letter case, if there are any."""
    pairs = first_spellings(cells).items()
    return next(((first, text) for text, first in pairs if text != first), None)
