"""Replace the files of a results folder all at once, and leave the user's own files alone.

New files are written to a hidden draft folder. Renaming that folder commits them; they are then
moved into place. Whoever next opens the folder finishes a commit that was cut short. A manifest
lists the files that are ours, and only those are ever overwritten or deleted. One
writer at a time holds the folder.
"""

import errno
import itertools
import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emcompare.errors import InputError

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_MANIFEST = ".emcompare-files"
_DRAFT = ".emcompare-draft-"
_COMMITTED = ".emcompare-committed"
_LOCK = ".emcompare-lock"
_CAUSES = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "the disk quota is full"}

_holders: dict[Path, int] = {}
"""The folders that this process has claimed, each with the thread that did."""


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and keep other writers out, or refuse it now if it cannot be had."""
    place = folder.resolve()
    if _holders.get(place) == threading.get_ident():
        yield
        return
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = _try_lock(place / _LOCK)
    if lock is None:
        raise InputError(
            f"{folder} is in use: another emcompare is writing there. Wait for it to finish, or "
            "choose another folder with --out"
        )
    with lock:
        _holders[place] = threading.get_ident()
        try:
            with _writing(folder):
                _finish_commit(folder)
                for abandoned in folder.glob(f"{_DRAFT}*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
            yield
        finally:
            del _holders[place]


@contextmanager
def replacing(folder: Path, keep: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty draft folder. If the block ends well, its files replace our earlier ones.

    Those named in `keep` stay as they are.
    """
    with claimed(folder), _writing(folder):
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
        try:
            yield draft
            names = {path.relative_to(draft).as_posix() for path in _files(draft)}
            for name in names:
                with (draft / name).open("r+b") as file:
                    os.fsync(file.fileno())
            ours = our_files(folder)
            for name in sorted(names | ours.difference(keep)):
                _require_replaceable(folder / name)
            names.update(name for name in keep if name in ours or (folder / name).exists())
            listing = "".join(f"{name}\n" for name in sorted(names))
            (draft / _MANIFEST).write_text(listing, encoding="utf-8")
            draft.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        _finish_commit(folder)


def recover(folder: Path) -> None:
    """Before a folder is read, wait for a commit that is under way, or finish one cut short."""
    while (folder / _COMMITTED).is_dir():
        with _writing(folder):
            if lock := _try_lock(folder / _LOCK):
                with lock:
                    _finish_commit(folder)
                return
        time.sleep(0.02)


def _require_replaceable(path: Path) -> None:
    """Refuse a locked file before anything has changed, so that the old results stay whole.

    Windows refuses to rename a file that another program has open, even to its own name.
    """
    try:
        if path.is_file():
            os.replace(path, path)
        if path.parent.is_dir() and not os.access(path.parent, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise _locked(path, error) from error


def _locked(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot replace {path}: {error.strerror or error}. If another program has it open, such "
        "as a spreadsheet or a PDF viewer, close it there"
    )


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0) or error.strerror or error
        raise InputError(f"cannot write to {folder}: {cause}") from error


def _finish_commit(folder: Path) -> None:
    """Move committed files into place. It can be cut short and run again at any point."""
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    if (committed / _MANIFEST).exists():
        old, new = our_files(folder), our_files(committed)
        for name in (*sorted(new), *(old - new)):
            target = folder / name
            try:
                if name not in new:
                    target.unlink(missing_ok=True)
                    with suppress(OSError):  # A subfolder goes only once it is empty.
                        target.parent.rmdir()
                elif (committed / name).exists():
                    if name not in old and os.path.lexists(target):
                        _set_aside(target)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    (committed / name).replace(target)
            except PermissionError as error:
                raise _locked(target, error) from error
        (committed / _MANIFEST).replace(folder / _MANIFEST)
    shutil.rmtree(committed)


def _files(folder: Path) -> Iterator[Path]:
    return filter(Path.is_file, folder.rglob("*"))


def our_files(folder: Path) -> set[str]:
    """The manifest's names, less any that would lead out of the folder."""
    if not (folder / _MANIFEST).is_file():
        return set()
    names = (folder / _MANIFEST).read_text(encoding="utf-8").splitlines()
    inside = folder.resolve()
    return {name for name in names if inside in (folder / name).resolve().parents}


def _set_aside(path: Path) -> None:
    candidates = (path.with_name(f"{path.name}.kept-{n}") for n in itertools.count(1))
    kept = next(each for each in candidates if not os.path.lexists(each))
    path.rename(kept)
    warnings.warn(
        f"{path} was not written by emcompare, so it is kept as {kept.name}", stacklevel=1
    )


def _try_lock(path: Path) -> ExitStack | None:
    """Lock a file of this name, or give None if it is taken. Closing the result removes it.

    The system lifts the lock if its holder dies.
    """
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
