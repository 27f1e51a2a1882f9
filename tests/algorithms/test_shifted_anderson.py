"""The default for any map: quick where the map is nearly linear, and safe where it is not."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare import accelerate
from tests import maps
from tests.problems import LONDON_MAXIMUM


def test_a_linear_map_takes_little_more_than_andersons_calls():
    rates = 2 * np.arange(1, 101) / 101
    ours, plain = (
        accelerate(lambda x: x - rates * x + 1, np.zeros(100), method=method)
        for method in (None, "anderson")
    )
    assert_allclose(ours.theta, 1 / rates, atol=1e-6)
    assert ours.evaluations.passes <= 1.5 * plain.evaluations.passes


@pytest.mark.parametrize("loglik", [maps.loglik, None])
@pytest.mark.parametrize("seed", range(5))
def test_a_slow_mixture_is_solved_from_scattered_starts(loglik, seed):
    rng = np.random.default_rng(seed)
    start = {"weights": rng.dirichlet([1, 1]), "means": rng.uniform(0, 20, 2)}
    solution = accelerate(
        maps.update, start, loglik=loglik, constraints=maps.CONSTRAINTS, max_passes=300
    )
    assert solution.converged
    assert maps.loglik(solution.theta) == pytest.approx(LONDON_MAXIMUM, abs=1e-6)


@pytest.mark.parametrize("how", [{"constraints": "simplex"}, {"feasible": lambda w: w >= 0}])
def test_weights_on_a_grid_meet_the_conditions_for_a_maximum(how):
    rng = np.random.default_rng(0)
    sample = rng.normal(size=200) + rng.choice([-2, 1], 200)
    table = np.exp(-(np.subtract.outer(sample, np.linspace(-4, 4, 20)) ** 2) / 2)

    def slopes(weights):
        return 1 / (table @ weights) @ table / len(sample)

    start, loglik = np.full(20, 0.05), lambda w: np.log(table @ w / w.sum()).sum()
    solution = accelerate(lambda w: w * slopes(w), start, loglik=loglik, max_passes=1000, **how)
    assert solution.converged
    # Concavity bounds what is left of ℓ by this (Lindsay 1983).
    assert len(sample) * (slopes(solution.theta).max() - 1) < 1e-3


def test_memory_is_linear_in_the_dimension():
    rates = np.linspace(0.5, 0.9, 100_000)
    tracemalloc.start()
    solution = accelerate(lambda x: rates * x + 1, np.zeros(len(rates)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.converged
    assert peak < 100 * rates.nbytes
