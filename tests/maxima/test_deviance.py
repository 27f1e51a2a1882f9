"""G² is referred to χ² only where that is a good approximation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, poisson

import emcompare
from emcompare.models.loglinear.table import mean_deviances


def factor_fit(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, columns))
    return emcompare.fit(values, "factor", starts=1, errors=False)


def table_fit(rows):
    data = pd.DataFrame(np.random.default_rng(0).integers(4, size=(rows, 4)), columns=list("abcd"))
    return emcompare.fit(data, "loglinear", generators=[[name] for name in data], errors=False)


@pytest.mark.parametrize(("fit", "sizes"), [(factor_fit, (1000, 6)), (table_fit, (50_000,))])
def test_a_large_sample_gets_the_plain_test(fit, sizes):
    found = fit(*sizes)
    assert not found.deviance.note
    assert f"p = {found.deviance.p_value:.3g}" in str(found)


@pytest.mark.parametrize(("fit", "sizes"), [(factor_fit, (240, 80)), (table_fit, (500,))])
def test_a_true_model_is_not_rejected_for_having_many_columns_or_cells(fit, sizes):
    found = fit(*sizes)
    test = found.deviance
    assert test.corrected_p_value > max(0.05, 2 * test.p_value)
    assert f"p = {test.corrected_p_value:.3g}" in str(found)
    assert test.note in found.warnings


@pytest.mark.parametrize(("fit", "sizes"), [(factor_fit, (45, 40)), (table_fit, (40,))])
def test_no_p_value_is_printed_where_no_correction_is_good(fit, sizes):
    found = fit(*sizes)
    assert found.deviance.corrected_p_value is None
    assert found.deviance.note in found.warnings
    assert ", p " not in str(found)


def test_the_correction_for_factors_is_bartletts_to_first_order():
    test = factor_fit(400, 20).deviance
    corrected = test.g_squared * (400 - 1 - (2 * 20 + 5) / 6 - 2 / 3) / 400
    assert chi2.isf(test.corrected_p_value, test.df) == pytest.approx(corrected, rel=3e-4)


@pytest.mark.parametrize("mean", [1e-6, 0.3, 2.0, 9.9, 10.1, 300.0])
def test_the_mean_deviance_of_a_count(mean):
    expected = poisson(mean).expect(lambda y: 2 * y * np.log(np.maximum(y, 1) / mean))
    assert mean_deviances(np.array([mean]))[0] == pytest.approx(expected, abs=1e-3)


def test_the_report_of_an_experiment_prints_the_corrected_p_value(tmp_path):
    simulate = {"name": "factor", "rows": 120, "variables": 40}
    config = {"dataset": {"simulate": simulate}, "model": "factor", "algorithms": ["pxem"]}
    test = emcompare.run(config, out=tmp_path).cases[0].deviance
    report = next(tmp_path.rglob("report.md")).read_text(encoding="utf-8")
    assert f"{test.corrected_p_value:.3g}" in report
    assert f"{test.p_value:.3g}" not in report
    assert "corrected" in report
