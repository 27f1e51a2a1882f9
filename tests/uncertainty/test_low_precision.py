"""Functions in single precision give errors that have the digits claimed, or a note on why not."""

import numpy as np
import pytest

import emcompare
from emcompare.uncertainty.precision import precision

single = np.float32


def logistic(seed):
    """θ, its covariance, and the functions of a logistic regression with Böhning's map."""
    rng = np.random.default_rng(seed)
    x = single(rng.normal(size=(int(10 ** rng.uniform(1.7, 3)), rng.integers(1, 4))) + 1)
    y, theta = single(rng.random(len(x)) < 0.6), np.zeros(x.shape[1])
    for _ in range(10):
        p = 1 / (1 + np.exp(-x @ theta))
        information = x.T * (p * (1 - p)) @ x
        theta += np.linalg.solve(information, x.T @ (y - p))
    bound = x.T @ x / 4

    def score(theta):
        return x.T @ (y - 1 / (1 + np.exp(-x @ single(theta))))

    functions = {
        "loglik": lambda t: (y * (x @ single(t)) - np.logaddexp(0, x @ single(t))).sum(),
        "score": score,
        "update": lambda t: single(t) + np.linalg.solve(bound, score(t)),
        "q_hessian": lambda _: -bound,
    }
    return theta, np.linalg.inv(information), functions


def normal(seed):
    """The same for a normal sample of any location and scale. Its ℓ is cast to a double."""
    rng = np.random.default_rng(seed)
    size, scale = int(10 ** rng.uniform(1, 4)), 10 ** rng.uniform(-2, 2)
    y = single(scale * (rng.normal(size=size) + 10 ** rng.uniform(-1, 3)))
    mean, variance = y.mean(dtype=float), y.astype(float).var()

    def loglik(theta):
        mean, variance = single(theta)
        return float(-(np.log(variance) + (y - mean) ** 2 / variance).sum() / 2)

    def score(theta):
        mean, variance = single(theta)
        terms = (y - mean) / variance, ((y - mean) ** 2 / variance - 1) / variance / 2
        return np.sum(terms, axis=1)

    covariance = np.diag([variance, 2 * variance**2]) / size
    return np.array([mean, variance]), covariance, {"loglik": loglik, "score": score}


@pytest.mark.parametrize(
    ("problem", "given", "least_digits"),
    [
        (logistic, ["loglik"], 1.5),
        (logistic, ["score"], 3.5),
        (logistic, ["update", "q_hessian"], 3.5),
        (normal, ["loglik"], 1),
        (normal, ["score"], 2.5),
        (normal, ["loglik", "score"], 2.5),
    ],
)
def test_the_digits_claimed_are_right(problem, given, least_digits):
    claims = []
    for seed in [*range(20), 47, 85, 97]:  # The last three have unlucky rounding errors.
        theta, covariance, functions = problem(seed)
        found = emcompare.standard_errors(theta, **{name: functions[name] for name in given})
        assert ["single precision" in each for each in found.notes] == [True]
        if found.digits is None:
            assert np.isnan(found.values).all()
        else:
            assert precision(found.covariance, covariance) >= found.digits >= 1
        claims.append(found.digits or 0)
    assert np.median(claims) >= least_digits


def test_rounding_error_does_not_pass_for_a_flat_direction():
    days, deaths = single([162, 267, 271, 185, 111, 61, 27, 8, 3, 1]), single(range(10))

    def loglik(theta):
        weight, *means = single(theta)
        low, high = (np.exp(deaths * np.log(mean) - mean) for mean in means)
        return days @ np.log(weight * low + (1 - weight) * high)

    found = emcompare.standard_errors([0.3598854, 1.2560951, 2.6634044], loglik=loglik)
    assert np.isnan(found.values).all()
    assert ["single precision" in each for each in found.notes] == [True]


def test_a_named_method_whose_increments_are_lost_is_refused():
    theta, _, functions = normal(1)
    found = emcompare.standard_errors(theta, score=functions["score"], method="ifs_variance")
    assert np.isnan(found.values).all()
    assert "single precision" in found.notes[0]


def test_a_model_in_single_precision_passes_its_check():
    theta, _, functions = logistic(0)

    class Logistic(emcompare.Model):
        parameters = tuple("abc"[: len(theta)])

        def start(self):
            return theta + 1

        def loglik(self, theta, stats):
            return functions["loglik"](theta)

        def score(self, theta, stats):
            return functions["score"](theta)

        def m_step(self, theta, stats):
            return functions["update"](theta)

    findings = emcompare.check(Logistic, [1.0, 2.0])
    assert [each.passed for each in findings] == [True] * 4, findings


def test_the_note_states_the_precision_that_the_digits_imply():
    found = emcompare.standard_errors(2.0, score=lambda mean: np.float32(30 / mean - 15))
    assert [f"within {100 / 10**found.digits:.2g}%" in each for each in found.notes] == [True]
