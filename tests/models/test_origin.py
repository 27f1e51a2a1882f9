"""Adding a constant to a column changes the means or intercepts, and nothing else."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.models.shared.origin import choose_origin
from tests.problems import instance

SHIFT = 1.7e9
MODELS = {
    "normal": {"columns": ["y", "gappy"]},
    "t": {"columns": ["y", "gappy"], "df": 4},
    "gaussian_mixture": {"columns": ["y", "gappy"]},
    "hidden_markov": {"columns": ["y"]},
    "factor": {"columns": ["y", "gappy", "x", "z"]},
    "linear_mixed": {"response": "y", "group": "g", "predictors": ["x"], "slopes": ["x"]},
    "multivariate_regression": {"responses": ["y", "gappy"], "predictors": ["x"]},
    "t_regression": {"response": "y", "predictors": ["x"], "df": 4},
}
REGRESSIONS = ["linear_mixed", "multivariate_regression", "t_regression"]


def columns(shifted=None):
    """Multiples of 1/1024, so that adding the shift is exact. The groups do not really differ."""
    rng = np.random.default_rng(0)
    regime = np.repeat([0, 1, 0, 1, 1, 0], 20)
    data = {name: 4 * regime + rng.standard_normal(120) for name in ("y", "gappy", "x", "z")}
    data = {name: np.round(1024 * values) / 1024 for name, values in data.items()}
    data["gappy"][::7] = np.nan
    if shifted:
        data[shifted] += SHIFT
    return data | {"g": np.arange(120) % 10}


@cache
def fitted(model, shifted=None):
    return emcompare.fit(columns(shifted), model, **MODELS[model])


def assert_same_fit(far, near, names):
    assert far.converged
    assert far.loglik == pytest.approx(near.loglik, abs=1e-8)
    for name in names:
        assert far.estimates[name] == pytest.approx(near.estimates[name], rel=1e-5, abs=1e-6)
        assert_allclose(far.standard_errors[name], near.standard_errors[name], rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_shifting_a_response_shifts_only_its_means(model):
    far, near = fitted(model, "y"), fitted(model)
    moved = [name for name, value in far.estimates.items() if value > SHIFT / 2]
    assert moved
    assert all(name.startswith(("mean", "intercept")) for name in moved)
    assert_same_fit(far, near, near.estimates.keys() - moved)
    for name in moved:
        assert far.estimates[name] - SHIFT == pytest.approx(near.estimates[name], abs=1e-5)
        assert far.standard_errors[name] == pytest.approx(near.standard_errors[name], rel=1e-5)
    assert far.warnings == near.warnings
    for name, values in near.latent().items():
        shift = SHIFT * (name in ("y", "fitted"))
        assert_allclose(
            np.array(far.latent()[name], float) - shift, np.array(values, float), atol=1e-4
        )


@pytest.mark.parametrize("model", REGRESSIONS)
def test_shifting_a_predictor_changes_only_the_intercepts(model):
    far, near = fitted(model, "x"), fitted(model)
    assert_same_fit(far, near, [name for name in near.estimates if "intercept" not in name])
    assert np.isfinite(
        [e for name, e in far.standard_errors.items() if name.startswith("intercept")]
    ).all()


def test_the_mixed_model_of_these_tests_has_its_maximum_on_the_boundary():
    assert "boundary" in " ".join(fitted("linear_mixed").warnings)


@pytest.mark.parametrize(
    ("model", "start", "wanted"),
    [
        ("normal", {"mean": [SHIFT + 1]}, "mean[y]"),
        ("normal", [SHIFT + 1, 2], "mean[y]"),
        ({"name": "t", "df": 4}, [SHIFT + 1, 2], "mean[y]"),
        ("gaussian_mixture", {"means": [SHIFT, SHIFT + 1]}, "mean[2][y]"),
        ("gaussian_mixture", [0.5, SHIFT, 1, SHIFT + 1, 1], "mean[2][y]"),
        ("hidden_markov", {"means": [SHIFT, SHIFT + 1]}, "mean[2]"),
        ("hidden_markov", [*[0.5] * 6, SHIFT, SHIFT + 1, 1, 1], "mean[2]"),
        ({"name": "t_regression", "response": "y"}, {"coefficients": [SHIFT + 1]}, "intercept"),
        (
            {"name": "multivariate_regression", "responses": ["y"]},
            {"coefficients": [SHIFT + 1]},
            "intercept[y]",
        ),
    ],
)
def test_a_start_is_written_on_the_scale_of_the_data(model, start, wanted):
    dataset = {"values": {"y": columns("y")["y"].tolist()}}
    built, theta = instance({"dataset": dataset, "model": model, "start": start})
    assert built.report(theta)[built.reported.index(wanted)] == pytest.approx(SHIFT + 1, abs=1e-6)


@pytest.mark.parametrize("model", ["gaussian_mixture", "hidden_markov"])
def test_the_config_of_a_fit_starts_at_its_estimate(model):
    fit = fitted(model, "y")
    built, theta = instance(
        fit.config,
        dataset={
            "values": {
                name: [None if x != x else x for x in columns("y")[name]]
                for name in MODELS[model]["columns"]
            }
        },
    )
    assert_allclose(built.report(built.canonical(theta)), list(fit.estimates.values()), 0, 1e-4)


@pytest.mark.parametrize("model", ["normal", "gaussian_mixture"])
def test_a_prior_mean_is_on_the_scale_of_the_data(model):
    near, far = (
        emcompare.fit({"y": columns()["y"] + at}, model, prior={"mean": [at + 9], "mean_weight": 5})
        for at in (0, SHIFT)
    )
    assert far.loglik == pytest.approx(near.loglik, abs=1e-5)


def test_only_distant_columns_get_an_origin_and_an_outlier_does_not_hide_one():
    near = np.array([3.0, 1, 2, 5, 4, np.nan])
    stamps = np.where(near == 1, 0, near + SHIFT)
    values = np.column_stack([near, stamps, np.full(6, SHIFT), np.full(6, np.nan)])
    assert choose_origin(values).tolist() == [0, SHIFT + 3, 0, 0]
