import numpy as np
import pytest

from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.solving.driver import drive
from emcompare.solving.stopping import Stop
from tests.problems import LONDON, LONDON_MAXIMUM, instance, run

STOP = Stop(max_passes=1500)


def simulated(model, **recipe):
    name = model["name"]
    return instance({"model": model, "dataset": {"simulate": {"name": name, **recipe}}})[0]


def ends(model):
    starts = [model.random_start(np.random.default_rng(seed)) for seed in range(3)]
    solutions = [drive(model, EmLbfgs(), start, STOP) for start in starts]
    assert all(each.converged for each in solutions)
    return solutions


@pytest.mark.parametrize(
    ("model", "recipe"),
    [
        ({"name": "normal_means", "grid": 40}, {"weights": [0.8, 0.2], "means": [0, 3]}),
        ({"name": "interval_censored"}, {"visits": 3}),
    ],
)
def test_a_nonparametric_maximum_meets_its_optimality_conditions(model, recipe):
    model = simulated(model, rows=200, **recipe)
    for solution in ends(model):
        # ℓ is concave, so the largest partial derivative bounds what is left to gain.
        assert model.score(solution.theta, model.e_step(solution.theta)).max() < 1e-2
        assert (solution.theta < 1e-10).mean() > 0.3


def test_a_variance_of_zero_gives_the_fit_with_no_random_effect():
    noise = np.random.default_rng(0).normal(size=(20, 4))
    y = (noise - 0.5 * noise.mean(axis=1, keepdims=True)).ravel()
    values = {"y": y.tolist(), "g": np.repeat(np.arange(20.0), 4).tolist()}
    options = {"name": "linear_mixed", "response": "y", "group": "g"}
    for solution in ends(instance({"model": options, "dataset": {"values": values}})[0]):
        assert solution.loglik == pytest.approx(-40 * (np.log(2 * np.pi * y.var()) + 1), abs=1e-8)
        assert solution.evaluations.passes < 60


def test_a_heywood_case_gives_the_regressions_on_that_column():
    covariance = np.array([[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]])
    model = simulated({"name": "factor"}, rows=100, sample_covariance=covariance.tolist())
    unexplained = np.log((1 - 0.8**2) * (1 - 0.7**2))
    for solution in ends(model):
        wanted = -50 * (3 * np.log(2 * np.pi) + 3 + unexplained)
        assert solution.loglik == pytest.approx(wanted, abs=1e-7)


def test_a_mean_that_is_thrown_to_zero_comes_back():
    found = run(LONDON, start=[0.0058246, 1.04998, 1.68476]).runs[0]
    assert (found.status, found.loglik) == ("converged", pytest.approx(LONDON_MAXIMUM, abs=1e-6))
