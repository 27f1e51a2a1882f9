"""How time and memory grow with the rows, the parameters and the length of a trace.

Each measurement runs in a process of its own. Usage: python benchmarks/growth.py
"""

import multiprocessing
import resource
import tempfile
import time
import timeit
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from tabulate import tabulate

import emcompare
from emcompare.config.recipes import Recipe
from emcompare.foundation.kernels import available_cores, threads
from emcompare.registry import SIMULATORS
from emcompare.solving.problem import Problem

ROWS = 100_000
GRAPH = [["1", "2"], ["2", "1"], ["2", "3"]]
MIXTURE = {"weights": [0.2] * 5, "means": (4 * np.eye(5, 4)).tolist()}
PANEL = {"subject": "subject", "time": "time", "state": "state", "transitions": GRAPH}
MODELS = {  # The simulator's options, and the model's.
    "normal": ({"variables": 12, "correlation": 0.5, "missing": 0.25}, {}),
    "t": ({"df": 4, "mean": [0, 0, 0], "scale": np.eye(3).tolist()}, {"df": 4}),
    "poisson_mixture": ({"weights": [0.5, 0.5], "means": [2, 9]}, {}),
    "gaussian_mixture": (MIXTURE, {"components": 5}),
    "dirichlet": ({"alpha": [2, 3, 4]}, {}),
    "exponential_mean": ({"variables": 1, "mean": [10]}, {"variance": 1}),
    "censored_exponential": ({"mean": 2, "censored": 0.5}, {}),
    "loglinear": ({"levels": [4, 4, 4]}, {}),
    "t_regression": ({"coefficients": [1, 2, 3]}, {"response": "y"}),
    "multivariate_regression": (
        {"coefficients": [[1, 2], [0, 1]], "missing": 0.3},
        {"responses": ["y1", "y2"]},
    ),
    "markov": (
        {"transitions": GRAPH, "rates": [0.3, 0.2, 0.1], "visits": 5},
        PANEL | {"covariates": ["marker"]},
    ),
}


def simulate(name, rows):
    size = {"subjects": rows // 5} if name == "markov" else {"rows": rows}
    simulator = SIMULATORS.load(name if name in SIMULATORS.names else "normal")
    return simulator(np.random.default_rng(1), **size, **MODELS[name][0])


def pass_and_memory(name, rows):
    """The seconds of one EM step, and the peak bytes allocated to reduce the data and take it."""
    recipe = Recipe(name, MODELS[name][1])

    def step(model, start):
        return Problem(model).at(np.asarray(start)).update

    with threads(available_cores()):
        small = recipe.model(simulate(name, 1000))
        step(small, small.start())
        data = simulate(name, rows)
        tracemalloc.start()
        model = recipe.model(data)
        step(model, start := model.start())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return min(timeit.repeat(lambda: step(model, start), number=1, repeat=15)), peak


def whole_run(config):
    """The outcome, the seconds and the process's peak resident memory, reports included."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        runs = emcompare.run(config, Path(folder)).cases[0].runs
    outcome = ", ".join(f"{run.algorithm} {run.iterations:,} ({run.status})" for run in runs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return outcome, f"{time.perf_counter() - began:.1f} s", f"{peak / 1e6:.0f} MB"


LARGE = {
    "Gaussian mixture, 1,000,000 × 4": {
        "dataset": {"simulate": {"name": "gaussian_mixture", "rows": 10**6, **MIXTURE}},
        "model": {"name": "gaussian_mixture", "components": 5},
        "algorithms": ["em", "em_lbfgs"],
    },
    "Normal, 5,000 × 50 (1,325 parameters)": {
        "dataset": {"simulate": {"name": "normal", "rows": 5000, "variables": 50, "missing": 0.2}},
        "model": "normal",
        "algorithms": ["em", "aifs", "em_lbfgs"],
    },
    "A trace of a million iterations": {
        "dataset": "single_observation",
        "model": {"name": "exponential_mean", "variance": 1e-6},
        "stop": {"max_iterations": 10**6},
        "algorithms": ["em"],
    },
}


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    rows = []
    for name in MODELS:
        (time_1, peak_1), (time_10, peak_10) = (
            alone(pass_and_memory, name, size) for size in (ROWS, 10 * ROWS)
        )
        times = f"{1000 * time_10:.3g} ms", f"{time_10 / time_1:.1f}×"
        rows.append([name, *times, f"{peak_10 / 1e6:.3g} MB", f"{peak_10 / peak_1:.1f}×"])
    header = ["Model", "EM step, 1,000,000 rows", "Over 100,000", "Memory", "Over 100,000"]
    print(tabulate(rows, header, "github", disable_numparse=True), end="\n\n")
    rows = [[work, *alone(whole_run, config)] for work, config in LARGE.items()]
    print(tabulate(rows, ["Whole run", "Iterations", "Time", "Peak memory"], "github"))


if __name__ == "__main__":
    main()
