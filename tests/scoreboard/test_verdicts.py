import copy
import json
import re
from pathlib import Path

import pytest

import emcompare
from emcompare.reports.document import Table, anchor, text_of, tone_of
from emcompare.scoreboard.board import score
from emcompare.scoreboard.claims import Cause, Verdict, near, numbers, paired, side_by_side

COMMITTED = Path(__file__).parents[2] / "results"


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([1.234, 2.0], Verdict.EXACT),
        ([1.236, 2.0], Verdict.CLOSE),
        ([1.234, 2.2], Verdict.DIFFERS),
        ([1.234, float("nan")], Verdict.DIFFERS),
        ([1.234], Verdict.DIFFERS),
    ],
)
def test_the_same_pairs_give_the_verdict_and_the_marks(ours, verdict):
    pairs = paired([1.23, 2], ours, ".2f")
    assert numbers("e", "r", pairs, 0.1).verdict is verdict
    table = side_by_side("t", "", ["x"], [[pair] for pair in pairs])
    assert [text_of(printed) for printed, _ in table.rows] == ["1.23", "2.00"]
    assert any(tone_of(mine) for _, mine in table.rows) == (verdict is not Verdict.EXACT)


def test_no_band_passes_zero_and_a_match_by_rounding_is_only_close():
    assert numbers("e", "r", paired(0.9, 0.0, ".1f"), band=1.5).verdict is Verdict.DIFFERS
    assert near("e", "r", paired(0.9, 0.9, ".1f"), 1.5).verdict is Verdict.CLOSE


@pytest.fixture
def found(papers):
    return copy.deepcopy(papers)


def claim(found, words):
    claims = score(found).claims.values()
    return next(each for paper in claims for each in paper if words in each.result)


def test_a_rerun_gives_the_committed_verdicts_that_rounding_cannot_change(papers, tmp_path):
    score(papers).write_verdicts(tmp_path)
    (ours, unstable), (theirs, listed) = (
        [
            json.loads((folder / name).read_bytes())
            for name in ("verdicts.json", "verdicts-set-by-rounding.json")
        ]
        for folder in (tmp_path, COMMITTED)
    )
    assert unstable == listed
    assert ours | dict.fromkeys(unstable) == theirs | dict.fromkeys(unstable)


@pytest.fixture(scope="module")
def written(papers, tmp_path_factory):
    score(papers).write(folder := tmp_path_factory.mktemp("board"))
    pages = ("README.md", "scoreboard/report.html")
    return folder, *((folder / name).read_text(encoding="utf-8") for name in pages)


def test_takais_first_table_is_whole_and_has_one_cell_marked(written):
    table = written[1].split("Table 1: a bivariate normal\n")[1].split("\n\n")[2]
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
    assert [row[0] for row in rows] == [str(number) for number in range(1, 25)]
    assert rows[2][3:5] == ["1.2705ᵃ"] * 2
    assert rows[7][1:3] == ["0.0000", "**0.0001**"]
    rows[7][2] = "0.0000"
    assert all(row[1::2] == row[2::2] for row in rows)


def test_every_link_and_figure_of_the_page_leads_somewhere(written, papers):
    folder, readme, html = written
    headings = [anchor(each) for each in re.findall(r"^#+ (.*)", readme, re.M)]
    targets = set(re.findall(r"\]\((.*?)\)", readme))
    figures = {each for each in targets if each.endswith(".svg")}
    assert len(figures) == 6
    assert all((folder / each).is_file() for each in figures)
    assert targets - figures - {f"#{e}" for e in headings} == {f"{n}/report.md" for n in papers}
    places = {f"#{each}" for each in re.findall(r' id="(.*?)"', html)}
    links = set(re.findall(r'<a href="(.*?)"', html))
    assert links - places == {f"../{name}/report.html" for name in papers}
    assert re.search(r'class="[^"]*bad[^"]*"[^>]*>differs', html)


def test_the_tracked_page_holds_no_time_version_or_machine(written, found, tmp_path, monkeypatch):
    pages = []
    monkeypatch.setattr("emcompare.scoreboard.board.write_document", lambda *e: pages.append(e[0]))
    for results in found.values():
        results.summary.machine, results.summary.versions = "an abacus", {}
        for run in (run for case in results.cases for run in case.runs):
            run.seconds, run.seconds_sd = 0.789, 0.012
    score(found).write(tmp_path)
    assert (tmp_path / "README.md").read_text(encoding="utf-8") == written[1]
    (times,) = (each for each in pages[0].all(Table) if each.name == "takai-table-3")
    assert [text_of(row[2]) for row in times.rows[:2]] == ["789", "(12)"]


