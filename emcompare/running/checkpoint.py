"""Finished runs, saved as they end so that an interrupted study can be resumed."""

import json
import sqlite3
from dataclasses import asdict
from pathlib import Path

import numpy as np

from emcompare.errors import InputError
from emcompare.running.jobs import Finished
from emcompare.solving.driver import Solution, Status
from emcompare.solving.problem import Evaluations
from emcompare.solving.trace import COLUMNS

_FILE = ".checkpoint.sqlite"


class Checkpoint:
    """Runs by their job's key. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder / _FILE if folder else None
        self._database = sqlite3.connect(self._path or ":memory:", isolation_level=None)
        try:
            # Commits outlive a killed process without waiting for the disk.
            self._database.execute("PRAGMA synchronous = OFF")
            self._database.execute("CREATE TABLE IF NOT EXISTS runs (key PRIMARY KEY, run, trace)")
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._path} is damaged or in use ({error}); delete it") from None

    def find(self, key: str) -> Finished | None:
        row = self._database.execute("SELECT run, trace FROM runs WHERE key = ?", [key]).fetchone()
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
            self._database.execute("REPLACE INTO runs VALUES (?, ?, ?)", row)

    def close(self) -> None:
        self._database.close()


def discard(folder: Path) -> None:
    """Remove the checkpoint, once the results that it served are in place."""
    (folder / _FILE).unlink(missing_ok=True)
