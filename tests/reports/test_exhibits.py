"""Each exhibit appears where the study's design calls for it, and shows the right numbers."""

import csv
import math
import re

import numpy as np
import pytest

from emcompare.reports.document import (
    Chart,
    Figure,
    HeatMap,
    Note,
    Number,
    Part,
    Picture,
    Table,
    text_of,
)
from emcompare.reports.drawing import choose_looks
from emcompare.reports.files import write_document
from emcompare.reports.text import comma_separated
from emcompare.results.results import TraceKey
from tests.reports.made_up import case, named, report


def pictures(document):
    return {each.name for each in document.all(Picture)}


def traces_of(study):
    rows = np.tile(np.array([[1.0], [2], [4]]), 9)
    rows[:, -2] = 1, 1e-3, 1e-9
    return {TraceKey.of(study, run): rows for run in study.runs}


def swept(key, **costs):
    cases = [
        case(f"c{x}", **{k: [x * c for c in own] for k, own in costs.items()}) for x in (3, 1, 2)
    ]
    for each in cases:
        each.varied = {key: int(each.name[1])}
    return cases


def test_a_single_run_of_each_algorithm_has_no_exhibit_of_spread():
    assert not pictures(report(case(EM=[50], A=[10], B=[20]), challengers=["A"]))


def test_box_plots_count_the_misses_and_show_rival_maxima_only_if_there_are_any():
    assert "costs" not in pictures(report(case(A=[1, 2, 3, 4])))
    (boxes,) = named(report(case(A=[10, 20, 30, 40, 500, "budget"])), Chart, "costs").strips
    assert boxes.spreads[0] == (30, (20, 40), (10, 40), [(500, 1)], False, "1 budget")
    _, ends = named(report(case(A=[1, 2, 3, "elsewhere", "failed"])), Chart, "costs").strips
    assert ends.spreads[0].dots == [(-2, 1), (0, 3)]


def test_the_plot_of_intervals_and_the_table_mark_the_leaders_ties():
    document = report(case(A=[10, 12, 10], B=[11, 10, 12], C=[900, 1000, 950]))
    _, paired = named(document, Chart, "ranking").strips
    assert [each.marked for each in paired.spreads] == [True, True, False]
    verdicts = [text_of(row[-1]) for row in named(document, Table, "ranking").rows]
    assert verdicts == ["", "tied", "costlier"]


def test_a_sweep_of_the_cases_replaces_the_heat_map():
    cases = swept("dataset.rows", EM=[10, 20, 30], A=[1, 2, 3])
    cases[0].run("EM").cost = None
    document = report(*cases)
    (panel,) = named(document, Figure, "sweep").panels
    em = panel.series[1]
    assert (panel.x_label, em.x.tolist(), em.y.tolist()) == ("rows", [1, 2, 3], [20, 40, 75])
    assert ([edge[0] for edge in em.band], em.crossed) == ([15, 25], [2])
    assert "heat-map" not in pictures(document)


@pytest.mark.parametrize(("cases", "line"), [(1, [40, 20]), (7, [2, 1])])
def test_a_sweep_of_an_option_joins_its_entrants(cases, line):
    study = case(**{"EM": [90] * 2, "A (m 5)": [20] * 2, "A (m 1)": [40] * 2})
    study.algorithms[1].varied, study.algorithms[2].varied = {"m": 5}, {"m": 1}
    (panel,) = named(report(*[study] * cases), Figure, "option").panels
    assert [(each.label, each.family) for each in panel.series] == [("EM", ""), ("A", "option")]
    assert (panel.series[1].x.tolist(), panel.series[1].y.tolist()) == ([1, 5], line)


def test_a_challenger_is_plotted_against_its_nearest_rival_start_by_start():
    study = case(Fast=[1, 2, 3], Near=[30, 20, "budget"], EM=[900] * 3, Mine=[40, 10, "failed"])
    nearest, best = named(report(study, challengers=["Mine"]), Figure, "head-to-head").panels
    points, miss = nearest.series[1], nearest.missed_at
    assert (points.x.tolist(), points.y.tolist()) == ([30, 20, miss], [40, 10, miss])
    assert [each.x_label.split()[-1] for each in (nearest, best)] == ["Near", "Fast"]


