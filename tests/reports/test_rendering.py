import csv
import io
import re
import shutil
import sys
import xml.etree.ElementTree as ElementTree
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import emcompare
from emcompare.reports.document import Document, Figure, Panel, Section, Series, Table, number
from emcompare.reports.experiment import experiment_report
from emcompare.reports.files import write_document
from emcompare.reports.frames import save_frame
from emcompare.reports.latex import latex_table
from emcompare.reports.text import markdown, terminal_table
from tests.problems import APPLE, LONDON

HOSTILE = r"=1+$x_$ <b>|&%#{\input"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    algorithms = [{"name": "em", "label": HOSTILE}, {"name": "aifs", "label": "_hidden"}]
    config = {"title": "<script>", "algorithms": algorithms, "cases": [{"name": "../../up"}]}
    emcompare.run(APPLE | config, out)
    return out / "experiment"


def test_labels_stay_text_in_every_format(folder):
    html, text = (
        (folder / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "md")
    )
    assert "<b>" not in html
    assert "<script>" not in html
    assert not re.search(r"(?<!\\)(<b>|\$x|<script>)", text)
    latex = (folder / "tables/runs.tex").read_text(encoding="utf-8")
    assert r"\input" not in latex
    assert not re.search(r"(?<!\\)[$_#]", latex)
    for name in ("trace.csv", "tables/runs.csv", "tables/iterates.csv"):
        with (folder / name).open(newline="", encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert any(HOSTILE in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    texts = set(ElementTree.parse(folder / "figures/convergence.svg").getroot().itertext())
    assert {HOSTILE, "_hidden"} <= texts


def test_names_do_not_steer_paths_and_the_page_needs_no_network(folder):
    assert [each.name for each in folder.parent.iterdir()] == ["experiment"]
    assert not re.search(
        r"""(src|href)=["'](?!data:|#)""", (folder / "report.html").read_text(encoding="utf-8")
    )


def test_a_report_is_a_function_of_the_saved_results(folder):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.suffix == ".md"}

    before = contents()
    (folder / "report.md").write_text("spoilt", encoding="utf-8")
    emcompare.report(folder)
    assert contents() == before


def test_latex_tables_use_booktabs_with_grouped_columns():
    table = Table(
        "t", "Δℓ", ["n", ("EM", "a"), ("EM", "b")], [["x", number(-1.5e-7), number(None)]]
    )
    text = latex_table(table)
    assert r"\multicolumn{2}{c}{EM}" in text
    assert r"\cmidrule(lr){2-3}" in text
    assert r"\ensuremath{-}1.5\ensuremath{\times10^{-7}}" in text
    assert text.isascii()


def test_a_table_stays_short_however_many_parameters_there_are():
    results = emcompare.run(APPLE | {"standard_errors": ["res"]})
    case = results.cases[0]
    case.best.estimate = {f"weight[{j}]": 0.5 for j in range(5000)}
    case.notes = [", ".join(case.best.estimate)]
    assert len(markdown(experiment_report(results))) < 20_000


def test_a_rerun_changes_only_the_files_that_hold_times(tmp_path):
    config = LONDON | {"start": None, "starts": {"random": 2}, "algorithms": ["daarem", "squarem"]}
    config["cases"] = [{"name": name, "seed": seed} for seed, name in enumerate("abc")]
    for out in ("old", "new"):
        emcompare.run(config, tmp_path / out)
    old, new = (
        {
            path.name: path.read_bytes()
            for path in (tmp_path / out).rglob("*")
            if path.suffix in (".md", ".svg")
        }
        for out in ("old", "new")
    )
    assert {name for name in old if old[name] == new[name]} == {
        "report.md",
        "heat-map.svg",
        "profiles.svg",
        "convergence.svg",
    }
    assert b"Time (ms)" in old["times.md"]
    assert [b"numpy" in old[name] for name in ("report.md", "times.md")] == [False, True]


def test_figures_neither_heed_nor_change_the_settings_of_matplotlib(tmp_path):
    line = Series("EM", np.arange(1.0, 9), np.arange(1.0, 9), "em")
    figure = Figure("f", "", [Panel("x", "Δℓ", [line], log_y=True)])

    def draw(name):
        (tmp_path / name).mkdir()
        write_document(Document("t", [], [Section("s", [figure])]), tmp_path / name)
        return [path.read_bytes() for path in sorted((tmp_path / name).glob("figures/*"))]

    plain = draw("plain")
    theirs = {"text.usetex": True, "font.size": 40, "savefig.bbox": "tight", "axes.facecolor": "r"}
    with mpl.rc_context(theirs), ThreadPoolExecutor(3) as pool:
        before = dict(dict.items(mpl.rcParams))
        assert list(pool.map(draw, "ab")) == [plain] * 2
        assert dict(dict.items(mpl.rcParams)) == before


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_symbols_become_words_and_the_columns_stay_aligned(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    rows = [["Aitken δ²", number(1.5)], ["Jöreskog, 温", number(np.inf)]]
    text = terminal_table(Table("t", "λmax ≤ 1", ["θ", "Δℓ"], rows))
    caption, *lines = text.encode(encoding).decode(encoding).splitlines()
    assert caption == "lambda max <= 1"
    assert lines[0].split() == ["theta", "delta", "loglik"]
    assert ("Jöreskog" if encoding == "cp1252" else "Joreskog") in lines[-1]
    assert len(set(map(len, lines))) == 1


def test_a_saved_frame_holds_no_formula_and_keeps_its_numbers(tmp_path):
    columns = {"=x": [-1.5, np.nan], "group": pd.Categorical(["@a", None]), "mixed": ["+b", -2]}
    save_frame(pd.DataFrame(columns, index=[7, 8]), tmp_path / "f.csv")
    assert (tmp_path / "f.csv").read_text(
        encoding="utf-8"
    ) == "'=x,group,mixed\n-1.5,'@a,'+b\n,,-2\n"
    save_frame(pd.DataFrame({"n": [1]}), tmp_path / "g.csv")
    with pytest.raises(FileExistsError):
        save_frame(pd.DataFrame({"n": [2]}), tmp_path / "g.csv")
    assert (tmp_path / "g.csv").read_text(encoding="utf-8") == "n\n1\n"


def test_what_was_made_from_a_trace_outlives_it(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for name in ("trace.csv", "report.html"):
        (copy / name).unlink()
    emcompare.report(copy)
    for name in ("report.md", "figures/convergence.svg", "tables/iterates.csv"):
        assert (copy / name).read_bytes() == (folder / name).read_bytes()
    assert "no trace.csv" in (copy / "report.html").read_text(encoding="utf-8")


def test_a_fit_and_results_can_be_printed_to_a_pipe_that_is_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    for each in (emcompare.fit("apple_crop", "normal"), emcompare.run(APPLE)):
        assert str(each).isascii()
