"""What the timed benchmarks share: a clock, a measure of memory, and a command line."""

import argparse
import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

from manual import write_table
from tabulate import tabulate

import emcompare

_SECONDS = 0.7
"""A quick measurement is repeated for this long."""


def least(measure):
    """The least result of `measure`, called at least twice, since the first call warms up."""
    deadline, results = time.perf_counter() + _SECONDS, [measure()]
    results.append(measure())
    while time.perf_counter() < deadline:
        results.append(measure())
    return min(results, key=lambda result: result[0])


def once(work):
    """The seconds that `work` takes, and what it returns."""
    began = time.perf_counter()
    answer = work()
    return time.perf_counter() - began, answer


def timed(work):
    """As `once`, but the fastest of several calls."""
    return least(lambda: once(work))


def recorded(config):
    """The mean seconds that `emcompare.run` records for a config's warm solves, and the runs."""

    def measure():
        runs = emcompare.run(config | {"timing": {"repeats": 3, "seconds": 0.1}}).cases[0].runs
        return sum(run.seconds for run in runs) / len(runs), runs

    return least(measure)


def peak_bytes(work):
    """The most memory that Python and NumPy hold at once for `work`."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident_bytes():
    """The most memory that this process has held so far. Linux gives it in kilobytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def alone(function, *arguments):
    """The result of a call in a new process, so that its peak memory can be measured."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


def show(rows, header):
    if rows:
        print(tabulate(rows, header, "github", disable_numparse=True), end="\n\n", flush=True)


def publish(name, header, rows):
    """Print a table. A whole run, with no names or scale given, also writes it in docs/speed.md."""
    if sys.argv[1:]:
        show(rows, header)
    else:
        write_table("speed.md", name, header, rows)


def choose(description, names):
    """The names asked for on the command line, and the share of each data set's size to use."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(names)}")
    parser.add_argument("--scale", type=float, default=1.0, help="shrink the data, to try a row")
    given = parser.parse_args()
    if unknown := set(given.names) - set(names):
        parser.error(f"no row is named {min(unknown)}; choose from {', '.join(names)}")
    if given.scale != 1:
        print(f"Sizes are {given.scale:g} of those stated.\n")
    return given.names or list(names), given.scale
