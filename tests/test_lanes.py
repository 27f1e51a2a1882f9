"""The vector exp and log, against NumPy's."""

import numpy as np
from numpy.testing import assert_allclose

from emcompare.foundation.kernels import kernel
from emcompare.foundation.lanes import LANES, exp, load, log, store


@kernel
def both(powers, numbers):
    for row in range(len(powers)):
        store(powers, row, exp(load(powers, row)))
        store(numbers, row, log(load(numbers, row)))


def test_exp_and_log_are_accurate_to_rounding():
    powers = -np.geomspace(1e-18, 700, 200 * LANES).reshape(-1, LANES)
    numbers = 1 + np.geomspace(1e-15, 1e299, powers.size).reshape(powers.shape)
    exps, logs = powers.copy(), numbers.copy()
    both(exps, logs)
    # Rounding x by half a unit changes exp(x) by a share of |x| times that.
    assert (np.abs(exps / np.exp(powers) - 1) < 5e-16 * (1 - powers)).all()
    assert_allclose(logs, np.log(numbers), rtol=1e-15)


def test_exp_and_log_keep_their_limits():
    exps, logs = np.zeros((1, LANES)), np.ones((1, LANES))
    exps[0, :4], logs[0, 0] = [-710, -1e300, -np.inf, np.nan], np.nan
    both(exps, logs)
    np.testing.assert_array_equal(exps[0, :5], [0, 0, 0, np.nan, 1])
    np.testing.assert_array_equal(logs[0, :2], [np.nan, 0])
