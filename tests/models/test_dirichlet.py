from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.errors import InputError
from emcompare.models.dirichlet import Dirichlet
from emcompare.simulators.continuous import dirichlet, simulated
from tests.contract import assert_contract, assert_matches_reference

DATA = dirichlet(np.random.default_rng(0), rows=20, alpha=[0.8, 2, 4])


def test_contract():
    assert_contract(Dirichlet(DATA))


def test_derivatives_match_arbitrary_precision():
    def reference(*alpha):
        normaliser = mpmath.loggamma(sum(alpha)) - sum(map(mpmath.loggamma, alpha))
        return 20 * normaliser + (np.log(DATA.matrix()) * (np.array(alpha) - 1)).sum()

    assert_matches_reference(Dirichlet(DATA), np.array([0.5, 3, 2.5]), reference)


def test_rounded_percentages_are_rescaled_with_notes():
    percent = np.array([[20, 30, 50], [33, 33, 33], [10, 60, 30.0]])
    model, exact = (Dirichlet(simulated(v, {})) for v in (percent, percent / [[100], [99], [100]]))
    assert_allclose(model.loglik(model.start(), None), exact.loglik(exact.start(), None))
    assert "percentages" in model.notes[0]
    assert "1 of 3" in model.notes[1]
    assert not exact.notes


@pytest.mark.parametrize(
    ("row", "words"),
    [([0.5, 0.5, 0], "row 2, column 'x3'.*replace a zero"), ([0.5, 0.5, 0.2], "sum to 1.2")],
)
def test_a_bad_row_is_named(row, words):
    with pytest.raises(InputError, match=words):
        Dirichlet(simulated(np.array([[0.2, 0.3, 0.5], row, [0.1, 0.6, 0.3]]), {}))


def test_one_share_may_be_constant_but_not_all():
    shares = np.array([[0.1, 0.6, 0.3], [0.1, 0.2, 0.7], [0.1, 0.5, 0.4], [0.1, 0.3, 0.6]])
    assert_contract(Dirichlet(simulated(shares, {})))
    with pytest.raises(InputError, match="every row has the same proportions"):
        Dirichlet(simulated(shares[[0, 0, 0]], {}))


def test_shares_given_as_frequencies_are_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"frequencies are counts.*multiply"):
        Dirichlet(replace(DATA, frequencies=np.full(20, 0.05)))
