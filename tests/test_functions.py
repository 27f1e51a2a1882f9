import math
from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.foundation.information import dense
from tests import maps
from tests.problems import APPLE, LONDON, LONDON_MAXIMUM, MURRAY, instance, run, values

Pair = namedtuple("Pair", "a b")
POSITIVE = {"v": "positive"}
HOW = {"loglik": maps.loglik, "constraints": maps.CONSTRAINTS}


def functions(config):
    model = instance(config)[0]
    return {
        "score": lambda theta: model.score(theta, model.e_step(theta)),
        "update": lambda theta: model.m_step(theta, model.e_step(theta)),
        "q_hessian": lambda theta: -dense(model.q_information(theta, model.e_step(theta))),
    }


@pytest.mark.parametrize("method", maps.ACCELERATORS)
def test_a_map_alone_is_accelerated(method):
    def update(x):
        x *= [0.99, 0.5]  # A map may change its argument.
        return x + 1

    solution = emcompare.accelerate(update, [0, 0], method=method)
    assert solution.converged
    assert_allclose(solution.theta, [100, 2], atol=1e-5)
    assert solution.evaluations.passes < 200  # Plain iteration takes over 1800.


def test_a_map_may_refuse_a_proposal_by_raising():
    solution = emcompare.accelerate(lambda x: 0.999 * math.sqrt(x[0]) ** 2.02, 0.9)
    assert solution.converged
    assert 0 <= solution.theta[0] < 1e-6


def test_what_a_method_lacks_is_named():
    with pytest.raises(emcompare.InputError, match="needs the log-likelihood"):
        emcompare.accelerate(np.cos, [1], method="parabolic")


@pytest.mark.parametrize("given", [["score"], ["update", "q_hessian"]])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_standard_errors_from_functions_in_any_units(given, unit):
    columns = instance(APPLE)[0].data.columns
    table = {
        name: [None if x != x else x * unit for x in c.tolist()] for name, c in columns.items()
    }
    config = APPLE | {"dataset": {"values": table}}
    case, available = run(config, standard_errors=["louis"]), functions(config)
    found = emcompare.standard_errors(
        values(case.runs[0].estimate), **{k: available[k] for k in given}
    )
    assert_allclose(found.values, values(case.standard_errors[0].values), rtol=1e-7)
    assert found.digits > 7


@pytest.mark.parametrize(
    ("config", "theta", "words"),
    [(MURRAY, [2.5, 0, 2.5], "saddle"), (APPLE, [48, 14, 115, -90, 90], "not at the maximum")],
)
def test_standard_errors_away_from_a_maximum_are_refused(config, theta, words):
    with pytest.raises(emcompare.InputError, match=words):
        emcompare.standard_errors(theta, score=functions(config)["score"])


def test_the_two_calls_work_together():
    given = functions(LONDON)
    theta = emcompare.accelerate(given["update"], [0.3, 1, 2.5]).theta
    found = emcompare.standard_errors(theta, score=given["score"])
    assert_allclose(found.values, [0.1946842987, 0.3500297114, 0.2504782703], rtol=1e-7)


def test_python_objects_may_stand_in_a_config():
    class Twice(emcompare.Algorithm):
        needs = ("m_step",)

        def steps(self, point):
            while True:
                point = point.mapped().mapped()
                yield emcompare.Step(point)

    config = APPLE | {"start": {"mean": np.array([30, 30])}, "algorithms": ("em", Twice)}
    once, twice = emcompare.run(config).cases[0].runs
    assert (twice.label, twice.succeeded) == ("Twice", True)
    assert twice.iterations == pytest.approx(once.iterations / 2, abs=1)


def test_a_number_serves_as_a_float_and_as_a_vector():
    for update in (math.cos, lambda x: [math.cos(x[0])]):
        theta = emcompare.accelerate(update, 1).theta
        assert (f"{theta:.6f}", theta.shape) == ("0.739085", (1,))


def test_a_named_tuple_of_numbers_has_its_names_and_is_a_vector():
    for update in (lambda p: Pair(p.a / 2 + 1, p.b / 2 + 2), lambda x: x / 2 + [1, 2]):
        theta = emcompare.accelerate(update, Pair(0, 0)).theta
        assert (theta.a, theta.b) == pytest.approx((2, 4))


def test_a_nested_theta_keeps_its_form_and_gets_its_arguments():
    def update(theta, target):
        rate, spread = theta["pair"]
        return {"table": theta["table"] / 2 + 1, "pair": Pair(rate / 2, (spread + target) / 2)}

    start, target = {"pair": Pair(1, np.eye(2)), "table": np.zeros((2, 3))}, [[2, 1], [1, 2]]
    constraints = {"pair": ("positive", "covariance")}
    theta = emcompare.accelerate(update, start, constraints=constraints, args=(target,)).theta
    assert 0 <= theta["pair"].a < 1e-7
    assert_allclose(theta["pair"].b, target, atol=1e-7)
    assert_allclose(theta["table"], np.full((2, 3), 2.0), atol=1e-7)


@pytest.mark.parametrize("method", maps.EVERY_METHOD)
@pytest.mark.parametrize("cap", [1, 8])
def test_max_passes_caps_the_calls_of_the_map(method, cap):
    calls = []

    def update(theta):
        calls.append(theta)
        return maps.update(theta)

    solution = emcompare.accelerate(update, maps.START, method=method, max_passes=cap, **HOW)
    assert solution.status == "budget"
    assert len(calls) <= solution.evaluations.passes == cap


