"""A job is one run, packaged so that any process can perform it and a checkpoint can name it.

The checkpoint saves each job's result as it ends, so that an interrupted study can be resumed.
"""

import hashlib
import inspect
import json
import pickle
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emcompare import __version__
from emcompare.config.plan import CasePlan
from emcompare.config.recipes import Recipe
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import threads
from emcompare.foundation.named_files import user_file
from emcompare.models.internal import InternalModel
from emcompare.registry import ALGORITHMS, MODELS, Registry
from emcompare.solving.driver import drive
from emcompare.solving.problem import Evaluations
from emcompare.solving.solution import Solution, Status
from emcompare.solving.stepper import Algorithm
from emcompare.solving.stopping import Stop
from emcompare.solving.trace import COLUMNS, Recorder

LIBRARIES = ("emcompare", "numpy", "scipy", "numba")
_WARM_UP_ITERATIONS = 4
"""A judgement: enough for an accelerator to begin extrapolating, and short beside a real run."""

RESUMABLE = "The finished runs are saved. Once that is fixed, add --resume to do only the rest."

_CHECKPOINT = ".checkpoint.sqlite"
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk is full, over its quota, or failing",
    sqlite3.SQLITE_CANTOPEN: "the disk is full, or you have no permission to open the file",
    sqlite3.SQLITE_BUSY: "another program is using it",
}


class Slot(NamedTuple):
    """A run's place in its case. Sorted, slots give the order of `runs`."""

    algorithm: int
    replicate: int
    start: int


class Finished(NamedTuple):
    """The result of a job."""

    solution: Solution
    trace: Matrix


@dataclass(frozen=True, eq=False)
class Subject:
    """A model and its data, in a form that can be sent to another process."""

    recipe: Recipe
    data: Dataset

    @cached_property
    def digest(self) -> str:
        """A hash of the data, and of the model's options and code."""
        digest = hashlib.sha256(_describe(self.recipe, MODELS).encode())
        digest.update(self.data.digest().encode())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Job:
    """One algorithm, from one start, on one model and sample."""

    subject: Subject
    algorithm: Recipe
    start: Vector
    stop: Stop
    seed: int
    case: str
    """Identifies the job's case. All replicates of a case share it, and so share one warm-up."""

    @cached_property
    def key(self) -> str:
        """A hash of everything that decides the result: data, settings, start and code."""
        parts = self.subject.digest, _describe(self.algorithm, ALGORITHMS), self.start.tobytes()
        return hashlib.sha256(repr((*parts, self.stop, self.seed)).encode()).hexdigest()

    @property
    def portable(self) -> bool:
        """Whether another process can perform it, which needs code named by text, not objects."""
        return not any(map(callable, (*self.subject.recipe.sources, self.algorithm.source)))

    def packed(self) -> tuple[bytes, str]:
        """The arguments of `perform_remotely`, without cached hashes: the worker makes its own."""
        return pickle.dumps(replace(self, subject=replace(self.subject))), self.key


def jobs_of(case: CasePlan) -> dict[Slot, Job]:
    """A job for each run. Its seed depends on its replicate and start, not on the order of work."""
    jobs, subjects = {}, [Subject(case.recipe, each.data) for each in case.instances]
    for replicate, (instance, subject) in enumerate(zip(case.instances, subjects, strict=True)):
        for start, theta in enumerate(instance.starts):
            entropy = np.random.SeedSequence([case.config.seed, replicate, start])
            seed = int(entropy.generate_state(1)[0])
            for index, entry in enumerate(case.algorithms):
                job = Job(subject, entry.recipe, theta, case.config.stop, seed, subjects[0].digest)
                jobs[Slot(index, replicate, start)] = job
    return jobs


_warmed_up: set[tuple[str, str]] = set()
"""The pairs of a case and an algorithm that this process has warmed up."""
_latest_model: dict[str, InternalModel[Any]] = {}


def warm_up(job: Job, model: InternalModel[Any], algorithm: Algorithm) -> None:
    """Run a few untimed iterations, so that compilation is not charged to the algorithm."""
    iterations = min(_WARM_UP_ITERATIONS, job.stop.max_iterations)
    drive(model, algorithm, job.start, job.stop.model_copy(update={"max_iterations": iterations}))


def perform(job: Job, model: InternalModel[Any]) -> Finished:
    """Perform a job in this process.

    The options and the size of the data decide which compiled loops a model uses, so each
    algorithm is warmed up once in each case.
    """
    algorithm = job.algorithm.method(ALGORITHMS, Algorithm)
    if (pairing := (job.case, repr(job.algorithm))) not in _warmed_up:
        _warmed_up.add(pairing)
        warm_up(job, model, algorithm)
    recorder = Recorder()
    solution = drive(model, algorithm, job.start, job.stop, recorder, job.seed)
    return Finished(solution, recorder.rows())


def perform_remotely(packed: bytes, key: str) -> Finished:
    """Perform a job in a worker, on one thread, keeping the last model built for the next job."""
    job: Job = pickle.loads(packed)
    if job.key != key:
        raise InputError(
            f"a worker has different code from this process. Install the same versions of "
            f"{', '.join(LIBRARIES)} there, and the same copy of your own model or algorithm"
        )
    with threads(1):
        model = _latest_model.get(job.subject.digest)
        if model is None:
            _latest_model.clear()
            model = job.subject.recipe.model(job.subject.data)
            _latest_model[job.subject.digest] = model
        return perform(job, model)


def _describe(recipe: Recipe, registry: Registry) -> str:
    """A recipe's name and options, and a digest of the code behind them."""
    if not isinstance(recipe.source, str):
        return repr((id(recipe.source), sorted(recipe.options.items()), recipe.example))
    code = _package_digest(), code_digest(recipe, registry)
    return repr((recipe.name, sorted(recipe.options.items()), recipe.example, code))


def code_digest(recipe: Recipe, registry: Registry) -> str:
    """A digest of the user's own files behind a recipe. It is empty for one that is built in."""
    if recipe.built_in(registry):
        return ""
    own = user_file(recipe.source) or inspect.getsourcefile(recipe.load(registry))
    companions = (user_file(each) for each in recipe.sources[1:] if isinstance(each, str))
    files = [Path(each) for each in (own, *companions) if each]
    for file in files:  # The list grows. A file may import any neighbour whose name it mentions.
        words = set(re.findall(r"\w+", file.read_text(encoding="utf-8", errors="replace")))
        for neighbour in sorted(file.parent.iterdir()):
            if neighbour.stem in words and neighbour.stem not in LIBRARIES:
                modules = sorted(neighbour.glob("*.py")) if neighbour.is_dir() else [neighbour]
                files += [each for each in modules if each.suffix == ".py" and each not in files]
    return _files_digest(files)


def library_versions() -> dict[str, str]:
    return {name: __version__ if name == "emcompare" else version(name) for name in LIBRARIES}


@cache
def _package_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return _files_digest(sources) + repr(library_versions())


def _files_digest(paths: list[Path]) -> str:
    return hashlib.sha256(
        b"\0".join(path.read_bytes().replace(b"\r\n", b"\n") for path in paths if path.is_file())
    ).hexdigest()


class Checkpoint:
    """A store of finished runs, looked up by their job's key. With no folder, it saves nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder / _CHECKPOINT if folder else None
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


def discard_checkpoint(folder: Path) -> None:
    """Remove the checkpoint, once the complete results are saved."""
    (folder / _CHECKPOINT).unlink(missing_ok=True)
