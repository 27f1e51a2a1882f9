import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.models.censored_exponential import CensoredExponential, InverseGamma
from emcompare.models.exponential_mean import ExponentialMean
from tests.contract import assert_contract, assert_matches_reference, em_maximum

TIMES = Dataset({"time": np.array([3, 5, 8, 2, 12.0]), "event": np.array([1, 0, 1, 0, 0.0])})
PRIOR = InverseGamma(shape=2, scale=10)
VALUES = Dataset({"y": np.array([9.0, 11.5])})


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_censored_times(prior):
    def reference(mean):
        of_prior = -3 * mpmath.log(mean) - 10 / mean if prior else 0
        return -2 * mpmath.log(mean) - 30 / mean + of_prior

    model = CensoredExponential(TIMES, prior=prior)
    assert_contract(model)
    assert_matches_reference(model, np.array([7.0]), reference)
    assert_allclose(em_maximum(model), 40 / 5 if prior else 30 / 2)


@pytest.mark.parametrize(("event", "words"), [(2.0, "1 .observed. or 0"), (0.0, "every time as")])
def test_unusable_events_are_explained(event, words):
    with pytest.raises(InputError, match=words):
        CensoredExponential(Dataset({"time": np.ones(2), "event": np.array([0, event])}))


def test_exponential_mean():
    def reference(theta):
        return sum(mpmath.log(mpmath.npdf(y, mpmath.exp(theta), 1)) for y in (9, 11.5))

    model = ExponentialMean(VALUES, variance=0.2)
    assert_contract(model)
    assert_matches_reference(model, np.array([2.0]), reference)


def coded(*events):
    column = np.array(events, dtype=object if isinstance(events[0], str) else float)
    return Dataset({**TIMES.columns, "event": column})


@pytest.mark.parametrize(
    ("data", "observed"),
    [
        (coded(2, 1, 2, 1, 1), "2.0"),
        (coded(0, 1, 0, 1, 1), "0"),
        (coded("Dead", "alive", "Dead", "lost", "alive"), "dead"),
        (coded("yes", "no", "yes", "no", "no"), True),
    ],
)
def test_any_coding_of_the_events(data, observed):
    model = CensoredExponential(data, observed=observed)
    times = model.latent_columns(em_maximum(model))["expected_time"]
    assert_allclose(times, [3, 20, 8, 17, 27])


@pytest.mark.parametrize(
    ("observed", "words"), [(None, "column 'event'.*`observed`"), ("3", "Valid: 1, 2")]
)
def test_an_unclear_coding_is_refused(observed, words):
    with pytest.raises(InputError, match=words):
        CensoredExponential(coded(2, 1, 2, 1, 1), observed=observed)
