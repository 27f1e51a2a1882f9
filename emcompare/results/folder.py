"""Replace the files of a results folder all at once, and touch no one else's.

New files are written to a hidden draft folder. Renaming that folder commits them; they are then
moved into place. Whoever next opens the folder finishes a commit that was cut short. A manifest
lists the files that are ours, and only those are ever overwritten or deleted.
"""

import itertools
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emcompare.errors import InputError

_MANIFEST = ".emcompare-files"
_DRAFT = ".emcompare-draft-"
_COMMITTED = ".emcompare-committed"


def prepare(folder: Path) -> None:
    """Make the folder, and refuse it now if results could not be written there later."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty draft folder. If the block ends well, its files replace our earlier ones."""
    prepare(folder)
    recover(folder)
    for abandoned in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
    try:
        yield draft
        names = sorted(path.relative_to(draft).as_posix() for path in _files(draft))
        for name in names:
            with (draft / name).open("r+b") as file:
                os.fsync(file.fileno())
        (draft / _MANIFEST).write_text("".join(f"{name}\n" for name in names), encoding="utf-8")
        draft.rename(folder / _COMMITTED)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    recover(folder)


def recover(folder: Path) -> None:
    """Move committed files into place. It can be cut short and run again at any point."""
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    if (committed / _MANIFEST).exists():
        old, new = _listed(folder), _listed(committed)
        for name in sorted(new):
            if (committed / name).exists():
                if name not in old and os.path.lexists(folder / name):
                    _set_aside(folder / name)
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (committed / name).replace(folder / name)
        for name in old - new:
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # A subfolder goes only once it is empty.
                (folder / name).parent.rmdir()
        (committed / _MANIFEST).replace(folder / _MANIFEST)
    shutil.rmtree(committed)


def _files(folder: Path) -> Iterator[Path]:
    return filter(Path.is_file, folder.rglob("*"))


def _listed(folder: Path) -> set[str]:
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
