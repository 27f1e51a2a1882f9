"""What standard errors cost for each model: the estimate that `fit` goes by, and the CPU time.

Usage: python benchmarks/default_errors.py [NAME...]
"""

import time
from pathlib import Path

import numpy as np
from manual import write_block
from timing import choose, show

from emcompare.config.recipes import Recipe
from emcompare.datasets.dataset import Dataset
from emcompare.foundation.kernels import threads
from emcompare.maxima.confirmation import run_default_algorithm
from emcompare.simulators import coarsened, continuous, mixtures
from emcompare.uncertainty.examination import cost
from emcompare.uncertainty.examination.maximum import examine


def with_gaps(rng, data, share):
    """The same data, with a share of their cells missing at random."""
    gaps = {name: rng.random(len(data)) < share for name in data.names}
    return Dataset({name: np.where(gaps[name], np.nan, data.numbers(name)) for name in data.names})


def clusters(rng, rows, count, columns, missing=0.0):
    means = (3.5 / np.sqrt(columns) * rng.normal(size=(count, columns))).tolist()
    data = mixtures.gaussian_mixture(rng, rows, [1 / count] * count, means)
    return "gaussian_mixture", with_gaps(rng, data, missing), {"components": count}


def classes(rng, rows, count, items):
    data = mixtures.latent_class(rng, rows, [1 / count] * count, items, concentration=3)
    return "latent_class", data, {"components": count}


def normal(rng, rows, columns, missing):
    return "normal", continuous.normal(rng, rows, columns, 0.5, missing=missing), {}


def student_t(rng, rows, columns):
    return (
        "t",
        continuous.student_t(rng, rows, 4, [0] * columns, np.eye(columns).tolist()),
        {"df": 4},
    )


def factors(rng, rows, columns, count, missing):
    data = with_gaps(rng, continuous.factor(rng, rows, columns, count), missing)
    return "factor", data, {"factors": count}


def mixed(rng, groups, slopes):
    effects = 1 + slopes
    covariance = np.eye(effects).tolist()
    data = continuous.linear_mixed(rng, groups, 2 * effects, [1] * effects, covariance)
    names = [f"x{j}" for j in range(1, effects)]
    return "linear_mixed", data, {"response": "y", "group": "subject", "slopes": names}


def responses(rng, rows, predictors, count):
    slopes = rng.normal(size=(count, 1 + predictors)).tolist()
    data = continuous.multivariate_regression(
        rng, rows, slopes, covariance=np.eye(count).tolist(), missing=0.1
    )
    return "multivariate_regression", data, {"responses": [f"y{j + 1}" for j in range(count)]}


def robust(rng, rows, predictors):
    data = continuous.t_regression(rng, rows, [1] * (1 + predictors))
    return "t_regression", data, {"response": "y"}


def table(rng, rows, count):
    pairs = [[f"x{a + 1}", f"x{b + 1}"] for a in range(count) for b in range(a)]
    data = coarsened.loglinear(rng, rows, [3] * count, pairs, 0.1, 0.1)
    return "loglinear", data, {"generators": pairs}


def panel(rng, subjects, states):
    moves = [
        [str(a + 1), str(b + 1)] for a in range(states) for b in range(states) if abs(a - b) == 1
    ]
    data = coarsened.markov(rng, subjects, moves, [0.5] * len(moves))
    columns = {"subject": "subject", "time": "time", "state": "state"}
    return "markov", data, {**columns, "transitions": moves}


def series(rng, rows, states):
    moves = (0.5 * np.eye(states) + 0.5 / states).tolist()
    data = mixtures.hidden_markov(rng, rows, moves, list(range(0, 4 * states, 4)), [1] * states)
    return "hidden_markov", data, {"response": "response", "components": states}


def counts(rng, rows, count):
    data = mixtures.poisson_mixture(rng, rows, [1 / count] * count, [2.5**j for j in range(count)])
    return "poisson_mixture", data, {"components": count}


def genotypes(rng, rows, markers):
    return "admixture", mixtures.admixture(rng, rows, markers, 3), {"components": 3}


PROBLEMS = {
    "tall": ("300,000 rows, 5 columns", clusters, 300_000, 5, 5),
    "wide": ("20,000 rows, 14 columns", clusters, 20_000, 8, 14),
    "gaps": ("10,000 rows, 12 columns, gaps", clusters, 10_000, 4, 12, 0.1),
    "classes": ("150,000 rows, 30 columns", classes, 150_000, 8, 30),
    "normal": ("3,000 rows, 50 columns, gaps", normal, 3000, 50, 0.05),
    "t": ("30,000 rows, 30 columns", student_t, 30_000, 30),
    "factor": ("200 columns", factors, 2000, 200, 4, 0.0),
    "factor_gaps": ("2,000 rows, 30 columns, gaps", factors, 2000, 30, 2, 0.1),
    "mixed": ("200 groups, 25 slopes", mixed, 200, 25),
    "responses": ("3,000 rows, 30 responses, gaps", responses, 3000, 20, 30),
    "robust": ("100,000 rows, 50 predictors", robust, 100_000, 50),
    "table": ("6,561 cells, gaps", table, 50_000, 8),
    "panel": ("2,000 subjects, 6 states", panel, 2000, 6),
    "series": ("100,000 rows, 6 states", series, 100_000, 6),
    "counts": ("100,000 rows", counts, 100_000, 12),
    "admixture": ("100 rows, 200 markers", genotypes, 100, 200),
}


def measure(name):
    description, make, *sizes = PROBLEMS[name]
    kind, data, options = make(np.random.default_rng(1), *sizes)
    model = Recipe.of(kind, options, Path()).model(data)
    theta = model.canonical(run_default_algorithm(model, model.start()).theta)
    seconds = []
    for _ in range(2):  # The first may have to compile.
        began = time.process_time()
        examine(model, theta, errors_wanted=True)
        seconds.append(time.process_time() - began)
    estimate, taken = cost.seconds_for_errors(model, len(theta)), min(seconds)
    return f"`{kind}`", description, f"{len(theta):,}", f"{estimate:.2g}", f"{taken:.2g}"


if __name__ == "__main__":
    names, _ = choose(__doc__, PROBLEMS)
    with threads(1):
        rows = [measure(name) for name in names]
    show(rows, ["Model", "Data", "Parameters", "Estimated seconds", "CPU seconds"])
    if len(rows) == len(PROBLEMS):
        ratios = [float(row[-2]) / float(row[-1]) for row in rows]
        write_block(
            "standard-errors.md",
            "cost",
            f"On the {len(rows)} problems used to calibrate it, it was "
            f"{min(ratios):.1f} to {max(ratios):.1f} times the CPU time.",
        )
