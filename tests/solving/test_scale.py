"""The default's answer and cost depend neither on the units of θ nor on how it is laid out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.own_em_problems import held_out
from emcompare import Algorithm, Step, accelerate
from tests import maps

PROBLEMS = [make(0) for make in (held_out.claims, held_out.regression_mixture, held_out.probit)]
RATES = np.geomspace(1e-3, 0.5, 12)


def about_the_same(first, second):
    passes = sorted(end.evaluations.passes for end in (first, second))
    return passes[1] <= 1.5 * passes[0] + 10


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    problem=st.sampled_from(PROBLEMS),
    powers=st.lists(st.integers(-9, 9), min_size=3, max_size=3),
    known=st.sampled_from([("loglik", "constraints"), ("loglik", "score", "constraints")]),
)
def test_other_units_give_the_same_maximum_in_about_the_same_passes(problem, powers, known):
    names = problem.start(np.random.default_rng(0)).keys() - {"weights"}
    other = problem.in_units({k: 10.0**p for k, p in zip(sorted(names), powers, strict=False)})
    ends = [
        accelerate(
            each.update,
            each.start(np.random.default_rng(0)),
            **{name: getattr(each, name) for name in known},
        )
        for each in (problem, other)
    ]
    assert [end.status for end in ends] == ["converged"] * 2
    assert ends[0].loglik == pytest.approx(ends[1].loglik, abs=1e-5)
    assert about_the_same(*ends)


def linear(units, start, origin=0):
    """A slow linear map with coupled elements and the fixed point 1, in these units."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    pull = rotation * RATES @ rotation.T

    def update(theta):
        return theta + units * (pull @ (1 - (theta - origin) / units))

    end = accelerate(update, origin + units * start, max_passes=300)
    assert end.converged
    assert_allclose((end.theta - origin) / units, 1, atol=1e-3)
    return end


@pytest.mark.parametrize("start", [np.linspace(2, 3, 12), np.zeros(12), np.arange(12.0) % 2])
@pytest.mark.parametrize("units", [np.repeat([1e7, 1e-6, 30], 4), np.geomspace(1e-8, 1e8, 12)])
def test_a_flat_vector_may_mix_units_and_start_with_zeros(units, start):
    assert linear(units, start).evaluations.passes < 100


def test_a_distant_origin_is_not_taken_for_a_large_unit():
    linear(np.ones(12), np.linspace(2, 3, 12), origin=1e8)


def test_a_start_that_is_nearly_at_the_fixed_point_converges_in_large_units():
    noise = np.random.default_rng(0)

    def update(x):  # Its rounding error is far above the tolerance.
        return (x / 2 + 5e8) * (1 + 1e-15 * noise.normal(size=3))

    end = accelerate(update, np.full(3, 1e9 + 1e-3), max_passes=50)
    assert (end.converged, abs(end.theta - 1e9).max() < 1e-4) == (True, True)


def test_a_small_slow_element_is_not_hidden_by_a_large_one():
    end = accelerate(lambda x: [x[0] / 2 + 1, x[1] + 0.01 * (5e-9 - x[1])], [2, 1e-9], method="em")
    assert end.theta[1] == pytest.approx(5e-9, rel=1e-4, abs=0)


def test_an_element_that_is_only_rounding_error_is_not_given_a_unit():
    noise = np.random.default_rng(0)

    def update(theta):
        return {"mean": 1e-17 * noise.normal(), "rest": theta["rest"] + RATES * (1 - theta["rest"])}

    end = accelerate(update, {"mean": 0, "rest": np.full(12, 2.0)})
    assert (end.converged, end.evaluations.passes < 50) == (True, True)


def test_rounding_error_that_was_given_a_unit_does_not_stall_the_run():
    noise = np.random.default_rng(0)

    def update(x):  # The first element happens to be steady at the start.
        return [1e-17 * (1 if x[1] > 2.9 else noise.normal()), x[1] / 2 + 1]

    assert accelerate(update, [0, 3], method="em").converged


def test_the_scale_follows_an_element_that_outgrows_it():
    def update(x):  # The first element is driven by the second, which starts at zero.
        return [x[0] + 0.01 * (1e9 * x[1] - x[0]) + 1e-9, x[1] + 0.1 * (1 - x[1]) * (x[1] + 0.1)]

    end = accelerate(update, [0, 0], max_passes=200)
    assert (end.converged, end.theta[0]) == (True, pytest.approx(1e9))


def test_a_tiny_element_that_grows_while_the_likelihood_is_flat_is_no_drift():
    def update(x):  # Its growth depends on another small element, so it looks like a small unit.
        return [x[0] * (1 + 1e3 * x[1] * (1 - x[0])), x[1] / 2 + 5e-5]

    end = accelerate(update, [1e-12, 1e-4], loglik=lambda x: np.log1p(x[0]), method="em")
    assert (end.converged, end.theta[0]) == (True, pytest.approx(1))


def test_ordinary_parameters_meet_the_tolerance_as_it_was_given():
    start = {"weights": [0.3, 0.7], "means": [10, 25]}
    theta = accelerate(maps.update, start, method="em", tolerance=1e-5).theta
    image = maps.update(theta)
    assert 0.9e-5 < np.linalg.norm([image[key] - theta[key] for key in theta]) < 1e-5


class Jittery(Algorithm):
    """Its iterates never come nearer to the fixed point than 3e-9 of each element."""

    def steps(self, point):
        rng = np.random.default_rng(0)
        while True:
            point = point.problem.at(point.update * (1 + 3e-9 * rng.normal(size=len(point.theta))))
            yield Step(point)


def test_a_long_theta_at_its_maximum_has_converged_only_if_the_likelihood_confirms_it():
    def end(**how):
        return accelerate(lambda x: x / 2 + 10, np.full(2000, 30), method=Jittery, **how)

    confirmed = end(loglik=lambda x: -((x - 20) ** 2).sum())
    assert (confirmed.status, "raised" in confirmed.message) == ("converged", True)
    assert end().status == "stalled"
