"""Reusing stored runs must give what running everything gives, and say what it did."""

import json
import math
import shutil
from pathlib import Path

import pytest
import yaml

import emcompare
from emcompare.reports.document import Figure, Table
from emcompare.reports.experiment import experiment_report
from emcompare.running import judging, workers
from tests.problems import LONDON
from tests.reports.made_up import named

STUDY = {
    "dataset": {"simulate": {"name": "normal", "rows": 30, "variables": 2, "missing": 0.3}},
    "model": "normal",
    "replicates": 2,
    "starts": 2,
    "algorithms": ["em", "squarem"],
}
MORE = {"algorithms": ["daarem", "em", "squarem"], "baseline": "experiment"}
OWN = """
import emcompare
from helper import FACTOR

class Own(emcompare.Algorithm):
    needs = ("px_step",) if FACTOR == 0 else ()
    boost: float = 1.0

    def steps(self, point):
        while True:
            point = point.moved(FACTOR * self.boost * (point.update - point.theta))
            yield emcompare.Step(point)
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder_without_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emcompare.api.experiments.write_document", lambda *_: None)


@pytest.fixture
def performed(monkeypatch):
    names, perform = [], workers.perform

    def noting(job, model):
        names.append(job.algorithm.name)
        return perform(job, model)

    monkeypatch.setattr(workers, "perform", noting)
    return names


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


def save(config, only_stored=False):
    emcompare.run(config, ".")
    for name in ("summary.json", "trace.csv") if only_stored else ():
        Path("experiment", name).unlink()


def verdicts(results):
    columns = ["label", "replicate", "start", "status", "outcome", "iterations", "passes", "cost"]
    return results.runs()[columns].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize("only_stored", [False, True])
def test_only_the_newcomer_is_run_and_no_maximum_is_sought(only_stored, performed, monkeypatch):
    save(STUDY, only_stored)
    afresh = emcompare.run(STUDY | MORE | {"baseline": None})
    performed.clear()
    monkeypatch.setattr(judging, "confirm_for_experiment", None)
    results = emcompare.run(STUDY | MORE)
    assert performed == ["daarem"] * 4
    assert verdicts(results) == verdicts(afresh)
    assert (results.summary.reused_runs, results.summary.challengers) == (8, ["DAAREM"])
    assert results.cases[0].em_rate == pytest.approx(afresh.cases[0].em_rate, abs=1e-5)
    for run in results.cases[0].runs:
        assert run.timed_here == (run.label == "DAAREM") == math.isfinite(run.seconds)
    assert "8 of the 12 runs" in results.summary.notes[0]


@pytest.mark.parametrize(
    ("changes", "reused"),
    [
        ({"title": "Other", "dataset.description": "other", "save": "compact"}, 8),
        ({"algorithms": [{"name": "em", "label": "Plain"}]}, 4),
        ({"starts": 3, "replicates": 1}, 4),
        ({"algorithms": ["em", {"name": "squarem", "slack": 0.5, "label": "SQUAREM"}]}, 4),
        ({"dataset.simulate.missing": 0.31}, 0),
        ({"model.mean": "zero"}, 0),
        ({"starts": {"random": 2, "seed": 5}}, 0),
        ({"seed": 2}, 0),
        ({"stop.max_passes": 9999}, 0),
        ({"cost_level": 0.1}, 0),
    ],
)
def test_a_run_is_reused_only_if_it_is_the_same_work(changes, reused):
    save(STUDY, only_stored=True)
    summary = emcompare.run(STUDY | {"baseline": "experiment"} | changes).summary
    assert summary.reused_runs == reused
    runs = sum(len(case.runs) for case in summary.cases)
    assert ("made again" in " ".join(summary.notes)) == (reused < runs)


def test_a_relabelled_run_does_not_hide_those_that_were_made_again():
    save(STUDY, only_stored=True)
    changed = [
        {"name": "em", "label": "Own"},
        {"name": "squarem", "slack": 0.5, "label": "SQUAREM"},
    ]
    notes = emcompare.run(STUDY | {"baseline": "experiment", "algorithms": changed}).summary.notes
    assert "4 runs were made again" in notes[-1]


def test_timed_repeats_do_not_make_a_stored_curve_pass_for_a_whole_trace():
    config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"], "save": "compact"}
    case = (whole := emcompare.run(config)).cases[0]
    gaps = whole.column(case, case.runs[0], "delta_loglik")
    save(config, only_stored=True)
    results = emcompare.run(config | {"baseline": "experiment", "timing": {"repeats": 1}})
    document = experiment_report(results)
    rows = named(document, Table, "iterates").rows
    shown = {row[0].value: row[1].value for row in rows if row[1].value is not None}
    assert 2 < len(shown) < len(rows)
    assert list(shown.values()) == pytest.approx(gaps[list(shown)], rel=0.13, abs=1e-8)
    assert "time-convergence" not in [each.name for each in document.all(Figure)]


def test_a_file_counts_by_its_contents_and_code_by_the_files_that_it_names():
    write("a.csv", "x,y\n1,2\n2,\n4,7\n3,4\n,5\n6,8\n")
    write("own.py", OWN)
    write("helper.py", "FACTOR = 1.1")
    study = {"dataset": {"path": "a.csv"}, "model": "normal", "algorithms": ["em", "own.py:Own"]}
    save(study)

    def reused(**changes):
        return emcompare.run(study | {"baseline": "experiment"} | changes).summary.reused_runs

    Path("b.csv").write_bytes(Path("a.csv").read_bytes().replace(b"\n", b"\r\n"))
    write("unrelated.py", "")
    assert reused(dataset={"path": "b.csv"}) == 2
    write("helper.py", "FACTOR = 1.2")
    assert reused() == 1
    write("a.csv", "x,y\n1,2\n2,\n4,7\n3,4\n,5\n6,9\n")
    assert reused() == 0


@pytest.mark.parametrize(("factor", "reused"), [(1 + 1e-13, 8), (1 + 1e-5, 0)])
def test_other_last_bits_do_not_matter_but_other_random_numbers_do(factor, reused):
    save(STUDY)
    plain = json.loads(Path("experiment/summary.json").read_text(encoding="utf-8"))
    for start in plain["cases"][0]["starts"]:
        start["loglik"] *= factor
    write("experiment/summary.json", json.dumps(plain))
    assert emcompare.run(STUDY | MORE).summary.reused_runs == reused


def test_older_results_are_run_again_and_the_report_says_so():
    shutil.copytree(Path(__file__).parents[1] / "results/format_1", "experiment")
    summary = emcompare.run(STUDY | MORE).summary
    assert (summary.reused_runs, "older" in summary.notes[0]) == (0, True)


@pytest.mark.parametrize(("coarse", "reused"), [(None, 2), (1000.0, 0)])
def test_everyone_is_judged_against_a_higher_maximum(coarse, reused):
    """Of three clusters, two components merge the upper two or the lower two."""
    counts = {"y": [1, 2, 20, 21, 50, 51], "n": [20, 20, 20, 20, 20, 20]}
    low, high = [0.67, 10, 50], [0.33, 1, 35]
    study = {"dataset": {"values": counts, "frequency": "n"}, "model": "poisson_mixture"}
    study |= {"algorithms": ["em", "squarem", "em_lbfgs"], "coarse_cost_level": coarse}
    save(study | {"starts": [low]}, only_stored=True)
    assert all(run.succeeded for run in emcompare.load("experiment").cases[0].runs)
    results = emcompare.run(study | {"starts": [low, high], "baseline": "experiment"})
    assert verdicts(results) == verdicts(emcompare.run(study | {"starts": [low, high]}))
    assert [run.succeeded for run in results.cases[0].runs] == [False, True] * 3
    assert results.summary.reused_runs == reused
    assert "maximum" in results.summary.notes[-1]


def test_standard_errors_need_only_one_run_again():
    save(STUDY, only_stored=True)
    study = STUDY | {"standard_errors": ["louis"]}
    results = emcompare.run(study | {"baseline": "experiment"})
    assert results.summary.reused_runs == 7
    wanted = emcompare.run(study).cases[0].standard_errors[0].values
    assert results.cases[0].standard_errors[0].values == pytest.approx(wanted, rel=1e-6)


def test_a_map_without_a_likelihood_is_judged_by_its_estimates():
    write("halve.py", "def halve(t): return t / 2 + 1")
    study = {"model": "halve.py:halve", "starts": [[0], [7]], "algorithms": ["em", "squarem"]}
    save(study, only_stored=True)
    results = emcompare.run(study | MORE)
    assert verdicts(results) == verdicts(emcompare.run(study | MORE | {"baseline": None}))
    assert results.summary.reused_runs == 3


@pytest.fixture
def _arena():
    write("own.py", OWN)
    cases = [
        {"name": "Apple crop", "dataset": "apple_crop", "model": {"name": "t", "df": 9}},
        {"name": "London deaths", "dataset": "london_deaths", "model": "poisson_mixture"},
    ]
    arena = {"algorithms": ["em", "squarem"], "starts": 2, "save": "compact", "cases": cases}
    save(arena, only_stored=True)
    write("mine.yaml", yaml.safe_dump(arena | {"baseline": "experiment"}))


@pytest.mark.usefixtures("_arena")
def test_a_challenge_runs_one_algorithm_on_the_chosen_cases(cli, performed):
    write("helper.py", "FACTOR = 1")
    performed.clear()
    command = "challenge", "own.py:Own", "--arena", "mine.yaml", "--case"
    said = cli(*command, "apple", "-o", "boost=1.2")
    assert said.exit_code == 0, said.output
    assert performed == ["own.py:Own"] * 2
    results = emcompare.load("results/challenge-Own")
    assert [case.name for case in results.cases] == ["Apple crop"]
    assert (results.summary.reused_runs, results.summary.challengers) == (4, ["Own (boost 1.2)"])
    assert set(results.trace().label) == {"EM", "SQUAREM", "Own (boost 1.2)"}
    refused = cli(*command, "Aple crop")
    assert (refused.exit_code, "did you mean 'Apple crop'" in refused.stderr) == (2, True)


@pytest.mark.usefixtures("_arena")
def test_a_challenge_leaves_out_the_cases_that_the_algorithm_cannot_run_on():
    class Informed(emcompare.Algorithm):
        title, needs = "EM", ("px_step",)

        def steps(self, point):
            while True:
                yield emcompare.Step(point := point.mapped())

    results = emcompare.challenge(Informed, arena="mine.yaml")
    assert [case.name for case in results.cases] == ["Apple crop"]
    assert results.summary.challengers == ["EM #2"]
    assert "'London deaths' was left out" in results.summary.notes[0]
    with pytest.raises(emcompare.InputError, match="none of these cases"):
        emcompare.challenge(Informed, arena="mine.yaml", cases="London")


def test_a_baseline_that_is_not_there_is_refused():
    with pytest.raises(emcompare.InputError, match="baseline: there is no folder"):
        emcompare.run(LONDON | {"baseline": "absent"})
    with pytest.raises(emcompare.InputError, match="has no stored runs"):
        emcompare.challenge("em", arena="poisson")
    with pytest.raises(emcompare.InputError, match="unknown arena 'hard'; did you mean"):
        emcompare.challenge("em", arena="hard")
