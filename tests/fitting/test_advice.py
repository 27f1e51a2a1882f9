"""A fit takes input in the forms that users try first, and names the cause and cure of a fault."""

import numpy as np
import pandas as pd
import pytest

import emcompare
from emcompare import InputError
from emcompare.simulators.coarsened import markov
from emcompare.simulators.continuous import normal

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "time": RNG.exponential(5, 24),
        "event": np.arange(24.0) % 3 > 0,
        "x": RNG.normal(size=24),
        "g": np.arange(24) // 4,
        "share": RNG.uniform(0.2, 0.8, 24),
        "n": RNG.integers(1, 4, 24),
    }
).assign(rest=lambda table: 1 - table.share)
MOVES = [["1", "2"], ["2", "1"], ["2", "3"], ["1", "3"]]


def said(fit):
    return " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("censored_exponential", {}),
        ("dirichlet", {"columns": ["share", "rest"]}),
        ("exponential_mean", {"columns": ["time"], "variance": 1}),
        ("normal", {"columns": ["time", "x"], "frequency": "n"}),
        ("hidden_markov", {"response": "time", "subject": "g", "components": 1}),
    ],
)
def test_an_empty_row_of_a_data_frame_is_skipped(model, options):
    gapped = TABLE.reindex([0, 1, -1, *range(2, 24)])
    fit, whole = (emcompare.fit(data, model, errors=False, **options) for data in (gapped, TABLE))
    assert (fit.estimates, fit.observations) == (whole.estimates, whole.observations)
    assert "Skipped empty row 3" in said(fit)
    latent = fit.latent()
    assert latent.index.equals(gapped.index)
    assert latent.loc[-1].isna().all()
    np.testing.assert_array_equal(latent.drop(-1), whole.latent())


def test_a_bad_cell_below_an_empty_row_keeps_its_row_number():
    with pytest.raises(InputError, match="row 4, column 'event'"):
        emcompare.fit(
            {"time": [1, None, 2, 3], "event": [1, None, 0, None]}, "censored_exponential"
        )


@pytest.mark.parametrize("gap", ["unknown", -99, "-99"])
@pytest.mark.parametrize("kind", [float, str])
def test_missing_applies_to_data_in_memory(gap, kind):
    data = pd.DataFrame({"y": [kind(1.5), gap, kind(2.5), kind(5)]})
    fit = emcompare.fit(data, "normal", read={"missing": ["Unknown", -99]})
    assert (fit.estimates["mean[y]"], fit.observations) == (pytest.approx(3), 3)
    assert data.y[1] == gap


@pytest.mark.parametrize(("scale", "warns"), [(1, False), (100.25, True), (0.1 * 30, False)])
def test_frequencies_that_may_be_survey_weights_are_questioned(scale, warns):
    fit = emcompare.fit({"x": TABLE.x, "w": TABLE.n * scale}, "normal", frequency="w")
    assert ("survey weights" in said(fit)) == warns


def test_bic_counts_cases_and_not_rows():
    counted = emcompare.fit(TABLE, "normal", columns=["x"], frequency="n")
    spelt_out = emcompare.fit(TABLE.x.repeat(TABLE.n), "normal")
    assert counted.rows < spelt_out.rows == counted.observations
    assert counted.bic == pytest.approx(2 * np.log(TABLE.n.sum()) - 2 * spelt_out.loglik)


def test_a_lone_name_is_a_list_of_one():
    options = {"responses": "time", "errors": False}
    for predictors in "x", {"time": "x"}:
        fit = emcompare.fit(TABLE, "multivariate_regression", predictors=predictors, **options)
        assert list(fit.estimates)[:-1] == ["intercept[time]", "coefficient[time,x]"]
    with pytest.raises(InputError, match=r"write \[x,g\]"):
        emcompare.fit(TABLE, "multivariate_regression", predictors="x,g", **options)


@pytest.mark.parametrize("generators", ["g", ["g", "n"]])
def test_a_list_of_lists_is_never_guessed(generators):
    with pytest.raises(InputError, match=r"generators.*list"):
        emcompare.fit(TABLE, "loglinear", columns=["g", "n"], generators=generators)


@pytest.mark.parametrize(("name", "cause"), [("Time", "`columns` leaves"), ("n", "`frequency`")])
def test_a_column_that_was_set_aside_is_not_called_unknown(name, cause):
    with pytest.raises(InputError, match=cause):
        emcompare.fit(TABLE, "t_regression", columns=["x"], frequency="n", response=name)


@pytest.mark.parametrize("errors", [None, False])
def test_components_that_coincide_are_called_too_many(errors):
    underdispersed = {"y": range(7), "n": [17, 62, 58, 28, 24, 7, 4]}
    options = {"errors": errors, "starts": 1}
    fit = emcompare.fit(underdispersed, "poisson_mixture", frequency="n", components=3, **options)
    assert "coincide, so 1 would" in said(fit)
    assert not emcompare.fit("london_deaths", "poisson_mixture", **options).warnings


def test_a_singular_normal_fit_names_the_prior_that_cures_it():
    data = {"x": [1, 2, 3, 5], "y": [2, 5, None, None]}
    assert "`prior`" in said(emcompare.fit(data, "normal", starts=1))
    assert emcompare.fit(data, "normal", prior={}).converged


def fit_panel(seed, subjects, **how):
    ratios = {f"{a}-{b}": {"treated": 1.35, "marker": 1.2} for a, b in MOVES}
    rng, rates = np.random.default_rng([7, seed]), [0.3, 0.15, 0.25, 0.05]
    data = markov(rng, subjects, MOVES, rates, ratios, visits=4, spacing=2.0)
    columns = {"subject": "subject", "time": "time", "state": "state"}
    options = {"transitions": MOVES, "covariates": ["treated", "marker"], "errors": False}
    return emcompare.fit(data, "markov", **columns, **options, **how)


def test_a_panel_is_searched_only_if_a_coefficient_is_poorly_determined(monkeypatch):
    monkeypatch.setattr("emcompare.maxima.search._BUDGET_PASSES", 500)
    assert fit_panel(33, 50).loglik > fit_panel(33, 50, starts=1).loglik + 1
    assert fit_panel(5, 120).starts == 1


def test_a_hazard_ratio_that_runs_away_is_named():
    alone, searched = fit_panel(1, 50, starts=1), fit_panel(1, 50)
    assert not alone.converged
    assert "hazard_ratio[2-1," in said(alone)
    assert any("rose" in each and "hazard_ratio[2-1," in each for each in searched.warnings)


def test_a_small_normal_sample_with_few_complete_rows_is_searched():
    data = normal(np.random.default_rng([8, 232]), 15, 3, 0.4, missing=0.3)
    first, searched = (emcompare.fit(data, "normal", errors=False, starts=n) for n in (1, None))
    assert searched.loglik > first.loglik + 0.3
    assert emcompare.fit("apple_crop", "normal").starts == 1
