"""Lange's (1995) eq. 4 and 5, against quadrature and arbitrary precision."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec
from scipy.linalg import expm

from emcompare.foundation.kernels import threads
from emcompare.models.markov import Markov
from emcompare.models.markov.intervals import Intervals
from emcompare.simulators.coarsened import markov as simulate

CHAINS = {
    "equal eigenvalues": {(0, 1): 0.7, (1, 2): 0.7, (2, 3): 0.7},
    "nearly equal eigenvalues": {(0, 1): 0.7, (1, 2): 0.7 + 1e-9, (2, 3): 0.7 - 1e-13},
    "complex eigenvalues": {(0, 1): 1.0, (1, 2): 1.2, (2, 3): 0.9, (3, 0): 1.1},
    "reversible": {(0, 1): 0.3, (1, 0): 2.0, (1, 2): 0.5, (2, 1): 0.1, (0, 3): 0.05, (2, 3): 0.4},
}
STIFF = {(0, 1): 3e7, (1, 0): 1e8, (1, 2): 0.5, (2, 3): 1e-4}


def expectations(chain, i, j, length):
    """P_ij, then N_rs and T_r for each transition."""
    cells = np.array([*chain, *((r, r) for r in range(4))], dtype=np.uintp)
    one = np.ones(1)
    intervals = Intervals(
        cells, one[None], np.array([i]), np.arange(2), np.array([j]), length * one, one
    )
    return [each[0] for each in intervals.expect(np.array([list(chain.values())]))]


def generator(chain, dtype=float):
    matrix = np.zeros((4, 4), dtype)
    for (r, s), rate in chain.items():
        matrix[r, s] = rate
        matrix[r, r] -= matrix[r, s] if dtype is float else mpmath.mpf(rate)
    return matrix


@pytest.mark.parametrize("length", [0.05, 2.5])
@pytest.mark.parametrize("name", CHAINS)
def test_expectations_match_quadrature(name, length):
    chain = CHAINS[name]
    rates, (r, s) = generator(chain), np.transpose(list(chain))
    integrals, _ = quad_vec(
        lambda u: np.einsum("ir,sj->ijrs", expm(u * rates), expm((length - u) * rates)), 0, length
    )
    wanted = expm(length * rates)
    for i, j in np.argwhere(wanted > 1e-12):
        probability, moves, exposures = expectations(chain, i, j, length)
        assert_allclose(probability, wanted[i, j], rtol=1e-10)
        assert_allclose(moves, rates[r, s] * integrals[i, j, r, s] / probability, 1e-9, 1e-12)
        assert_allclose(exposures, integrals[i, j, r, r] / probability, 1e-9, 1e-12)


@pytest.mark.parametrize(
    ("chain", "i", "j", "length"),
    [
        pytest.param(STIFF, 0, 3, 2.0, id="stiff"),
        pytest.param(STIFF, 2, 2, 2.0, id="stiff, in the slow state"),
        pytest.param(CHAINS["complex eigenvalues"], 0, 2, 83.0, id="the longest series"),
        pytest.param(CHAINS["complex eigenvalues"], 0, 2, 84.0, id="the shortest squaring"),
        pytest.param(CHAINS["equal eigenvalues"], 0, 3, 1e-20, id="three moves in no time"),
        pytest.param(CHAINS["equal eigenvalues"], 0, 2, 700.0, id="a very long stay"),
        pytest.param({(0, 1): 1e-90, (1, 2): 30.0, (2, 3): 1e-90}, 0, 3, 1.0, id="tiny rates"),
    ],
)
def test_extreme_cases_keep_their_relative_precision(chain, i, j, length):
    """The integrals are a corner of one larger exponential (Van Loan 1978)."""
    probability, moves, exposures = expectations(chain, i, j, length)
    with mpmath.workdps(250):
        rates = generator(chain, object)
        corner = np.zeros((4, 4), object)
        corner[j, i] = 1
        blocks = np.block([[rates, corner], [0 * corner, rates]])
        whole = mpmath.expm(mpmath.matrix(blocks.tolist()) * length)
        integrals = np.array((whole[:4, 4:].T / whole[i, j]).tolist(), dtype=float)
    r, s = np.transpose(list(chain))
    assert_allclose(probability, float(whole[i, j]), rtol=1e-12)
    assert_allclose(moves, list(chain.values()) * integrals[r, s], rtol=1e-12, atol=1e-15)
    assert_allclose(exposures, integrals[r, r], rtol=1e-12, atol=1e-15 * length)


@pytest.mark.parametrize("covariates", [None, ["marker"]])
def test_a_pass_depends_on_neither_blocks_nor_threads(covariates, monkeypatch):
    transitions = [["1", "2"], ["2", "1"]]
    data = simulate(np.random.default_rng(1), 100, transitions, [0.3, 0.5])

    def evaluate(count):
        model = Markov(data, "subject", "time", "state", transitions, covariates)
        with threads(count):
            stats = model.e_step(model.start())
        return [stats.loglik, *model.score(model.start(), stats)]

    whole = evaluate(1)
    monkeypatch.setattr("emcompare.models.markov.intervals._BLOCK", 64)
    assert_allclose(evaluate(1), whole, rtol=1e-11, atol=1e-11)
    assert_array_equal(evaluate(2), evaluate(1))
