"""How the time of `fit` grows with the rows, for the two nonparametric models.

These are their hard cases: a fine grid, and times with no ties, for which the number of weights
grows with the rows. Usage: python benchmarks/nonparametric.py [NAME...]
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from timing import choose, duration, show, timed

import emcompare
from emcompare.registry import SIMULATORS

ROWS = (2_000, 20_000, 200_000)
MEANS = {"weights": [0.6, 0.3, 0.1], "means": [0, 0, 0], "deviations": [0, 1, 3]}
CASES = {  # The model, the simulator's options, and the model's.
    "normal_means": ("normal_means", MEANS, {"grid": 200}),
    "unequal_errors": (
        "normal_means",
        MEANS | {"errors": [0.5, 2]},
        {"grid": 200, "errors": "error"},
    ),
    "interval_censored": ("interval_censored", {"visits": 3}, {}),
    "current_status": ("interval_censored", {"visits": 1}, {}),
    "some_exact_times": ("interval_censored", {"visits": 3, "exact": 0.2}, {}),
}


def measure(name, rows):
    """The seconds of a warm `fit` from a DataFrame, and the fit."""
    model, simulation, options = CASES[name]
    data = SIMULATORS.load(model)(np.random.default_rng(1), rows, **simulation)
    seconds, fit = timed(partial(emcompare.fit, pd.DataFrame(data.columns), model, **options))
    if not fit.converged:
        raise RuntimeError(f"{name} did not converge on {rows:,} rows: {fit.warnings}")
    return seconds, fit


def growth(name, sizes):
    times, fits = zip(*(measure(name, rows) for rows in sizes), strict=True)
    ratios = ", ".join(f"{larger / smaller:.1f}×" for smaller, larger in itertools.pairwise(times))
    return name, *map(duration, times), ratios, ", ".join(str(fit.iterations) for fit in fits)


def main():
    names, scale = choose(__doc__, CASES)
    sizes = [round(rows * scale) for rows in ROWS]
    header = ["Case", *(f"{rows:,} rows" for rows in sizes), "For ten times the rows", "Iterations"]
    show([growth(name, sizes) for name in names], header)


if __name__ == "__main__":
    main()
