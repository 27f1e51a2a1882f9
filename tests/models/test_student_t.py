import mpmath
import numpy as np

from emcompare.models.student_t import StudentT
from emcompare.simulators.continuous import student_t
from tests.contract import (
    assert_contract,
    assert_matches_reference,
    assert_same_matrix,
    distance_and_volume,
    symmetric,
)

TRUTH = {"df": 4, "mean": [1, 2], "scale": [[1, 0.5], [0.5, 2]]}
DATA = student_t(np.random.default_rng(0), rows=30, **TRUTH)


def test_contract():
    assert_contract(StudentT(DATA, df=4))


def test_derivatives_match_arbitrary_precision():
    def reference(*theta):
        total = 30 * mpmath.log(mpmath.gamma(3) / mpmath.gamma(2) / (4 * mpmath.pi))
        for row in DATA.matrix():
            distance, volume = distance_and_volume(row - np.array(theta[:2]), symmetric(theta[2:]))
            total -= volume / 2 + 3 * mpmath.log(1 + distance / 4)
        return total

    assert_matches_reference(StudentT(DATA, df=4), np.array([0.8, 2.1, 1.3, 0.2, 1.7]), reference)


def test_fisher_information_is_the_variance_of_the_score():
    model = StudentT(student_t(np.random.default_rng(0), rows=100_000, **TRUTH), df=4)
    theta = np.array([1, 2, 1, 0.5, 2])
    scores = model.row_scores(theta)[0]
    assert_same_matrix(model.fisher_information(theta), scores.T @ scores, 0.02)
