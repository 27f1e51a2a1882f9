"""Finished runs, saved as they end so that an interrupted study can be resumed."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from emcompare.errors import InputError
from emcompare.running.jobs import Finished
from emcompare.solving.problem import Evaluations
from emcompare.solving.solution import Solution, Status
from emcompare.solving.trace import COLUMNS

RESUMABLE = "The finished runs are saved. Once that is fixed, add --resume to do only the rest."

_FILE = ".checkpoint.sqlite"
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk is full, over its quota, or failing",
    sqlite3.SQLITE_CANTOPEN: "the disk is full, or you have no permission to open the file",
    sqlite3.SQLITE_BUSY: "another program is using it",
}


class Checkpoint:
    """A store of finished runs, looked up by their job's key. With no folder, it saves nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder / _FILE if folder else None
        with self._explained():
            self._database = sqlite3.connect(self._path or ":memory:", isolation_level=None)
            # A commit then survives a killed process, and does not wait for the disk.
            self._database.execute("PRAGMA synchronous = OFF")
            self._database.execute("CREATE TABLE IF NOT EXISTS runs (key PRIMARY KEY, run, trace)")

    def find(self, key: str) -> Finished | None:
        with self._explained():
            query = "SELECT run, trace FROM runs WHERE key = ?"
            row = self._database.execute(query, [key]).fetchone()
        if row is None:
            return None
        fields = json.loads(row[0])
        fields["theta"], fields["status"] = np.array(fields["theta"]), Status(fields["status"])
        fields["evaluations"] = Evaluations(**fields["evaluations"])
        return Finished(Solution(**fields), np.frombuffer(row[1]).reshape(-1, len(COLUMNS)))

    def save(self, key: str, finished: Finished) -> None:
        if self._path:
            run = json.dumps(
                asdict(finished.solution) | {"theta": finished.solution.theta.tolist()}
            )
            row = key, run, finished.trace.tobytes()
            with self._explained():
                self._database.execute("REPLACE INTO runs VALUES (?, ?, ?)", row)

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = error.sqlite_errorcode & 0xFF  # The higher bits only refine it.
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise InputError(
                    f"{self._path} is damaged ({error}), so its runs cannot be resumed; remove it"
                ) from None
            cause = _CAUSES.get(code, str(error))
            raise InputError(f"cannot write to {self._path}: {cause}. {RESUMABLE}") from None


def discard(folder: Path) -> None:
    """Remove the checkpoint, once the complete results are saved."""
    (folder / _FILE).unlink(missing_ok=True)
