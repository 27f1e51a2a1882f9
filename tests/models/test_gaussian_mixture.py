import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from emcompare.foundation import kernels
from emcompare.models.gaussian_mixture import GaussianMixture, GaussianPrior
from emcompare.registry import ALGORITHMS
from emcompare.simulators.continuous import simulated
from emcompare.simulators.gaussian_mixture import simulate
from emcompare.solving.driver import Status, drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import Stop
from tests.contract import assert_contract, assert_matches_reference, log_normal, symmetric

TRUTH = {"weights": [0.4, 0.6], "means": [[0, 0], [3, 1]]}
THETA = np.array([0.3, 0.2, -0.1, 1.2, 0.3, 0.9, 2.5, 1.2, 0.8, -0.2, 1.4])
OUTLIER = simulated(np.array([[0.0], [0.4], [-0.7], [1.1], [0.3], [-1.2], [9.0]]), {})


@pytest.mark.parametrize("prior", [None, GaussianPrior(concentration=2)])
def test_contract(prior):
    assert_contract(GaussianMixture(simulate(np.random.default_rng(0), 150, **TRUTH), prior=prior))


@pytest.mark.parametrize("prior", [None, GaussianPrior(concentration=2, mean=[0, 0], df=3)])
def test_derivatives_match_arbitrary_precision(prior):
    data = simulate(np.random.default_rng(0), 12, **TRUTH)

    def reference(weight, *rest):
        parts = [
            (share, np.array(own[:2]), symmetric(own[2:]))
            for share, own in ((weight, rest[:5]), (1 - weight, rest[5:]))
        ]
        total = sum(
            mpmath.log(sum(w * mpmath.exp(log_normal(row - m, c)) for w, m, c in parts))
            for row in data.matrix()
        )
        for share, mean, covariance in parts if prior else ():
            matrix, mean = mpmath.matrix(covariance.tolist()), mpmath.matrix(mean.tolist())
            inverse, scale = matrix**-1, data.matrix().var(axis=0) / 2
            total += mpmath.log(share) - 3.5 * mpmath.log(mpmath.det(matrix))
            total -= (inverse[0, 0] * scale[0] + inverse[1, 1] * scale[1]) / 2
            total -= 0.01 * (mean.T * inverse * mean)[0] / 2
        return total

    assert_matches_reference(GaussianMixture(data, prior=prior), THETA, reference)


def test_a_pass_over_many_blocks_is_right_whatever_the_thread_count():
    data = simulate(np.random.default_rng(0), 70_001, **TRUTH)
    model, points = GaussianMixture(data), []
    for count in (1, 3):
        with kernels.threads(count):
            points.append(Problem(model).at(THETA))
            assert np.array_equal(points[-1].update, points[0].update)
    first, second = (
        multivariate_normal(own[:2], symmetric(own[2:])).pdf(data.matrix())
        for own in (THETA[1:6], THETA[6:])
    )
    assert_allclose(points[0].loglik, np.log(0.3 * first + 0.7 * second).sum(), rtol=1e-13)


@pytest.mark.parametrize("name", ["em", "squarem", "daarem", "em_lbfgs"])
def test_a_collapsing_component_is_degenerate_unless_a_prior_holds_it(name):
    for prior, status in ((None, Status.DEGENERATE), (GaussianPrior(), Status.CONVERGED)):
        model = GaussianMixture(OUTLIER, prior=prior)
        start = model.start(means=[0.0, 8.0], covariances=[1.0, 1.0])
        assert drive(model, ALGORITHMS.load(name)(), start, Stop()).status is status
