import csv
import re
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

import emcompare
from emcompare.reports.costs import COSTS, median_cost, performance_ratios
from emcompare.reports.document import Table, number
from emcompare.reports.latex import latex_table
from emcompare.results.schema import Outcome
from tests.problems import APPLE, LONDON, run

HOSTILE = r"=1+$x_$ <b>|&%#{\input"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    algorithms = [{"name": "em", "label": HOSTILE}, {"name": "aifs", "label": "_hidden"}]
    config = {"title": "<script>", "algorithms": algorithms, "cases": [{"name": "../../up"}]}
    emcompare.run(APPLE | config, out)
    return out / "experiment"


def test_labels_stay_text_in_every_format(folder):
    html, markdown = ((folder / f"report.{kind}").read_text() for kind in ("html", "md"))
    assert "<b>" not in html
    assert "<script>" not in html
    assert not re.search(r"(?<!\\)(<b>|\$x|<script>)", markdown)
    latex = (folder / "tables/runs.tex").read_text()
    assert r"\input" not in latex
    assert not re.search(r"(?<!\\)[$_#]", latex)
    for name in ("trace.csv", "tables/runs.csv", "tables/iterates.csv"):
        with (folder / name).open(newline="") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert any(HOSTILE in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    texts = set(ElementTree.parse(folder / "figures/convergence.svg").getroot().itertext())
    assert {HOSTILE, "_hidden"} <= texts


def test_names_do_not_steer_paths_and_the_page_needs_no_network(folder):
    assert [each.name for each in folder.parent.iterdir()] == ["experiment"]
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", (folder / "report.html").read_text())


def test_a_report_is_a_function_of_the_saved_results(folder):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.suffix == ".md"}

    before = contents()
    (folder / "report.md").write_text("spoilt")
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


def test_a_failure_costs_infinity():
    case = run(LONDON, start=None, starts={"random": 2}, algorithms=["em_lbfgs", "squarem"])
    for each, passes in zip(case.runs, (10, 5, 30, 40), strict=True):
        each.evaluations["passes"] = passes
    case.runs[1].outcome = Outcome.FAILURE
    ratios = performance_ratios([case], COSTS["passes"])
    assert ratios["EM-LBFGS"][0].tolist() == [1, np.inf]
    assert ratios["SQUAREM"][0].tolist() == [3, 1]
    assert median_cost(case.runs_of("EM-LBFGS"), COSTS["passes"]) == np.inf
