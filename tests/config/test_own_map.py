"""Configs that name a plain function in place of a model."""

import pytest

import emcompare

LINKAGE = """
import numpy as np

def update(theta):
    hidden = 125 * theta / (2 + theta)
    return (hidden + 34) / (hidden + 72)

def loglik(theta):
    return 125 * np.log(2 + theta) + 38 * np.log(1 - theta) + 34 * np.log(theta)

def inside(theta):
    return 0 < theta < 1

def halve(theta):
    return {key: value / 2 + (key == "a") for key, value in theta.items()}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "own.py").write_text(LINKAGE, encoding="utf-8")
    return tmp_path / "own.py"


@pytest.mark.parametrize("starts", [{"start": 0.5}, {"start": [0.5]}, {"starts": [0.1, 0.9]}])
@pytest.mark.parametrize("domain", [{"constraints": "probability"}, {"feasible": "inside"}])
def test_a_map_comes_with_its_likelihood_and_domain(file, starts, domain):
    model = {"name": f"{file}:update", "loglik": "loglik", **domain}
    config = {"model": model, "algorithms": ["squarem"], "standard_errors": ["hessian"], **starts}
    case = emcompare.run(config).cases[0]
    assert all(run.succeeded for run in case.runs)
    assert case.best.estimate["theta[1]"] == pytest.approx(0.6268215)
    assert case.standard_errors[0].values["theta[1]"] == pytest.approx(0.05146735)


def test_saved_runs_are_not_reused_for_the_same_numbers_in_another_form(file, tmp_path):
    for start in ({"a": 1, "b": 1}, {"b": 1, "a": 1}):
        config = {"model": f"{file}:halve", "start": start, "algorithms": ["em"]}
        run = emcompare.run(config, out=tmp_path, resume=True).cases[0].runs[0]
        assert run.estimate == pytest.approx({"a": 2, "b": 0}, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "start", "words"),
    [
        ({"logik": "loglik"}, 0.5, "did you mean 'loglik'"),
        ({"loglik": 3}, 0.5, "should name a function"),
        ({"constraints": "probability"}, 1.5, "between 0 and 1"),
        ({}, None, "no default start"),
    ],
)
def test_a_fault_is_named(file, options, start, words):
    model = {"name": f"{file}:update", **options}
    with pytest.raises(emcompare.InputError, match=words):
        emcompare.run({"model": model, "start": start, "algorithms": ["em"]})


def test_a_model_may_give_its_starts_as_lists():
    class Halving(emcompare.Model):
        parameters = ("a", "b")

        def start(self):
            return [1, 2]

        def random_start(self, rng):
            return [rng.random(), 3]

        def m_step(self, theta, stats):
            return theta / 2 + 1

    config = {"dataset": "apple_crop", "model": Halving, "algorithms": ["em"]}
    runs = emcompare.run(config | {"starts": {"random": 2, "also_start": True}}).cases[0].runs
    assert [run.estimate["b"] for run in runs] == pytest.approx([2] * 3)
