"""A lock between processes and threads, which the system lifts if its holder dies."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def try_lock(path: Path) -> ExitStack | None:
    """Lock a file of this name, or give None if it is taken. Closing the result removes it."""
    while True:
        with ExitStack() as held:
            descriptor = held.enter_context(path.open("ab")).fileno()
            try:
                _lock(descriptor)
            except (BlockingIOError, PermissionError):
                return None
            except OSError:
                pass  # Some network file systems have no locks, and must still be usable.
            # The last holder may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    held.callback(_remove, path)
                    return held.pop_all()


def _remove(path: Path) -> None:
    with suppress(OSError):  # Windows keeps a file that is open.
        path.unlink()
