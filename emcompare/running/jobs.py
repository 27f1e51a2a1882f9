"""A job is one run, packaged so that any process can perform it and a checkpoint can name it."""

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
_WARM_UP_ITERATIONS = 4
"""A judgement: enough for an accelerator to begin extrapolating, and short beside a real run."""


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