@pytest.mark.parametrize(
    ("update", "words"),
    [
        (lambda x: x[:1], "has shape (1,), not shape (2,)"),
        (lambda x: x / 2 if x[0] > 0.3 else x[:1], "has shape (1,)"),
        (lambda x: x @ np.ones(3), "mistake of shape"),
        (lambda x: x / 2 if x > 0 else x, "mistake of shape"),
        (lambda x: None, "None is not numbers"),
    ],
)
def test_a_mistake_of_shape_is_called_one(update, words):
    solution = emcompare.accelerate(update, [1, 2])
    assert solution.status == "error"
    assert words in solution.message


def test_a_shape_parameter_outside_its_domain_is_no_mistake_of_shape():
    def update(x):
        if x[0] <= 0:
            raise ValueError("shape must be positive")
        return 0.99 * x**1.01

    assert emcompare.accelerate(update, [0.9], method="squarem").converged


def test_a_constraint_that_the_map_breaks_is_named():
    solution = emcompare.accelerate(lambda t: {"v": t["v"] - 2}, {"v": 1}, constraints=POSITIVE)
    assert solution.status == "left the domain"
    assert "v should be at least 0, not -1" in solution.message


def test_feasible_may_judge_each_element():
    assert emcompare.accelerate(np.sqrt, [4, 9], feasible=lambda x: x > 0).converged


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"start": [1j]}, "complex"),
        ({"update": lambda x: x / 2 + 1j}, "complex"),
        ({"start": [np.nan]}, r"theta\[1\] is nan"),
        ({"start": []}, "empty"),
        ({"args": [1]}, "should be a tuple"),
        ({"loglik": lambda x: -x * x}, "should be one number"),
        ({"loglik": lambda x: math.log(-x[0])}, "infeasible: `loglik` raised"),
        ({"feasible": lambda x: None}, "True or False"),
        ({"constraints": "simplx"}, "did you mean 'simplex'"),
        ({"constraints": "simplex"}, "should sum to 1"),
        ({"start": {"w": 1}, "constraints": POSITIVE}, "unknown part"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, words):
    with pytest.raises(emcompare.InputError, match=words):
        emcompare.accelerate(**{"update": np.cos, "start": [1, 2]} | given)


def test_errors_from_the_likelihood_alone_have_the_digits_that_they_claim():
    rng = np.random.default_rng(0)
    sample = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3))
    spread = np.cov(sample.T, bias=True)

    def loglik(theta):
        centred, (_, log_determinant) = sample - theta[0], np.linalg.slogdet(theta[1])
        return -100 * log_determinant - np.sum(centred @ np.linalg.inv(theta[1]) * centred) / 2

    theta, variances = (sample.mean(axis=0), spread), spread.diagonal()
    found = emcompare.standard_errors(theta, loglik=loglik, constraints=(None, "covariance"))
    exact = np.sqrt((spread**2 + np.outer(variances, variances)) / 200)
    assert found.digits > 4
    assert_allclose(found.values[0], np.sqrt(variances / 200), rtol=10**-found.digits)
    assert_allclose(found.values[1], exact, rtol=10**-found.digits)
    with pytest.raises(emcompare.InputError, match="`covariance`"):
        emcompare.standard_errors(theta, loglik=loglik)


def test_weights_get_errors_only_if_their_sum_is_declared():
    theta = emcompare.accelerate(maps.update, maps.START, **HOW).theta
    found = emcompare.standard_errors(theta, **HOW)
    assert_allclose(found.values["weights"], [0.1946843] * 2, rtol=1e-6)
    with pytest.raises(emcompare.InputError, match="declare them a `simplex`"):
        emcompare.standard_errors(theta, loglik=maps.loglik)


def test_a_sum_of_one_by_chance_is_no_simplex():
    found = emcompare.standard_errors(
        [0.4, 0.6], loglik=lambda p: np.log(p) @ [40, 60] + np.log(1 - p) @ [60, 40]
    )
    assert_allclose(found.values, math.sqrt(0.4 * 0.6 / 100), rtol=1e-7)


def test_a_weight_on_its_bound_gets_no_error_and_the_others_do():
    found = emcompare.standard_errors(
        [0, 0.4, 0.6], loglik=lambda w: np.log(w[1:]) @ [40, 60], constraints="simplex"
    )
    assert_allclose(found.values, [np.nan, *[math.sqrt(0.4 * 0.6 / 100)] * 2], rtol=1e-7)
    assert "boundary" in found.notes[0]


def test_loadings_that_can_be_rotated_get_no_errors():
    loadings = np.random.default_rng(0).normal(size=(6, 2))

    def loglik(theta):
        implied = theta[0] @ theta[0].T + np.diag(theta[1])
        fit = np.linalg.solve(implied, loadings @ loadings.T + np.eye(6))
        return -100 * (np.linalg.slogdet(implied)[1] + fit.trace())

    found = emcompare.standard_errors((loadings, np.ones(6)), loglik=loglik)
    assert np.isnan(found.values[0]).all()
    assert (found.values[1] > 0).all()


def test_compare_meets_every_algorithm_with_the_same_drawn_starts():
    def draw(rng):
        return maps.START | {"means": rng.uniform([0.5, 2.5], [1.5, 4])}

    names = ["squarem", "shifted_anderson"]
    results = emcompare.compare(maps.update, starts=draw, count=2, algorithms=names, **HOW)
    runs = results.runs()
    assert sorted(runs["algorithm"]) == sorted(2 * names)
    assert_allclose(runs["loglik"], LONDON_MAXIMUM, atol=1e-6)
    assert "SQUAREM" in str(results)