def test_a_result_has_a_cause_if_and_only_if_it_differs(found):
    for paper in score(found).claims.values():
        assert all((each.cause is not None) == (each.verdict is Verdict.DIFFERS) for each in paper)
    assert claim(found, "Table 2 (a)").cause is Cause.SLIP
    found["poisson"].cases[0].run("EM").iterations = 9
    assert claim(found, "§5.2, iterates of EM").cause is Cause.UNEXPLAINED


def test_only_the_matrix_as_printed_makes_titterington_slow(found):
    assert claim(found, "Titterington against").verdict is Verdict.DIFFERS
    assert claim(found, "Titterington with the matrix as printed").verdict is Verdict.PATTERN


def test_a_printed_fit_is_refuted_by_its_likelihood(found):
    assert "ℓ = -2892.10" in claim(found, "Table 2 (a)").reason


@pytest.mark.parametrize(
    ("words", "name", "part", "label", "change"),
    [
        ("§5.2, iterates of EM", "poisson", "run", "EM", {"iterations": 2208}),
        ("t = 2, regression", "stack_loss", "run", "EM gradient t = 2", {"iterations": 100}),
        ("EM gradient against EM", "stack_loss", "run", "EM", {"iterations": 75}),
        ("Figure 2, PRE of SEM12", "errors_simple", "errors", "SEM12", {"pre": 0.0}),
        ("Table 1, example 1", "errors_poisson", "errors", "SEM8", {"pre": 3.5}),
        ("Table 2, increments", "errors_poisson", "errors", "SEM8", {"median_increment": 0.1}),
    ],
)
def test_one_wrong_number_overturns_its_verdict(found, words, name, part, label, change):
    assert claim(found, words).verdict is not Verdict.DIFFERS
    vars(getattr(found[name].cases[0], part)(label)).update(change)
    assert claim(found, words).verdict is Verdict.DIFFERS


@pytest.mark.parametrize(
    ("words", "label", "field"),
    [("Figure 2, PRE of RES", "RES", "pre"), ("Figure 4", "FDM", "jacobian_digits")],
)
def test_a_claim_about_a_curve_needs_every_point(found, words, label, field):
    points = [case.errors(label) for case in found["errors_simple"].cases]
    for place, point in enumerate(points):
        setattr(point, field, 13 - place / 10)
    assert claim(found, words).verdict is Verdict.PATTERN
    setattr(points[0], field, 10.0)
    assert claim(found, words).verdict is Verdict.DIFFERS


def test_a_claim_about_all_five_models_needs_all_five(found):
    for case in found["infant_survival"].cases:
        case.run("EM or ECM").iterations = 2 * case.run("Aitken δ²").iterations
    assert claim(found, "Example 1, Aitken's gain").verdict is Verdict.PATTERN
    case.run("Aitken δ²").iterations *= 2
    assert claim(found, "Example 1, Aitken's gain").verdict is Verdict.DIFFERS


def test_neither_times_nor_our_own_checks_reach_the_tally(found):
    before = score(found)
    runs = [run for results in found.values() for case in results.cases for run in case.runs]
    for place, run in enumerate(runs):
        run.seconds = 10.0 ** (place % 7 - 3)
    found["censored"].cases[0].run("MCEM").delta_loglik = 1.0
    after = score(found)
    assert after.claims == before.claims
    assert ("MCEM" in str(before), "MCEM" in str(after)) == (False, True)


def test_the_regression_check_covers_every_verdict_that_rounding_cannot_change(found, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    for folder in (old, new):
        (folder / "censored").mkdir(parents=True)
        found["censored"].write(folder / "censored")
    board = score(found)
    board.write_verdicts(old)
    assert emcompare.diff(old, new).verdicts == 0
    found["poisson"].cases[0].run("IFS 2").iterations = 1800
    found["errors_simple"].cases[0].errors("RES").pre = 14.6  # As rounding error can make it.
    assert claim(found, "Figure 2, PRE of RES").verdict is Verdict.DIFFERS
    score(found).write_verdicts(new)
    comparison = emcompare.diff(old, new)
    stable = [each for paper in board.claims.values() for each in paper if not each.set_by_rounding]
    assert comparison.verdicts == len(stable) + len(board.checks)
    (drift,) = comparison.drifts
    assert "iterates of IFS 2" in drift
    assert drift.endswith("the verdict was close and is differs")
