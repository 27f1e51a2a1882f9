import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import emcompare
from emcompare.reports.frames import save_frame


def test_a_long_table_shows_every_family_and_says_how_to_get_the_rest():
    genotypes = np.random.default_rng(0).integers(3, size=(80, 90))
    fit = emcompare.fit(genotypes, "admixture", starts=1, errors=False)
    names = [line.partition("[")[0] for line in str(fit).splitlines()]
    assert (names.count("ancestry"), names.count("frequency")) == (60, 60)
    assert "These are 120 of the 340 parameters" in str(fit)
    assert "e-" not in str(fit)


def test_a_small_family_is_shown_whole_beside_a_large_one():
    fit = emcompare.fit(np.random.default_rng(0).normal(size=(60, 20)), "normal", errors=False)
    names = [line.partition("[")[0] for line in str(fit).splitlines()]
    assert (names.count("mean"), names.count("covariance")) == (20, 100)
    assert "... 110 more" in str(fit)


def test_the_number_of_groups_is_printed_and_saved():
    data = {"g": np.arange(30) // 5, "y": np.random.default_rng(0).normal(np.arange(30) // 5)}
    fit = emcompare.fit(data, "linear_mixed", response="y", group="g")
    assert "Groups: 6." in str(fit)
    assert json.loads(fit.model_dump_json())["groups"] == 6


def test_a_nonparametric_fit_prints_its_support_and_keeps_every_weight():
    values = np.random.default_rng(0).normal(np.repeat([0, 5], 50))
    fit = emcompare.fit(values, "normal_means", grid=40)
    support = json.loads(fit.model_dump_json())["fitted_table"]["rows"]
    assert len(support) < 10 < len(fit.parameters) == 40
    assert sum(row[1] for row in support) == pytest.approx(1)
    assert "weight[" not in str(fit)


def test_a_column_of_numbers_can_be_declared_categorical(cli):
    rng = np.random.default_rng(0)
    pd.DataFrame({"y": rng.normal(size=30), "site": np.arange(30) % 3}).to_csv("d.csv", index=False)
    words = ["fit", "d.csv", "-m", "t_regression", "-o", "response=y", "-o", "df=5", "--json"]
    slope, levels = (
        json.loads(cli(*words, "--starts", 1, *flags).stdout)["dimension"]
        for flags in ([], ["--categorical", "site"])
    )
    assert levels == slope + 1


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.xlsx", lambda name: pd.read_excel(name, engine="openpyxl")),
        ("a.csv.gz", pd.read_csv),
        ("a.tsv", pd.read_table),
        ("a.out", pd.read_csv),
    ],
)
def test_latent_values_are_saved_in_the_format_that_their_name_promises(cli, name, read):
    assert cli("fit", "apple_crop", "-m", "normal", "--latent", name).exit_code == 0
    wanted = emcompare.fit("apple_crop", "normal").latent()
    pd.testing.assert_frame_equal(read(name), wanted, check_dtype=False)


@pytest.mark.parametrize("name", ["a.zst", "a.parquet", "a.XLS", "a.xlsx.gz"])
def test_a_format_that_cannot_be_written_is_refused_before_the_fit(cli, monkeypatch, name):
    monkeypatch.setattr("emcompare.reports.frames.find_spec", lambda package: None)
    result = cli("fit", "apple_crop", "-m", "normal", "--latent", name)
    assert (result.exit_code, result.stdout, name in result.stderr) == (2, "", True)
    assert not Path(name).exists()


def test_a_workbook_keeps_text_as_text_and_is_never_overwritten(tmp_path):
    frame = pd.DataFrame({"=g": ["=1+1", "007", "b"], "x": [np.nan, np.inf, 0.5]})
    save_frame(frame, path := tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(path, data_only=True).active
    assert list(sheet.values) == [("=g", "x"), ("=1+1", None), ("007", "inf"), ("b", 0.5)]
    with pytest.raises(FileExistsError):
        save_frame(frame, path)


def test_errors_that_would_dwarf_the_fit_are_skipped_unless_asked_for(cli, monkeypatch):
    def always_too_costly(model, size, fit_passes):
        return "Give `--errors default`." if fit_passes else None

    monkeypatch.setattr("emcompare.maxima.confirmation.why_skip_errors", always_too_costly)
    words = ["fit", "apple_crop", "-m", "normal", "--json"]
    skipped = json.loads(cli(*words).stdout)
    assert skipped["error_method"] is None
    assert ["--errors default" in each for each in skipped["warnings"]] == [True]
    for method in ("default", "louis"):
        assert json.loads(cli(*words, "--errors", method).stdout)["error_method"] == "louis"
