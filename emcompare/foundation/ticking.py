"""Keep a progress bar alive through work that has no steps to count."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from emcompare.foundation.progress import Advance, _ignore

_SECONDS = 0.25


@contextmanager
def ticking(advance: Advance, note: str) -> Iterator[None]:
    """Show `note` and the time from a thread, which ends with the block. Do not `advance` in it."""
    if advance is _ignore:
        yield
        return
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_SECONDS):
            advance(0, note)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
