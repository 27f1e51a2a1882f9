import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.datasets.dataset import Dataset
from emcompare.models.student_t import StudentT
from emcompare.simulators.continuous import student_t
from tests.contract import (
    assert_contract,
    assert_matches_reference,
    assert_same_matrix,
    distance_and_volume,
    em_maximum,
    symmetric,
)

TRUTH = {"df": 4, "mean": [1, 2], "scale": [[1, 0.5], [0.5, 2]]}
DATA = student_t(np.random.default_rng(0), rows=30, **TRUTH)


def with_gaps(data, frequencies=None):
    """The first column is missing in one row of five, and the second in another."""
    rows = np.arange(len(data)) % 5
    pairs = enumerate(data.columns.items())
    columns = {name: np.where(rows == j, np.nan, column) for j, (name, column) in pairs}
    return Dataset(columns, frequencies=frequencies)


GAPS = with_gaps(DATA, np.tile([1.0, 2, 0], 10))


@pytest.mark.parametrize("data", [DATA, GAPS])
def test_contract(data):
    assert_contract(StudentT(data, df=4))


@pytest.mark.parametrize("data", [DATA, GAPS])
def test_derivatives_match_arbitrary_precision(data):
    def reference(*theta):
        total, mean, scale = 0, np.array(theta[:2]), symmetric(theta[2:])
        for row, frequency in zip(data.matrix(missing=True), data.weights.tolist(), strict=True):
            seen = ~np.isnan(row)
            distance, volume = distance_and_volume(row[seen] - mean[seen], scale[seen][:, seen])
            half = mpmath.mpf(int(seen.sum())) / 2
            density = mpmath.loggamma(2 + half) - half * mpmath.log(4 * mpmath.pi) - volume / 2
            total += frequency * (density - (2 + half) * mpmath.log(1 + distance / 4))
        return total

    assert_matches_reference(StudentT(data, df=4), np.array([0.8, 2.1, 1.3, 0.2, 1.7]), reference)


@pytest.mark.parametrize("hide", [lambda data: data, with_gaps])
def test_fisher_information_is_the_variance_of_the_score(hide):
    model = StudentT(hide(student_t(np.random.default_rng(0), rows=100_000, **TRUTH)), df=4)
    theta = np.array([1, 2, 1, 0.5, 2])
    scores = model.row_scores(theta)[0]
    assert_same_matrix(model.fisher_information(theta), scores.T @ scores, 0.02)


def test_the_mean_is_that_of_the_filled_rows_with_their_weights():
    model = StudentT(GAPS, df=4)
    theta = em_maximum(model)
    *filled, weights = model.latent_columns(theta).values()
    assert_allclose(np.average(filled, axis=1, weights=weights * GAPS.weights), theta[:2])
    assert_allclose(np.average(weights, weights=GAPS.weights), 1)


def test_a_column_called_weight_keeps_its_name():
    model = StudentT(Dataset(dict(zip(["height", "weight"], DATA.matrix().T, strict=True))), df=4)
    assert list(model.latent_columns(model.start())) == ["height", "weight", "t_weight"]
