"""A progress bar for long work, which leaves nothing behind in the process that shows it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from time import monotonic
from typing import Any, Protocol

_TICK = 0.25
_PATIENCE = 1.0
"""Seconds before a bar appears."""


class Advance(Protocol):
    def __call__(self, count: int = 1, note: str = "") -> None:
        """Add `count` units to the work done, and show `note` beside the bar."""


@contextmanager
def progress(
    description: str, unit: str, total: int | None = None, initial: int = 0, shown: bool = True
) -> Iterator[Advance]:
    """Draw on standard error, if that is a terminal and the work lasts, and erase at the end."""
    if not (shown and _on_terminal()):
        yield _ignore
        return
    began, done, bar = monotonic(), initial, None

    def advance(count: int = 1, note: str = "") -> None:
        nonlocal done, bar
        done += count
        if bar is not None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(count)
        elif (waited := monotonic() - began) >= _PATIENCE:
            bar = _bar_class()(
                desc=description,
                unit=unit,
                total=total,
                initial=done,
                postfix=note,
                miniters=0,
                leave=False,
            )
            bar.start_t -= waited

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def ticking(advance: Advance, note: str) -> Iterator[None]:
    """Keep a bar alive through work with no steps to count, by a thread that ends with it."""
    if advance is _ignore:
        yield
        return
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_TICK):
            advance(0, note)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _ignore(count: int = 1, note: str = "") -> None:
    pass


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no standard error, or it is closed.
        return False


@cache
def _bar_class() -> Any:
    """tqdm without its monitor thread, or the process lock that would fix the start method."""
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar
