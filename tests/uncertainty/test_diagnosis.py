import numpy as np
import pytest

import emcompare


class Halving(emcompare.Model):
    """ℓ = −(m − 10)²/2, with a map that halves the distance to 10 and fails far below it."""

    parameters = ("m",)

    def start(self):
        return np.array([9.5])

    def e_step(self, theta):
        return None

    def loglik(self, theta, stats):
        return -((theta[0] - 10) ** 2) / 2

    def score(self, theta, stats):
        return 10 - theta

    def q_information(self, theta, stats):
        return np.array([[2.0]])

    def m_step(self, theta, stats):
        if theta[0] < 6.9:
            raise ValueError("too small")
        return (theta + 10) / 2


def test_a_map_that_fails_far_from_the_maximum_only_shortens_its_curve():
    config = {"dataset": "apple_crop", "model": {"name": Halving}, "algorithms": ["em"]}
    diagnosis = emcompare.run(config).cases[0].diagnosis
    theta, mapped = np.array(diagnosis.map_curve).T
    assert theta == pytest.approx(np.arange(7, 15.1, 0.5))
    assert mapped == pytest.approx((theta + 10) / 2)
    assert diagnosis.eigenvalues == pytest.approx([0.5])
