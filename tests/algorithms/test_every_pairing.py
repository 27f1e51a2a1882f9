import numpy as np
import pytest

from emcompare.algorithms.quasi_newton.em_lbfgs import EmLbfgs
from emcompare.maxima.confirmation import polish
from emcompare.registry import ALGORITHMS, MODELS
from emcompare.solving.driver import drive
from emcompare.solving.stopping import Stop
from tests.contract import em_maximum
from tests.problems import LONDON, LONDON_MAXIMUM, arena, example, instance, run

ON_A_BOUNDARY = ("normal_means", "admixture")
MAY_JAM = ("ifs", "aifs", "hybrid", "titterington", "decme")
"""Their steps can stick at a boundary. They must then say so, and not claim convergence."""


def algorithms_for(model):
    built = {name: ALGORITHMS.load(name)() for name in ALGORITHMS.built_in}
    # An example's few rows make one batch, in which a shorter step would only slow EM down.
    built["variance_reduced"] = ALGORITHMS.load("variance_reduced")(steplength=1)
    return {name: each for name, each in built.items() if not each.lacking(model.capabilities)}


@pytest.mark.parametrize("name", MODELS.built_in)
def test_every_algorithm_reaches_ems_maximum(name):
    model = example(name)
    best = em_maximum(model)
    height = model.loglik(best, model.e_step(best))
    for label, algorithm in algorithms_for(model).items():
        solution = drive(model, algorithm, model.start(), Stop(max_passes=20_000))
        if label == "online" and not solution.converged:  # Its epochs are too few for a slow EM.
            assert "below the maximum" in solution.message
            continue
        if name in ON_A_BOUNDARY and label in MAY_JAM and not solution.converged:
            continue
        assert solution.converged, (label, solution)
        assert abs(solution.loglik - height) < (1e-2 if algorithm.stochastic else 1e-8), label


def test_every_algorithm_climbs_the_log_posterior():
    prior = {"concentration": 10, "shape": 4, "rate": 2}
    case = run(LONDON, prior=prior, algorithms="all")
    assert case.best.loglik < LONDON_MAXIMUM - 0.01
    exact = [each for each in case.runs if each.algorithm != "online"]
    assert all(each.succeeded and each.delta_loglik < 1e-8 for each in exact)


@pytest.mark.parametrize("name", ["squarem", "daarem", "zal", "acx", "epsilon", "em_lbfgs"])
@pytest.mark.parametrize("base", ["ecm", "pxem", "em_gradient"])
def test_accelerators_wrap_any_base_map(name, base):
    model = example("t")
    solution = drive(model, ALGORITHMS.load(name)(base=base), model.start(), Stop())
    assert solution.converged
    assert solution.loglik == pytest.approx(polish(model, model.start()).loglik, abs=1e-8)


@pytest.mark.parametrize("name", arena())
def test_em_lbfgs_is_dependable_and_needs_fewer_passes_than_em(name):
    first = arena()[name].instances[0]
    ours = [drive(first.model, EmLbfgs(), start, Stop()) for start in first.starts[:4]]
    plain = drive(first.model, ALGORITHMS.load("em")(), first.starts[0], Stop())
    assert all(each.converged and abs(each.loglik - plain.loglik) < 1e-7 for each in ours)
    assert ours[0].evaluations.passes <= plain.evaluations.passes


@pytest.mark.parametrize(
    ("name", "count", "most"),
    [
        ("em_lbfgs", "passes", 24),
        ("squarem", "em_map", 84),
        ("daarem", "em_map", 58),
        ("parabolic", "em_map", 65),
        ("zal", "em_map", 70),
        ("decme", "em_map", 40),
        ("nesterov", "em_map", 220),
        ("epsilon", "em_map", 110),
        ("acx", "em_map", 67),
    ],
)
def test_cost_on_the_london_deaths_is_that_of_the_reference_packages(name, count, most):
    model, stop = instance(LONDON)[0], Stop(rule="residual", tolerance=1e-7)
    starts = np.random.default_rng(0).uniform(0, [1, 4, 4], (50, 3))
    solutions = [drive(model, ALGORITHMS.load(name)(), start, stop) for start in starts]
    found = sum(each.converged and each.loglik > LONDON_MAXIMUM - 0.01 for each in solutions)
    assert found >= (50 if name == "em_lbfgs" else 48)
    assert np.mean([getattr(each.evaluations, count) for each in solutions]) <= most
