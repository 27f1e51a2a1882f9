"""Small problems that several test modules share."""

from functools import cache

import numpy as np

import emcompare
from emcompare.config.plan import load_plan

LONDON = {
    "dataset": "london_deaths",
    "model": "poisson_mixture",
    "start": {"weights": [0.287, 0.713], "means": [1.101, 2.582]},
    "algorithms": ["em_lbfgs"],
}
LONDON_MAXIMUM = -1989.945860
APPLE = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
DUCKLINGS = {"dataset": "ducklings", "model": "dirichlet", "start": {"alpha": [1, 1, 1]}}
MURRAY = {  # Murray (1977): a saddle point lies between two maxima.
    "dataset": {
        "values": {
            "x": [1, 1, -1, -1, 2, 2, -2, -2, None, None, None, None],
            "y": [1, -1, 1, -1, None, None, None, None, 2, 2, -2, -2],
        }
    },
    "model": {"name": "normal", "mean": "zero"},
    "algorithms": ["em"],
}
ZERO_MEAN = {  # More zeros than any positive mean explains.
    "dataset": {
        "values": {"y": [0, 1, 2, 3, 4, 5], "n": [300, 40, 50, 30, 12, 3]},
        "frequency": "n",
    },
    "model": "poisson_mixture",
    "algorithms": ["em_lbfgs"],
}


def run(base, **changes):
    """The first case of a config's results."""
    return emcompare.run(base | changes).cases[0]


def instance(base, **changes):
    """A config's model, and its first start."""
    first = load_plan({"algorithms": ["em"]} | base | changes).cases[0].instances[0]
    return first.model, first.starts[0]


@cache
def arena(config="arena"):
    return {case.variant.name: case for case in load_plan(config).cases}


def example(name):
    """The bundled example of a built-in model."""
    (case,) = (case for case in arena("examples").values() if case.recipe.name == name)
    return case.instances[0].model


def values(named):
    return np.array(list(named.values()))
