"""One run as a unit of work: what identifies it, and how any process performs it."""

import hashlib
import inspect
import pickle
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from emcompare.config.recipes import Recipe
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.kernels import threads
from emcompare.foundation.user_files import user_file
from emcompare.models.internal import InternalModel
from emcompare.registry import ALGORITHMS, MODELS, Registry
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution
from emcompare.solving.stepper import Algorithm
from emcompare.solving.stopping import Stop
from emcompare.solving.trace import Recorder

LIBRARIES = ("emcompare", "numpy", "scipy", "numba")
_WARM_UP = 4
"""Iterations enough for every kernel of a run to be loaded before the clock starts."""


class Finished(NamedTuple):
    solution: Solution
    trace: Matrix


@dataclass(frozen=True, eq=False)
class Subject:
    """A model and its data, in a form that can be sent to another process."""

    recipe: Recipe
    data: Dataset

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(_describe(self.recipe, MODELS).encode())
        digest.update(repr((self.data.names, self.data.date_order)).encode())
        for column in (*self.data.columns.values(), self.data.weights):
            plain = column.dtype != object
            digest.update(column.tobytes() if plain else repr(column.tolist()).encode())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Job:
    subject: Subject
    algorithm: Recipe
    start: Vector
    stop: Stop
    seed: int

    @cached_property
    def key(self) -> str:
        """A digest of all that decides the result: data, settings, start, and code."""
        parts = self.subject.digest, _describe(self.algorithm, ALGORITHMS), self.start.tobytes()
        return hashlib.sha256(repr((*parts, self.stop, self.seed)).encode()).hexdigest()

    @property
    def portable(self) -> bool:
        """Whether another process could do it: none can know a Python object of this one."""
        return not any(map(callable, (*self.subject.recipe.sources, self.algorithm.source)))

    def packed(self) -> tuple[bytes, str]:
        """The arguments of `perform_remotely`. Digests stay behind, to be made again there."""
        return pickle.dumps(replace(self, subject=replace(self.subject))), self.key


_warm: set[tuple[type, type]] = set()
_latest_model: dict[str, InternalModel[Any]] = {}


def warm_up(job: Job, model: InternalModel[Any], algorithm: Algorithm) -> None:
    drive(model, algorithm, job.start, job.stop.model_copy(update={"max_iterations": _WARM_UP}))


def perform(job: Job, model: InternalModel[Any]) -> Finished:
    algorithm = job.algorithm.method(ALGORITHMS, Algorithm)
    if (pairing := (type(model), type(algorithm))) not in _warm:
        _warm.add(pairing)
        warm_up(job, model, algorithm)
    recorder = Recorder()
    solution = drive(model, algorithm, job.start, job.stop, recorder, job.seed)
    return Finished(solution, recorder.rows())


def perform_remotely(packed: bytes, key: str) -> Finished:
    """Perform a job in a worker, on one thread, keeping the last model built for the next job."""
    job: Job = pickle.loads(packed)
    if job.key != key:
        raise InputError(
            f"a worker's code differs from ours: it needs the same {', '.join(LIBRARIES)}, "
            "and the same copy of any model or algorithm of your own"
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
    code = [_package_digest()]
    if not recipe.built_in(registry):
        own = user_file(recipe.source) or inspect.getsourcefile(recipe.load(registry))
        files = [own, *(user_file(each) for each in recipe.sources[1:] if isinstance(each, str))]
        # A user's file may import its neighbours, so they count too.
        code += [_files_digest(sorted(Path(each).parent.glob("*.py"))) for each in files if each]
    return repr((recipe.name, sorted(recipe.options.items()), recipe.example, code))


@cache
def _package_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return _files_digest(sources) + " ".join(map(version, LIBRARIES))


def _files_digest(paths: list[Path]) -> str:
    return hashlib.sha256(
        b"\0".join(path.read_bytes() for path in paths if path.is_file())
    ).hexdigest()
