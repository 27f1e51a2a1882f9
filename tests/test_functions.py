import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.models.shared.information import dense
from tests.problems import APPLE, LONDON, MURRAY, instance, run, values

MAP_ONLY = ["squarem", "daarem", "zal", "epsilon", "acx", "aitken"]


def functions(config):
    model = instance(config)[0]
    return {
        "score": lambda theta: model.score(theta, model.e_step(theta)),
        "update": lambda theta: model.m_step(theta, model.e_step(theta)),
        "q_hessian": lambda theta: -dense(model.q_information(theta, model.e_step(theta))),
    }


@pytest.mark.parametrize("method", MAP_ONLY)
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


def test_a_map_with_no_fixed_point_does_not_converge():
    assert not emcompare.accelerate(
        lambda x: x + 1, [0.0], method="em", max_iterations=500
    ).converged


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


def test_python_objects_may_stand_in_a_config(tmp_path):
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
    with pytest.raises(emcompare.InputError, match=r"file\.py:Twice"):
        emcompare.run(config | {"algorithms": [Twice]}, jobs=2)
