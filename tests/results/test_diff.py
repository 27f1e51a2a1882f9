"""The regression check, and the stored runs that it reads from a clean checkout."""

import json
import math
import shutil
from pathlib import Path

import pytest

import emcompare
from emcompare.results.diff import steadied
from emcompare.results.schema import Kind
from tests.problems import APPLE

COMMITTED = Path(__file__).parents[2] / "results"


def drifts(tmp_path, change, before=lambda case: None):
    """What `diff` says of a change to the tracked Poisson experiment."""
    for name, edits in (("old", [before]), ("new", [before, change])):
        results = emcompare.load(COMMITTED / "poisson")
        for edit in edits:
            edit(results.cases[0])
        (tmp_path / name).mkdir()
        results.write(tmp_path / name)
    return emcompare.diff(tmp_path / "old", tmp_path / "new").drifts


def editing(label, **changes):
    """A change to one run, or with no label to the maximum. A function is applied to the value."""

    def edit(case):
        target = case.run(label) if label else case.best
        for name, new in changes.items():
            own = {"passes": getattr(target, "evaluations", None), "mean": target.estimate}
            fields, key = own.get(name, vars(target)), "mean[1]" if name == "mean" else name
            fields[key] = new(fields[key]) if callable(new) else new

    return edit


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (editing("EM", iterations=lambda n: n + 1), "EM: 2207 iterations became 2208"),
        (editing("EM", passes=lambda n: n + 1), "passes became"),
        (editing("EM", cost=lambda n: n - 1), "the cost was"),
        (editing("EM", coarse_cost=7), "the coarse cost was a miss and is 7"),
        (editing("EM", cost_in_calls=7), "the cost in calls"),
        (editing("IFS 2", cost=None), "and is a miss"),
        (editing("IFS 2", passes=lambda n: n + math.ceil(0.05 * n) + 1), "the band allows"),
        (editing("IFS 2", cost=lambda n: n - math.ceil(0.05 * n) - 1), "the band allows"),
        (editing("EM", mean=lambda x: x * (1 + 2e-6)), "mean[1] was"),
        (editing("IFS 2", mean=lambda x: x * (1 + 2e-3)), "mean[1] was"),
        (editing("EM", mean=math.inf), "mean[1] was"),
        (editing("EM", estimate={"other": 1.0}), "parameters are not the same"),
        (editing("EM", loglik=lambda x: x - 2e-6), "ℓ was"),
        (editing("EM", loglik=math.nan), "ℓ was"),
        (editing("EM", status="budget"), "the status was"),
        (editing(None, kind=Kind.SADDLE), "the best point was"),
        (editing(None, mean=lambda x: x * (1 + 2e-6)), "the maximum: mean[1]"),
        (lambda case: case.runs.remove(case.run("EM")), "EM is gone"),
        (lambda case: setattr(case, "name", "other"), "case 'default' is gone"),
    ],
)
def test_a_change_is_drift(tmp_path, change, words):
    assert words in drifts(tmp_path, change)[0]


@pytest.mark.parametrize(
    "change",
    [
        editing("EM", seconds=99.0, loglik=lambda x: x - 5e-7, mean=lambda x: x * (1 + 5e-7)),
        editing("IFS 2", loglik=lambda x: x - 5e-4, mean=lambda x: x * (1 + 5e-4)),
        editing("IFS 2", iterations=lambda n: n + math.ceil(0.05 * n), cost=lambda n: n - 1),
        editing("EM", estimate={}),
    ],
)
def test_rounding_and_time_are_not_drift(tmp_path, change):
    assert drifts(tmp_path, change) == []


@pytest.mark.parametrize(
    ("before", "change"),
    [
        (editing("EM", mean=0.0), editing("EM", mean=1e-12)),
        (editing("EM", mean=math.nan, loglik=math.nan), editing("EM", seconds=1.0)),
        (editing("EM", loglik=-1e9), editing("EM", loglik=-1e9 + 1e-4)),
        (editing(None, kind=Kind.BOUNDARY), editing(None, mean=9.0)),
    ],
)
def test_a_number_that_rounding_decides_may_move(tmp_path, before, change):
    assert drifts(tmp_path, change, before) == []


@pytest.mark.parametrize(
    ("before", "change", "start"),
    [
        (editing(None, kind=Kind.SADDLE), editing(None, kind=Kind.INTERIOR), "the best point"),
        (editing("EM", loglik=math.nan), editing("EM", loglik=-1.0), "EM: ℓ was nan"),
        (editing("IFS 2", cost=None), editing("IFS 2", cost=1), "IFS 2: the cost was a miss"),
    ],
)
def test_a_change_for_the_better_is_drift_too(tmp_path, before, change, start):
    assert drifts(tmp_path, change, before)[0].startswith(f"poisson: {start}")


