import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import emcompare
from emcompare import cli as shell
from emcompare.cli.flags import READ_OPTIONS
from emcompare.datasets.files.options import ReadOptions
from emcompare.foundation.named_files import DATA
from emcompare.registry import ALGORITHMS, MODELS, STANDARD_ERRORS, Registry


def test_run_prints_a_table_and_writes_every_format(cli):
    Path("mine.yaml").write_text(
        "dataset: apple_crop\nmodel: normal\nalgorithms: [em]\n", encoding="utf-8"
    )
    result = cli("run", "mine.yaml", "--out", "out")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "-101.785632" in result.stdout
    written = {path.relative_to("out/mine").as_posix() for path in Path("out/mine").rglob("*")}
    assert {"summary.json", "trace.csv", "report.md", "report.html", "tables/runs.tex"} <= written
    assert {"figures/convergence.pdf", "tables/runs.csv"} <= written
    assert not any("checkpoint" in name for name in written)


def test_every_config_is_checked_before_anything_runs(cli):
    Path("bad.yaml").write_text(
        "dataset: apple_crop\nmodel: normal\nalgorithms: [emm]\n", encoding="utf-8"
    )
    result = cli("run", "apple", "bad.yaml")
    assert result.exit_code == 2
    assert "bad.yaml: algorithms[0]: unknown algorithm 'emm'; did you mean 'em'?" in result.stderr
    assert not Path("results").exists()


def test_help_imports_nothing_heavy():
    code = "import sys, emcompare.cli; print({'numpy', 'pydantic', 'yaml'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "set()"
    )


def test_the_public_names_exist():
    assert all(getattr(emcompare, name).__name__ == name for name in emcompare.__all__)


def test_every_read_option_has_a_flag():
    assert list(READ_OPTIONS) == list(ReadOptions.model_fields)


def test_fit_is_the_same_for_a_file_a_frame_and_an_array(cli):
    printed = json.loads(cli("fit", DATA / "apple_crop.csv", "-m", "normal", "--json").stdout)
    frame = pd.read_csv(DATA / "apple_crop.csv")
    for data in (frame, frame.to_numpy()):
        assert emcompare.fit(data, "normal").loglik == printed["loglik"]
    assert printed["aic"] == pytest.approx(2 * 101.785632 + 10)
    assert printed["bic"] == pytest.approx(2 * 101.785632 + 5 * np.log(18))
    worms = printed["parameters"]["mean[worms]"]
    assert worms["upper"] - worms["estimate"] == pytest.approx(1.959964 * 2.730895)


def test_fit_writes_a_config_that_repeats_it_from_another_folder(cli):
    Path("d.csv").write_text(
        "no;n\n0;162\n1;267\n2;271\n3;185\n4;111\n5;61\n6;27\n7;8\n8;3\n9;1\n", encoding="utf-8"
    )
    Path("sub").mkdir()
    words = ["fit", "d.csv", "-m", "poisson_mixture", "--columns", "no", "--frequency", "n"]
    assert "starts led here" in cli(*words, "--write-config", "sub/c.yaml").stdout
    case = emcompare.run("sub/c.yaml").cases[0]
    assert round(case.best.loglik, 6) == -1989.94586
    assert cli(*words, "--write-config", "sub/c.yaml").exit_code == 2


def test_a_written_config_finds_the_companions_of_a_map_from_another_folder(cli):
    Path("d.csv").write_text("x\n1\n2\n6\n", encoding="utf-8")
    Path("step.py").write_text(
        "def halve(t, data): return (t + data.numbers('x').mean()) / 2", encoding="utf-8"
    )
    Path("fit.py").write_text(
        "def height(t, data): return -((data.numbers('x') - t) ** 2).sum()", encoding="utf-8"
    )
    Path("sub").mkdir()
    words = ["fit", "d.csv", "-m", "step.py:halve", "-o", "loglik=fit.py:height", "--start", "[0]"]
    assert cli(*words, "--write-config", "sub/c.yaml").exit_code == 0
    assert emcompare.run("sub/c.yaml").cases[0].best.loglik == pytest.approx(-14)


def test_fit_exits_1_and_says_why_when_there_is_no_maximum(cli):
    Path("d.csv").write_text("x,y\n1,2\n2,5\n3,\n0,\n5,\n", encoding="utf-8")
    result = cli("fit", "d.csv", "-m", "normal")
    assert result.exit_code == 1
    assert "degenerate" in result.stdout


