import json
from pathlib import Path

import numpy as np
import pytest

import emcompare
from emcompare.results.folder import recover, replacing
from emcompare.results.schema import Best
from tests.problems import APPLE


def publish(folder, **files):
    with replacing(folder) as draft:
        for name, text in files.items():
            (draft / name).write_text(text, encoding="utf-8")


def visible(folder):
    return {
        path.name: path.read_text(encoding="utf-8")
        for path in folder.iterdir()
        if path.name[0] != "."
    }


def test_only_our_own_files_are_replaced_or_deleted(tmp_path):
    publish(tmp_path, stale="1", both="1")
    (tmp_path / "theirs").write_text("mine", encoding="utf-8")
    (tmp_path / "clash").write_text("mine", encoding="utf-8")
    with pytest.warns(UserWarning, match="kept as clash.kept-1"):
        publish(tmp_path, both="2", clash="2")
    assert visible(tmp_path) == {
        "both": "2",
        "clash": "2",
        "clash.kept-1": "mine",
        "theirs": "mine",
    }


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "precious").write_text("mine", encoding="utf-8")
    publish(tmp_path / "out", a="1")
    (tmp_path / "out" / ".emcompare-files").write_text(
        f"a\n../precious\n{tmp_path}/precious\n", encoding="utf-8"
    )
    publish(tmp_path / "out", a="2")
    assert (tmp_path / "precious").exists()


@pytest.mark.parametrize("moves", range(4))
def test_an_interruption_leaves_all_the_old_files_or_all_the_new(tmp_path, monkeypatch, moves):
    publish(tmp_path, a="old", b="old")
    budget = iter(range(moves))

    def failing(move):
        def attempt(source, target):
            if next(budget, None) is None:
                raise KeyboardInterrupt
            return move(source, target)

        return attempt

    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(Path, name, failing(getattr(Path, name)))
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, a="new", b="new")
    recover(tmp_path)
    assert visible(tmp_path) == dict.fromkeys("ab", "new" if moves else "old")


def test_results_come_back_as_they_were_saved_in_strict_json(tmp_path):
    saved = emcompare.run(APPLE | {"algorithms": [{"name": "em", "label": '=NA, "x"'}]})
    saved.cases[0].runs[0].delta_loglik = np.nan
    saved.write(tmp_path)
    plain = json.loads(
        (tmp_path / "summary.json").read_text(encoding="utf-8"), parse_constant=pytest.fail
    )
    assert (plain["format"], plain["cases"][0]["runs"][0]["delta_loglik"]) == (1, None)
    loaded = emcompare.load(tmp_path)
    assert loaded.summary.model_dump_json() == saved.summary.model_dump_json()
    columns = ["case", "label", "start", "iteration", "loglik", "backtracks"]
    assert loaded.trace()[columns].equals(saved.trace()[columns])
    assert loaded.runs().loc[0, "passes"] == saved.cases[0].runs[0].evaluations["passes"]


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2}', encoding="utf-8")
    with pytest.raises(emcompare.InputError, match="its format is 2"):
        emcompare.load(tmp_path)


def test_an_infinite_estimate_survives_strict_json(tmp_path):
    saved = emcompare.load(Path(__file__).with_name("format_1"))
    saved.cases[0].maxima[0] = Best(kind="boundary", loglik=0, estimate={"df": np.inf, "x": 1})
    saved.write(tmp_path)
    plain = json.loads(
        (tmp_path / "summary.json").read_text(encoding="utf-8"), parse_constant=pytest.fail
    )
    assert plain["cases"][0]["maxima"][0]["estimate"] == {"df": None, "x": 1}
    assert emcompare.load(tmp_path).cases[0].best.estimate == {"df": np.inf, "x": 1}


def test_results_open_without_their_trace_and_say_so_when_it_is_wanted(tmp_path):
    emcompare.load(Path(__file__).with_name("format_1")).write(tmp_path)
    (tmp_path / "trace.csv").unlink()
    results = emcompare.load(tmp_path)
    assert len(results.runs()) == sum(len(case.runs) for case in results.cases)
    with pytest.raises(emcompare.InputError, match=r"no trace\.csv"):
        results.trace()
