import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.models.poisson_mixture import PoissonMixture, PoissonPrior
from tests.contract import assert_contract, assert_matches_reference, em_maximum

DAYS = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1.0])
DEATHS = Dataset({"deaths": np.arange(10.0)}, frequencies=DAYS)
PRIOR = PoissonPrior(concentration=3, shape=2, rate=0.5)


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_contract(prior):
    assert_contract(PoissonMixture(DEATHS, prior=prior))


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_derivatives_match_arbitrary_precision(prior):
    def reference(first, second, *means):
        parts = list(zip([first, second, 1 - first - second], means, strict=True))
        total = sum(
            days * mpmath.log(sum(w * m**y * mpmath.exp(-m) for w, m in parts) / mpmath.fac(y))
            for y, days in enumerate(DAYS)
        )
        return total + sum(2 * mpmath.log(w) + mpmath.log(m) - m / 2 for w, m in parts if prior)

    model = PoissonMixture(DEATHS, components=3, prior=prior)
    assert_matches_reference(model, np.array([0.2, 0.5, 0.7, 2.1, 4.0]), reference)


def test_london_deaths_maximum():
    wanted = [0.3598853970, 1.2560951012, 2.6634043566]
    assert_allclose(em_maximum(PoissonMixture(DEATHS)), wanted, atol=1e-7)


def test_fisher_information_of_one_component_is_n_over_the_mean():
    model = PoissonMixture(DEATHS, components=1)
    assert_allclose(model.fisher_information(np.array([400.0])), [[1096 / 400]])


def test_labels_are_ordered_by_mean():
    assert_allclose(PoissonMixture(DEATHS).canonical(np.array([0.3, 5, 1])), [0.7, 1, 5])


@pytest.mark.parametrize("count", [-2, 1.5])
def test_a_bad_count_is_named(count):
    with pytest.raises(InputError, match=f"row 3, column 'visits': found '{count}'"):
        PoissonMixture(Dataset({"visits": np.array([0, 3, count, 5.0])}))


def test_an_empty_count_is_left_out_with_a_note():
    model = PoissonMixture(Dataset({"visits": np.array([0, 3, np.nan, 5.0])}))
    assert (model.observations, model.notes) == (3, ["Left out 1 row with no count."])


def test_the_default_start_suits_large_counts():
    counts = np.random.default_rng(0).poisson(np.repeat([1e6, 1.005e6], 200)).astype(float)
    assert_allclose(
        em_maximum(PoissonMixture(Dataset({"y": counts})))[1:], [1e6, 1.005e6], rtol=3e-4
    )


def test_latent_columns_give_each_rows_posterior():
    counts = np.array([0, 9, np.nan, 3.0])
    columns = PoissonMixture(Dataset({"y": counts})).latent_columns(np.array([0.3, 1, 6]))
    low, high = 0.3 * poisson.pmf(counts, 1), 0.7 * poisson.pmf(counts, 6)
    assert_allclose(columns["probability[1]"], low / (low + high))
    assert_allclose(columns["class"], [1, 2, np.nan, 2])