@pytest.mark.parametrize(("rise", "rate", "kept"), [(1e-9, 1e-7, True), (1e-7, 1e-4, False)])
def test_a_stored_maximum_is_kept_only_while_it_is_precise(rise, rate, kept):
    old, new = (emcompare.load(COMMITTED / "poisson").summary for _ in range(2))
    new.cases[0].best.loglik += rise
    new.cases[0].em_rate += rate
    case, wanted = steadied(new, old).cases[0], (old if kept else new).cases[0]
    assert (case.best.loglik, case.em_rate) == (wanted.best.loglik, wanted.em_rate)


def test_a_cost_to_another_level_is_not_compared(tmp_path):
    def change(case):
        case.settings["cost_level"], case.run("EM").cost = 1.0, 5

    assert drifts(tmp_path, change) == []


@pytest.mark.parametrize(("lacking", "drifts"), [(["fallbacks"], 1), (["fallbacks", "cost"], 0)])
def test_older_results_are_compared_by_the_counts_that_they_share(tmp_path, lacking, drifts):
    results = emcompare.run(APPLE)
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        results.write(tmp_path / name)
    plain = json.loads((tmp_path / "old/summary.json").read_text(encoding="utf-8"))
    (run,) = plain["cases"][0]["runs"]
    run["evaluations"]["passes"] += 1
    run["cost"] += 1
    for key in lacking:
        del run[key]
    (tmp_path / "old/summary.json").write_text(json.dumps(plain), encoding="utf-8")
    found = emcompare.diff(tmp_path / "old", tmp_path / "new").drifts
    assert ["the cost was" in each for each in found] == [True] * drifts


def test_folders_of_experiments_are_matched_by_name_and_their_verdicts_compared(tmp_path, cli):
    contents = {"old": ["apple", "t"], "new": ["apple", "poisson"], "apart": ["censored"]}
    for side, names in contents.items():
        for name in names:
            (tmp_path / side / name).mkdir(parents=True)
            shutil.copy(COMMITTED / name / "runs.json", tmp_path / side / name)
        verdicts = {"same": "exact", "firm": side, "loose": side}
        (tmp_path / side / "verdicts.json").write_text(json.dumps(verdicts), encoding="utf-8")
    (tmp_path / "old/verdicts-set-by-rounding.json").write_text('["loose"]', encoding="utf-8")
    found = emcompare.diff("old", "new")
    assert [each.partition(":")[0] for each in found.drifts] == ["poisson", "firm"]
    assert (found.not_rerun, found.verdicts) == (["t"], 2)
    assert [cli("diff", "old", new).exit_code for new in ("old", "new", "apart", "no")] == [
        0,
        1,
        2,
        2,
    ]


def test_stored_runs_give_back_every_count(tmp_path):
    data = {"simulate": {"name": "normal", "rows": 20, "variables": 2, "missing": 0.2}}
    study = {"dataset": data, "replicates": 2, "starts": 3, "stop": {"max_iterations": 12}}
    results = emcompare.run(APPLE | study | {"algorithms": ["em", "squarem"]})
    results.write_stored(tmp_path)
    for ours, stored in zip(
        results.cases[0].runs, emcompare.load(tmp_path).cases[0].runs, strict=True
    ):
        inexact = {"loglik", "delta_loglik", "estimate", "seconds", "timed_here"}
        assert stored.model_dump(exclude=inexact) == ours.model_dump(exclude=inexact)
        assert stored.estimate == pytest.approx(ours.estimate, rel=1e-8)
        assert stored.delta_loglik == pytest.approx(ours.delta_loglik, abs=1e-7)


def test_damaged_stored_runs_are_called_that(tmp_path):
    (tmp_path / "runs.json").write_text('{"format": 1, "cases": [3]}', encoding="utf-8")
    with pytest.raises(emcompare.InputError, match=r"runs\.json: it cannot be read"):
        emcompare.load(tmp_path)


def test_a_rerun_changes_a_tracked_file_only_if_a_count_has_changed(tmp_path, monkeypatch):
    drawings = iter(range(9))

    def write(document, folder):
        (folder / "report.md").write_text("![a](a.svg)", encoding="utf-8")
        (folder / "a.svg").write_text(str(next(drawings)), encoding="utf-8")

    def tracked():
        return [(folder / name).read_text(encoding="utf-8") for name in ("runs.json", "a.svg")]

    monkeypatch.setattr("emcompare.api.experiments.write_document", write)
    folder = tmp_path / "experiment"
    mean = emcompare.run(APPLE, tmp_path).cases[0].runs[0].estimate.popitem()[1]
    # Another processor would have saved other last digits.
    stored = tracked()[0].replace(f"{mean:.9g}", f"{mean * (1 + 1e-7):.9g}")
    assert stored != tracked()[0]
    (folder / "runs.json").write_text(stored, encoding="utf-8")
    emcompare.run(APPLE, tmp_path)
    assert tracked() == [stored, "0"]
    emcompare.run(APPLE | {"stop": {"max_iterations": 3}}, tmp_path)
    assert (tracked()[0] != stored, tracked()[1]) == (True, "2")
