from itertools import islice

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from benchmarks.own_em_problems import mixing, normal
from emcompare import accelerate
from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.algorithms.quasi_newton.lbfgs import Lbfgs
from emcompare.api.functions import function_model
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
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


def with_score(make, method, constraints="own"):
    problem = make(0)
    how = {"loglik": problem.loglik, "score": problem.score, "method": method, "max_passes": 1000}
    constraints = problem.constraints if constraints == "own" else constraints
    start = problem.start(np.random.default_rng(1))
    return accelerate(problem.update, start, constraints=constraints, **how)


@pytest.mark.parametrize("make", [normal.heywood, normal.random_slopes, mixing.interval_censoring])
def test_the_score_and_the_map_are_enough(make):
    ours, rival, blind = (with_score(make, each) for each in (None, "lbfgs", "shifted_anderson"))
    assert [each.status for each in (ours, rival, blind)] == ["converged"] * 3
    assert [ours.loglik, rival.loglik] == pytest.approx([blind.loglik] * 2, abs=1e-4)
    assert ours.evaluations.passes < blind.evaluations.passes
    assert rival.evaluations.em_map == 0


@pytest.mark.parametrize("constraints", [None, {"weights": "positive"}])
def test_a_sum_of_one_that_was_not_declared_does_not_mislead_the_score(constraints):
    declared, other = (
        with_score(mixing.interval_censoring, None, each) for each in ("own", constraints)
    )
    assert (other.status, other.loglik) == ("converged", pytest.approx(declared.loglik, abs=1e-4))


def test_lbfgs_takes_the_textbook_direction_and_meets_the_wolfe_conditions():
    def loglik(x):
        return -scipy.optimize.rosen(x)

    def score(x):
        return -scipy.optimize.rosen_der(x)

    start = np.array([-1.2, 1, 0.5])
    point = Problem(function_model({"loglik": loglik, "score": score}, start, None, ())).at(start)
    thetas = [start, *(step.point.theta for step in islice(Lbfgs().steps(point), 8))]
    moves, falls = np.diff(thetas, axis=0), -np.diff([score(x) for x in thetas], axis=0)
    for k in range(1, 8):
        slope = score(thetas[k]) @ moves[k]
        assert loglik(thetas[k + 1]) - loglik(thetas[k]) > 1e-4 * slope
        assert abs(score(thetas[k + 1]) @ moves[k]) <= 0.9 * slope
        inverse = np.eye(3) * (moves[k - 1] @ falls[k - 1]) / (falls[k - 1] @ falls[k - 1])
        for s, y in zip(moves[:k], falls[:k], strict=True):
            left = np.eye(3) - np.outer(s, y) / (s @ y)
            inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
        direction = inverse @ score(thetas[k])
        assert_allclose(moves[k], direction * slope / (score(thetas[k]) @ direction), rtol=1e-6)


def test_the_gradient_moves_what_em_has_frozen():
    def update(theta):  # As in a Heywood case, the mean moves in proportion to the variance.
        mean, variance, other = theta.values()
        return {
            "mean": mean + variance * (3 - mean),
            "variance": variance / 2,
            "other": 0.9 * other,
        }

    solution = accelerate(
        update,
        {"mean": 1, "variance": 1e-12, "other": 1},
        loglik=lambda t: -((t["mean"] - 3) ** 2) - t["variance"] - t["other"] ** 2,
        score=lambda t: {"mean": 2 * (3 - t["mean"]), "variance": -1, "other": -2 * t["other"]},
        constraints={"variance": "positive"},
        max_passes=15,
    )
    assert solution.theta["mean"] == pytest.approx(3, abs=1e-3)
