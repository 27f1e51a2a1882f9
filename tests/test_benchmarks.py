import numpy as np
import pytest

from benchmarks.own_em_problems import HELD_OUT, PROBLEMS, mixing, normal
from benchmarks.own_em_problems.judge import shortfall


def orbit(problem, steps):
    thetas = [problem.start(np.random.default_rng(1))]
    for _ in range(steps):
        thetas.append(problem.update(thetas[-1]))
    return thetas


@pytest.mark.parametrize("make", PROBLEMS + HELD_OUT)
def test_each_map_climbs_and_each_score_is_the_gradient(make):
    flat = (problem := make(0)).flat()
    thetas = orbit(flat, 20)
    assert all(map(flat.feasible, thetas))
    assert np.diff([flat.loglik(theta) for theta in thetas]).min() > 0
    theta = thetas[2]
    step = 1e-4 * (flat.start(np.random.default_rng(2)) - theta)
    slope = (flat.loglik(theta + step / 100) - flat.loglik(theta - step / 100)) * 50
    assert flat.pack(problem.score(flat.unpack(theta))) @ step == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("make", [normal.heywood, normal.random_slopes, mixing.normal_means])
def test_the_judge_finds_one_maximum_from_far_and_near(make):
    thetas = orbit(problem := make(0), 500)
    far, near = (problem.loglik(thetas[i]) + shortfall(problem, thetas[i]) for i in (10, -1))
    assert far == pytest.approx(near, abs=1e-6)
    assert near > problem.loglik(thetas[-1]) + 1e-3
