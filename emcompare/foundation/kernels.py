"""Compiled loops, and their spread over cores with results that ignore the thread count."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import threadpoolctl

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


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


def _compile(function: F, fastmath: bool | set[str]) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return numba.njit(**options)(function)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_threads = available_cores()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Give `over_blocks` this many threads, and BLAS one, whose sums would depend on its count."""
    global _threads
    before, _threads = _threads, count
    try:
        with threadpoolctl.threadpool_limits(1):
            yield
    finally:
        _threads = before


def over_blocks(work: Callable[[int, int], T], size: int, block: int) -> list[T]:
    """The results of `work(first, end)` on consecutive blocks of `range(size)`, in order.

    The blocks do not depend on the number of threads, so neither does a sum over them.
    """
    if size <= block:
        return [work(0, size)]
    firsts = range(0, size, block)
    ends = [min(first + block, size) for first in firsts]
    if _threads == 1:
        return list(map(work, firsts, ends))
    with ThreadPoolExecutor(_threads) as pool:
        return list(pool.map(work, firsts, ends))
