"""What emcompare's public calls cost, in units of work that NumPy and SciPy do on this machine.

Usage: python benchmarks/overheads.py [NAME...]
"""

import timeit
from functools import partial

import numpy as np
import pandas as pd
import scipy.linalg.lapack
import scipy.optimize
from contests import DEATHS
from timing import choose, duration, least, once, peak_bytes, publish, recorded, timed

import emcompare

MAP_CALLS = 40
TURNS = 3
"""The work and its unit take turns, since the machine's speed changes from second to second."""


def small_call():
    timer = timeit.Timer("x @ x", globals={"x": np.ones(3)})
    return "`x @ x` on 3 elements", min(timer.repeat(20, 5000)) / 5000


def _whole_fit(data, model, **options):
    seconds, fit = timed(lambda: emcompare.fit(data, model, starts=1, **options))
    if not (fit.converged and fit.error_method):
        raise RuntimeError(f"the fit is incomplete: {fit.warnings}")
    return seconds, fit


def _in_small_calls(measure):
    turns = [(measure(), small_call()) for _ in range(TURNS)]
    return min(seconds for seconds, _ in turns), *min(unit for _, unit in turns)


def tiny_fit(data, model, scale, **options):
    return _in_small_calls(lambda: _whole_fit(data, model, **options)[0])


def em_step(dataset, model, scale):
    def measure():
        seconds, (run,) = recorded({"dataset": dataset, "model": model, "algorithms": ["em"]})
        return seconds / run.iterations

    return _in_small_calls(measure)


def wide_normal(scale):
    rng, columns = np.random.default_rng(1), round(80 * scale)
    values = rng.multivariate_normal(np.zeros(columns), (1 + np.eye(columns)) / 2, 300)
    values[rng.random(values.shape) < 0.05] = np.nan
    seconds, fit = _whole_fit(pd.DataFrame(values).add_prefix("x"), "normal")
    matrix = np.asfortranarray(1 + np.eye(fit.dimension))
    inverse = timed(lambda: scipy.linalg.lapack.dpotri(scipy.linalg.lapack.dpotrf(matrix)[0]))[0]
    return seconds, f"a Cholesky inverse of order {fit.dimension:,}", inverse


ROWS = {
    "fit_london": (
        "`fit` from one start, London deaths",
        partial(tiny_fit, DEATHS, "poisson_mixture", frequency="n"),
    ),
    "fit_apple": ("`fit`, apple crop", partial(tiny_fit, "apple_crop", "normal")),
    "step_apple": ("An EM step in `run`, apple crop", partial(em_step, "apple_crop", "normal")),
    "wide_normal": ("`fit`, normal, 300 × 80, 5% missing", wide_normal),
}


def _ours(update, start):
    return emcompare.accelerate(update, start, max_passes=MAP_CALLS).theta


def _scipy(update, start, memory):
    how = {"M": memory, "alpha": 1, "line_search": None, "iter": MAP_CALLS - 1}
    return scipy.optimize.anderson(lambda x: update(x) - x, start, **how)


SOLVERS = {
    "`accelerate`, by default": _ours,
    "SciPy's `anderson`, with 10 secants": partial(_scipy, memory=10),
    "SciPy's `anderson`, with its default of 5": partial(_scipy, memory=5),
}


def long_vector(solve, scale):
    """For x ← x − a·x + 1: the time outside the map for each call of it, and the memory."""
    size = round(10**6 * scale)
    slopes, start, inside = np.geomspace(1e-3, 1, size), np.zeros(size), []

    def update(x):
        seconds, image = once(lambda: x - slopes * x + 1)
        inside.append(seconds)
        return image

    def overhead():
        inside.clear()
        seconds = once(lambda: solve(update, start))[0]
        return (seconds - sum(inside)) / len(inside), None

    seconds, peak = least(overhead)[0], peak_bytes(lambda: solve(update, start))
    return duration(seconds), f"{peak / 1e6:.0f} MB"


def main():
    names, scale = choose(__doc__, [*ROWS, "million"])
    rows = []
    for work, measure in (ROWS[name] for name in names if name in ROWS):
        seconds, unit, unit_seconds = measure(scale)
        ratio = float(f"{seconds / unit_seconds:.2g}")
        rows.append([work, duration(seconds), f"{ratio:,g}", unit])
    publish("overheads", ["Work", "Time", "In units", "The unit"], rows)
    if "million" in names:
        rows = [[name, *long_vector(solve, scale)] for name, solve in SOLVERS.items()]
        publish("million", ["Accelerator", "Time for each call of the map", "Peak memory"], rows)


if __name__ == "__main__":
    main()
