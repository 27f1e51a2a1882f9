"""Compiled loops (kernels), and threads whose number never changes a result.

A model's first fit has to compile its kernels, and should take at most 3.5 times as long as its
second (benchmarks/first_fit.py). So write in NumPy whatever is not the inner loop of a pass, and
let the caller allocate a kernel's arrays, since allocation is slow to compile.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import reduce
from operator import iadd
from typing import Any, TypeVar

import numba
import numpy as np
import threadpoolctl
from numba.extending import intrinsic, register_jitable

from emcompare.foundation.arrays import Matrix

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Both limits are judgements: unrolling a loop costs a compilation for each length that it takes.
_FEWEST_ROWS_TO_UNROLL = 20_000
_LONGEST_LOOP_TO_UNROLL = 6


def kernel(function: F) -> F:
    """Compile `function` at its first call, and keep the machine code on disk where possible.

    A kernel may call only kernels of its own file: numba does not notice when another file
    changes, and would go on using stale code.
    """
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """A kernel whose sums the compiler may reorder, so that they use vector instructions.

    The order is fixed once compiled, and infinities and NaN keep their meaning.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inner_kernel(function: F) -> F:
    """A function that only kernels call. It is compiled and cached as a part of each of them.

    It needs no entry point for Python, which for a short function takes longer to compile than
    the function itself.
    """
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


def _compile(function: F, fastmath: bool | set[str]) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    # No kernel is passed as a function pointer, and its wrapper for that takes time to compile.
    options["no_cfunc_wrapper"] = True
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return numba.njit(**options)(function)


def extent(length: int, rows: int) -> Sized:
    """An object of this length, which tells a kernel the length of the loop for each row.

    For many rows and a short loop it is a tuple, whose length is a part of its type. The kernel is
    then compiled afresh for each length, with the loop unrolled, and runs about twice as fast.
    """
    unrolled = rows >= _FEWEST_ROWS_TO_UNROLL and length <= _LONGEST_LOOP_TO_UNROLL
    return (0,) * length if unrolled else np.empty(length)


@intrinsic  # type: ignore[untyped-decorator]
def on_stack(context: Any, length: Any) -> Any:
    """In a kernel, stack memory for a few floats, which the compiler can then keep in registers."""

    def generate(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.alloca(target.get_value_type(numba.float64), given[0])

    return numba.types.CPointer(numba.float64)(length), generate


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """Limits every BLAS library to one thread, for as long as any caller needs that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._modules = 0
        self._libraries: list[Any] = []
        self._shared: list[tuple[Any, int]] = []

    def hold(self) -> list[tuple[Any, int]]:
        """Set the limit. Returns the earlier per-thread counts, to be passed to `release`."""
        with self._lock:
            # Finding the libraries takes milliseconds, so it is repeated only after an import.
            if self._modules != len(sys.modules):
                self._modules = len(sys.modules)
                found = threadpoolctl.ThreadpoolController().select(user_api="blas")
                self._libraries = found.lib_controllers
            own: list[tuple[Any, int]] = []
            for library in self._libraries:
                if (count := library.get_num_threads()) not in (1, None):
                    (own if _counts_by_thread(library) else self._shared).append((library, count))
                    _set_count(library, 1)
            self._callers += 1
        return own

    def release(self, own: list[tuple[Any, int]]) -> None:
        """Restore this thread's counts, and the shared ones too if no other caller is left."""
        with self._lock:
            self._callers -= 1
            if not self._callers:
                own, self._shared = own + self._shared, []
            for library, count in reversed(own):
                _set_count(library, count)


def _counts_by_thread(library: Any) -> bool:
    """Whether the library keeps a count for each calling thread, not one for the process."""
    layer = getattr(library, "threading_layer", None)
    return library.internal_api == "mkl" or (library.internal_api, layer) == ("openblas", "openmp")


def _set_count(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Without this, threadpoolctl would ignore later requests from any other thread.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


_SERIAL_BLAS = _SerialBlas()
_CORES = available_cores()
_threads: ContextVar[tuple[int, ThreadPoolExecutor | None]]
_threads = ContextVar("threads", default=(_CORES, None))


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Give `over_blocks` this many threads, and BLAS one, whose sums would depend on its count.

    Calls may nest, and may overlap in different threads.
    """
    held = _SERIAL_BLAS.hold()
    pool = ThreadPoolExecutor(count)  # It starts its threads when they are first needed.
    before = _threads.set((count, pool))
    try:
        yield
    finally:
        _threads.reset(before)
        pool.shutdown(cancel_futures=True)
        _SERIAL_BLAS.release(held)


def over_blocks(work: Callable[[int, int], T], size: int, block: int) -> list[T]:
    """The results of `work(first, end)` on consecutive blocks of `range(size)`, in order.

    The blocks do not depend on the number of threads, so neither does a sum over them.
    """
    return list(_in_order(work, size, block))


def sum_over_blocks(work: Callable[[int, int], Matrix], size: int, block: int) -> Matrix:
    """The sum of `over_blocks`, for results so large that each is dropped once it is added."""
    return reduce(iadd, _in_order(work, size, block))


def _in_order(work: Callable[[int, int], T], size: int, block: int) -> Iterator[T]:
    firsts = range(0, max(size, 1), block)
    ends = [min(first + block, size) for first in firsts]
    count, pool = _threads.get()
    if len(firsts) == 1 or count == 1:
        yield from map(work, firsts, ends)
        return
    with nullcontext(pool) if pool else ThreadPoolExecutor(count) as workers:
        yield from workers.map(work, firsts, ends)