def test_list_names_everything_and_explains_one_name(cli):
    listed = cli("list").stdout.split()
    assert {*MODELS.names, *ALGORITHMS.names, *STANDARD_ERRORS.names, "poisson"} <= set(listed)
    assert "relaxation: 1.0" in cli("list", "aifs").stdout
    assert "did you mean 'squarem'" in cli("list", "sqarem").stderr
    works = emcompare.catalogue().works_with
    assert ("pxem" in works["t"], "pxem" in works["dirichlet"]) == (True, False)


def test_a_fault_in_a_users_file_is_bad_input_with_its_line(cli):
    Path("mine.py").write_text("import emcompare\n\nundefined\n", encoding="utf-8")
    result = cli("fit", "apple_crop", "-m", "mine.py:Mine")
    assert (result.exit_code, "mine.py, line 3" in result.stderr) == (2, True)


def test_an_installed_package_can_register_an_algorithm(tmp_path, monkeypatch):
    (tmp_path / "plug.py").write_text(
        "from emcompare.algorithms.em import Em\nclass Mine(Em): ...", encoding="utf-8"
    )
    (info := tmp_path / "plug-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plug\nVersion: 1\n", encoding="utf-8")
    (info / "entry_points.txt").write_text(
        "[emcompare.algorithms]\nmine = plug:Mine\n", encoding="utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)
    registry = Registry("algorithm", "algorithms", "algorithms", ALGORITHMS.built_in)
    assert (registry.names[-1], registry.load("mine").__name__) == ("mine", "Mine")


@pytest.mark.parametrize(
    "flags",
    [["--latent", "d.csv"], ["--latent", "no/l.csv"], ["--latent", "x", "--write-config", "./x"]],
)
def test_a_file_that_cannot_be_written_is_refused_before_the_fit(cli, flags):
    Path("d.csv").write_text("x\n1\n2\n4\n", encoding="utf-8")
    result = cli("fit", "d.csv", "-m", "normal", *flags)
    assert (result.exit_code, result.stdout, "--latent" in result.stderr) == (2, "", True)
    assert Path("d.csv").read_text(encoding="utf-8") == "x\n1\n2\n4\n"


@pytest.mark.parametrize("words", [["list"], ["check", "normal"], ["fit", "apple_crop", "-m", "ℓ"]])
def test_every_command_writes_words_where_symbols_cannot_be_encoded(words):
    result = CliRunner(charset="ascii").invoke(shell.main, words, catch_exceptions=False)
    assert result.output_bytes.isascii()
    assert b"loglik" in result.output_bytes
    assert b"\\u" not in result.output_bytes


def test_fit_saves_the_latent_values_and_keeps_its_json_clean(cli):
    result = cli("fit", "apple_crop", "-m", "normal", "--latent", "filled.csv", "--json")
    mean = json.loads(result.stdout)["parameters"]["mean[worms]"]["estimate"]
    filled, given = pd.read_csv("filled.csv"), pd.read_csv(DATA / "apple_crop.csv")
    pd.testing.assert_frame_equal(filled.where(given.notna()), given, check_dtype=False)
    assert filled["worms"].mean(skipna=False) == pytest.approx(mean)


def test_fit_can_skip_its_errors(cli):
    words = ["fit", "apple_crop", "-m", "normal", "--errors", "none"]
    printed = json.loads(cli(*words, "--json").stdout)
    assert (printed["converged"], printed["error_method"], printed["warnings"]) == (True, None, [])
    assert "Std. error" not in cli(*words).stdout


def test_a_written_config_repeats_the_errors_of_a_maximum_on_the_boundary(cli):
    Path("d.csv").write_text("y,n\n0,300\n1,40\n2,50\n3,30\n4,12\n5,3\n", encoding="utf-8")
    words = ["fit", "d.csv", "-m", "poisson_mixture", "--frequency", "n", "--json"]
    printed = json.loads(cli(*words, "--write-config", "c.yaml").stdout)["parameters"]
    repeated = emcompare.run("c.yaml").cases[0].standard_errors[0].values
    assert printed["mean[1]"]["standard_error"] is None
    assert np.isnan(repeated["mean[1]"])
    assert repeated["mean[2]"] == pytest.approx(printed["mean[2]"]["standard_error"])
