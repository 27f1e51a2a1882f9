"""How the time and memory of `fit` grow with the rows, and what large runs cost.

Usage: python benchmarks/growth.py [NAME...]
"""

import tempfile
from functools import partial

import numpy as np
import pandas as pd
from timing import alone, choose, duration, once, peak_bytes, peak_resident_bytes, publish

import emcompare
from emcompare.registry import SIMULATORS

ROWS = 200_000
GRAPH = [["1", "2"], ["2", "1"], ["2", "3"]]
MIXTURE = {"weights": [0.2] * 5, "means": (4 * np.eye(5, 4)).tolist()}
PANEL = {"subject": "subject", "time": "time", "state": "state", "transitions": GRAPH}
MIXED = {"response": "y", "group": "subject", "predictors": ["x1"], "slopes": ["x1"]}
CHAIN = {"transitions": [[0.9, 0.1], [0.2, 0.8]], "means": [0, 2], "variances": [1, 1]}
MEANS = {"weights": [0.6, 0.3, 0.1], "means": [0, 0, 0], "deviations": [0, 1, 3]}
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
    "factor": ({"variables": 12, "factors": 2}, {"factors": 2}),
    "linear_mixed": ({"visits": 5}, MIXED),
    "latent_class": ({"weights": [0.5, 0.3, 0.2], "items": 10}, {"components": 3}),
    "hidden_markov": (CHAIN, {"response": "response"}),
    # The hard cases of the nonparametric models: times with no ties, and a fine grid.
    "interval_censored": ({"visits": 3, "exact": 0.2}, {}),
    "normal_means": (MEANS, {"grid": 200}),
    "admixture": ({"markers": 200}, {}),
}
SIZES = {  # Where a simulator's size is not the number of rows: its option, and the rows in one.
    "markov": ("subjects", 5),
    "linear_mixed": ("subjects", 5),
    "admixture": ("rows", 200),  # Here a genotype counts as a row.
}


def fitter(name, rows):
    """The call to be measured: `fit` from a DataFrame and one start, with standard errors."""
    option, share = SIZES.get(name, ("rows", 1))
    simulator = SIMULATORS.load(name if name in SIMULATORS.names else "normal")
    data = simulator(np.random.default_rng(1), **{option: rows // share}, **MODELS[name][0])
    frame = pd.DataFrame(data.columns)
    options = MODELS[name][1]
    if data.frequencies is not None:
        frame, options = frame.assign(n=data.frequencies), options | {"frequency": "n"}
    return partial(emcompare.fit, frame, name, starts=1, **options)


def growth(name, rows):
    small, large = fitter(name, rows // 10), fitter(name, rows)
    small()
    (small_peak, (small_time, _)), (peak, (seconds, fit)) = (
        (peak_bytes(work), once(work)) for work in (small, large)
    )
    label = f"`{name}`" + ("" if fit.converged else ", not converged")
    times = duration(seconds), f"{seconds / small_time:.1f}×"
    return label, *times, f"{peak / 1e6:.3g} MB", f"{peak / small_peak:.1f}×"


def many_rows(scale):
    return "Gaussian mixture, 1,000,000 × 4", {
        "dataset": {"simulate": {"name": "gaussian_mixture", "rows": int(1e6 * scale), **MIXTURE}},
        "model": {"name": "gaussian_mixture", "components": 5},
        "algorithms": ["em", "em_lbfgs"],
    }


def many_parameters(scale):
    shape = {"rows": int(5000 * scale), "variables": 50, "missing": 0.2}
    return "Normal, 5,000 × 50 (1,325 parameters)", {
        "dataset": {"simulate": {"name": "normal", **shape}},
        "model": "normal",
        "algorithms": ["em", "aifs", "em_lbfgs"],
    }


def long_trace(scale):
    return "A trace of a million iterations", {
        "dataset": "single_observation",
        "model": {"name": "exponential_mean", "variance": 1e-6},
        "stop": {"max_iterations": int(1e6 * scale)},
        "algorithms": ["em"],
    }


LARGE = {each.__name__: each for each in (many_rows, many_parameters, long_trace)}


def whole_run(work, config):
    """The outcome, the seconds and the process's peak resident memory, reports included."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, runs = once(lambda: emcompare.run(config, folder).cases[0].runs)
    outcome = ", ".join(f"`{run.algorithm}` {run.iterations:,}" for run in runs)
    return work, outcome, duration(seconds), f"{peak_resident_bytes() / 1e6:.0f} MB"


def main():
    names, scale = choose(__doc__, [*MODELS, *LARGE])
    # First, since a new process inherits its parent's record of peak memory.
    runs = [alone(whole_run, *LARGE[name](scale)) for name in names if name in LARGE]
    size = int(ROWS * scale)
    rows = [growth(name, size) for name in names if name in MODELS]
    publish("growth", ["Model", f"Time, {size:,} rows", "Growth", "Memory", "Growth"], rows)
    publish("whole-runs", ["Experiment", "Iterations", "Time", "Peak memory"], runs)


if __name__ == "__main__":
    main()