def test_another_maximum_is_told_from_a_failure_and_a_note_goes_with_its_case():
    cases = [case(name, A=[4, 8], B=["elsewhere"] * 2, C=[9, "failed"]) for name in "abc"]
    cases[1].notes = ["Mind this."]
    document = report(*cases)
    table = named(document, Table, "passes-by-case")
    assert list(map(text_of, table.rows[0])) == ["a", "6", "9 (1/2)", "elsewhere"]
    assert [row[0] for row in named(document, HeatMap, "heat-map").tiles] == [
        ("6", 1, {}),
        ("9", 1.5, {"failed": 0.5}),
        ("", None, {"converged elsewhere": 1}),
    ]
    assert not document.notes
    assert [part.title for part in document.all(Part) if Note("Mind this.") in part.blocks] == ["b"]


def test_a_curve_of_time_ends_at_the_mean_of_the_repeats():
    study = case(EM=[5])
    study.settings["timing"] = {"repeats": 9}
    document = report(study, traces=traces_of(study))
    curve = named(document, Figure, "time-convergence").panels[0].series[0]
    assert curve.x[-1] == named(document, Table, "runs").rows[0][-1].value == 100


def test_times_from_another_machine_are_never_compared():
    cases = [case(name, EM=[50, 60], Mine=[5, 6]) for name in "abc"]
    for run in cases[0].runs_of("EM"):
        run.timed_here = False
    document = report(*cases, traces=traces_of(cases[0]))
    assert not any(each.timed for each in document.all(Picture))
    assert not any("Time" in name for name in named(document, Table, "standings").names)
    assert [text_of(row[-1]) for row in named(document, Table, "starts-1").rows] == ["100", "–"]


def test_every_number_that_a_table_prints_is_in_its_csv():
    repeated = [case(name, EM=[50, 70, 90, "budget"], A=[4, 8, 12, "rescued"]) for name in "abc"]
    timed = case("d", EM=[9], A=[3])
    timed.runs[0].seconds_sd, timed.runs[0].repeats = 0.017, 8
    for table in report(*repeated, timed).all(Table):
        _, *lines = csv.reader(comma_separated(table).splitlines())
        for row, line in zip(table.rows, lines, strict=True):
            saved = [float(each) for each in line if re.fullmatch(r"-?[\d.]+(e.\d+)?", each)]
            shown = " ".join(e.text for e in row if isinstance(e, Number) and "<" not in e.text)
            for digits, percent in re.findall(r"(-?[\d.]+)(%?)", shown):
                value = float(digits) / (100 if percent else 1)
                assert any(math.isclose(value, each, rel_tol=0.05) for each in saved), table.name


def test_profiles_share_their_scales_and_neighbours_never_share_a_colour():
    study = case(**{f"A{j}": [10 + j**2] * 2 for j in range(20)})
    for each in study.algorithms:
        each.algorithm = "mine"
    figure = named(report(study), Figure, "profiles")
    assert len({(each.x_range, each.y_range) for each in figure.panels}) == 1 < len(figure.panels)
    looks = choose_looks([figure], "")
    for panel in figure.panels:
        assert len({looks[each.label]["color"] for each in panel.series}) == len(panel.series)
    assert len(set(map(str, looks.values()))) == 20


def test_only_the_page_holds_the_curves_that_a_reader_may_ask_for(tmp_path):
    study = case(**{f"A{j}": [10 + j] for j in range(10)})
    for run in study.runs:
        run.timed_here = False
    write_document(report(study, traces=traces_of(study)), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert set(re.findall(r'data-series="(\w+)" display="none"', page)) == {"A8", "A9"}
    assert "A9" not in (tmp_path / "figures/convergence.svg").read_text(encoding="utf-8")
    assert "http" not in page


def test_every_kind_of_picture_is_drawn_whatever_the_runs(tmp_path):
    cases = [
        case(name, EM=[0, 0, 0, "elsewhere", "rescued"], A=[3] + ["failed"] * 4) for name in "ab"
    ]
    cases.append(case("c" * 90, EM=["budget"] * 2, B=[0.1, 1e6]))
    for run in cases[0].runs:
        run.timed_here = False
    document = report(*cases, challengers=["EM"])
    write_document(document, tmp_path)
    assert {path.stem for path in tmp_path.glob("figures/*.pdf")} == pictures(document)
    assert {"ranking", "heat-map", "costs-1", "head-to-head"} <= pictures(document)
