"""Where jobs are performed: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from emcompare.errors import InputError, Interrupted
from emcompare.models.internal import InternalModel
from emcompare.running.jobs import Finished, Job, perform, perform_remotely

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NO_MEMORY_LIMIT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
"""loky restarts a worker that has grown by 300 MB, and warns of a leak. A worker grows that much
merely by moving from a small case to a large one, although it keeps only one model at a time."""
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 5
"""How long to wait for a first worker. A judgement: one that is starting takes a second or two."""


@dataclass(frozen=True)
class Workers:
    """The processes that perform jobs."""

    executor: Executor | None = None
    """With None, jobs are performed in this process."""
    window: int = 1
    """How many jobs are handed out at once."""
    losses: tuple[type[BaseException], ...] = ()
    """The exceptions by which the executor says that it lost a worker."""

    def perform(
        self, work: Sequence[tuple[Job, InternalModel[Any]]]
    ) -> Iterator[tuple[Job, Finished]]:
        """Yield each job with its result, as it ends."""
        if self.executor is not None:
            yield from self._hand_out(self.executor, (job for job, _ in work if job.portable))
        for job, model in work:
            if self.executor is None or not job.portable:
                yield job, perform(job, model)

    def _hand_out(
        self, executor: Executor, waiting: Iterator[Job]
    ) -> Iterator[tuple[Job, Finished]]:
        running: dict[Future[Finished], Job] = {}
        try:
            while True:
                for job in islice(waiting, self.window - len(running)):
                    running[executor.submit(perform_remotely, *job.packed())] = job
                if not running:
                    return
                done = wait(running, return_when=FIRST_COMPLETED).done
                # Successes first, so that they are saved even if a neighbour was lost.
                for future in sorted(
                    done, key=lambda each: each.cancelled() or bool(each.exception())
                ):
                    yield running.pop(future), future.result()
        except self.losses as loss:
            raise Interrupted(f"a worker process was lost ({type(loss).__name__})") from loss


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    """This process, a pool of `jobs` local processes, or the Dask cluster at `scheduler`."""
    if jobs < 1:
        raise InputError(f"the number of jobs should be at least 1, not {jobs}")
    if scheduler is not None:
        if jobs > 1:
            raise InputError("give a number of jobs or a scheduler, not both")
        with _cluster(scheduler) as workers:
            yield workers
    elif jobs > 1:
        with _local_pool(jobs) as workers:
            yield workers
    else:
        yield Workers()


@contextmanager
def _local_pool(jobs: int) -> Iterator[Workers]:
    from loky import ProcessPoolExecutor

    theirs, ours = multiprocessing.Pipe(duplex=False)
    earlier_threads = set(threading.enumerate())
    with theirs, ours:
        pool = ProcessPoolExecutor(
            jobs,
            env=_ONE_THREAD | _NO_MEMORY_LIMIT,
            initializer=_end_with_parent,
            initargs=(theirs,),
        )
        try:
            yield Workers(pool, 4 * jobs, (BrokenExecutor,))
        finally:
            pool.shutdown(kill_workers=True)
            # The pool tells the thread that feeds its queue to end, but does not wait for it.
            for thread in set(threading.enumerate()) - earlier_threads:
                if thread.name == "QueueFeederThread":
                    thread.join(timeout=1)


def _end_with_parent(lifeline: Any) -> None:
    """Make this worker exit when the parent's end of the pipe closes, even if it was killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask: install emcompare's `cluster` extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {address} has no workers. Start some, as with "
                f"`dask worker {address}`, and try again once they have joined"
            ) from None
        window = 4 * max(sum(client.nthreads().values()), 16)
        yield Workers(client.get_executor(pure=False), window, (KilledWorker, CancelledError))
