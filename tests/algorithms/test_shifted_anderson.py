"""The default for any map: quick where the map is nearly linear, and safe where it is not."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.own_em_problems import mixing, normal
from benchmarks.own_em_problems.judge import shortfall
from emcompare import accelerate
from emcompare.algorithms.shifted_anderson import Secants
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


def ladder_of_players(seed):
    """Hunter's (2004) update for Bradley-Terry strengths, whose scale is free, and a start."""
    rng, skills = np.random.default_rng(seed), np.linspace(-4, 4, 30)
    games = 12 * np.isin(abs(np.subtract.outer(range(30), range(30))), (1, 2))
    wins = (games / (1 + np.exp(skills - skills[:, None]))).sum(axis=1)

    def update(strengths):
        return wins / (games / np.add.outer(strengths, strengths)).sum(axis=1)

    return update, np.exp(0.3 * rng.normal(size=30))


def test_a_free_scale_neither_collapses_nor_blows_up_nor_turns_negative():
    ends = [accelerate(*ladder_of_players(seed), max_passes=2000) for seed in range(150)]
    assert all(end.theta.min() > 0 for end in ends)
    assert_allclose([np.log(end.theta[-1] / end.theta[0]) for end in ends], 8, atol=1e-2)
    assert sum(not (end.converged and 1e-2 < end.theta.max() < 1e4) for end in ends) <= 2


def gap_at_the_end(make, seed, flat=False, given=()):
    """How far below its maximum a run ends, with the map and only these other functions."""
    problem = make(seed)
    form = problem.flat() if flat else problem
    how = {name: getattr(form, name) for name in given}
    end = accelerate(
        form.update, form.start(np.random.default_rng([seed, 1])), max_passes=2500, **how
    )
    assert end.converged
    return shortfall(problem, form.unpack(end.theta) if flat else end.theta)


def test_an_undeclared_covariance_is_found():
    assert max(gap_at_the_end(normal.random_slopes, seed) for seed in range(8)) < 1e-3


def test_an_undeclared_simplex_is_found():
    assert gap_at_the_end(mixing.normal_means, 0, given=("loglik", "feasible")) < 1e-3


def test_a_boundary_known_only_from_feasible_is_approached_by_halves():
    seen = []

    def update(x):  # The boundary is at x = −1, which no coordinates know of.
        seen.append(x[0] + 1)
        return 0.99 * (x + 1) - 1

    accelerate(update, [-0.5], feasible=lambda x: x > -1, max_passes=8)
    assert min(np.divide(seen[1:], seen[:-1])) > 0.45


def test_a_curved_ridge_is_followed_without_the_likelihood():
    def update(x):  # It falls quickly on to a parabola, and then slides slowly along it.
        along = x[0] + 1e-5 * (3 - x[0])
        return [along, along**2 + 0.5 * (x[1] - x[0] ** 2), 100]

    solution = accelerate(update, [1, 1, 100], max_passes=100)
    assert (solution.status, solution.theta[0]) == ("converged", pytest.approx(3, abs=1e-2))


def test_a_short_memory_does_as_well_as_a_long_one_on_a_symmetric_linear_map():
    rates = np.geomspace(1e-3, 1, 300)
    short, long = (
        accelerate(
            lambda x: x - rates * x + 1,
            np.zeros(300),
            method="shifted_anderson",
            options={"memory": each},
        )
        for each in (10, 300)
    )
    assert short.evaluations.passes < 2.5 * long.evaluations.passes


def test_a_weight_too_small_for_the_secants_to_see_grows_as_the_map_would_have_it():
    rates = np.geomspace(1e-3, 0.5, 50)

    def update(x):
        return np.append(x[0] * 1.01 / (1 + 0.01 * x[0]), x[1:] + rates * (1 - x[1:]))

    start = np.append(1e-20, np.full(50, 2))
    assert accelerate(update, start, constraints="positive", max_passes=100).theta[0] > 1e-9


@pytest.mark.parametrize(
    ("shrink", "least_ratio"),
    [(lambda x: 0.9 * x, 0.05), (lambda x: 0.9999 * x, 0.5)],
    ids=["quickly", "slowly"],
)
def test_a_bound_is_approached_by_degrees(shrink, least_ratio):
    seen = []

    def update(x):
        seen.append(x[0])
        return shrink(x)

    assert accelerate(update, [1], constraints="positive", max_passes=9).iterations > 4
    assert min(np.divide(seen[1:], seen[:-1])) > least_ratio


@pytest.mark.parametrize("shift", [1e-3, 0.3, 1])
def test_with_a_full_memory_the_step_is_the_implicit_euler_step_and_a_share_of_a_plain_one(shift):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(4, 4))
    pull, residual = root @ root.T / 20, rng.normal(size=4)  # The pull is I − F′.
    secants = Secants(4, residual)
    for move in rng.normal(size=(4, 4)):
        secants.add(move, residual := residual - pull @ move, as_predicted=True)
    step, _ = secants.solve(shift)
    implicit = np.linalg.solve(shift * np.eye(4) + pull, residual)
    assert_allclose(step, implicit + shift / (1 + shift) * residual, rtol=1e-4)
