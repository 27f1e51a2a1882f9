"""What a study does when its disk, its folder, its renderer or its own process fails it."""

import errno
import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import emcompare
from emcompare.results.folder import claimed, replacing
from tests.problems import APPLE

STUDY = APPLE | {"algorithms": ["em", "squarem"]}
NO_SPACE = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

ENDLESS = """
import time, emcompare

class Endless(emcompare.Algorithm):
    def steps(self, point):
        print("working", flush=True)
        time.sleep(120)
        yield
"""


@pytest.fixture(autouse=True)
def _brief_reports(monkeypatch):
    def write(document, folder):
        (folder / "report.md").write_text(document.title, encoding="utf-8")

    monkeypatch.setattr("emcompare.api.experiments.write_document", write)


def failing(error):
    def fail(*_):
        raise error

    return fail


def names(folder):
    return {path.name for path in folder.iterdir()} - {".emcompare-files"}


@pytest.mark.parametrize(
    ("error", "words"), [(RuntimeError("no latex"), "no latex"), (NO_SPACE, "the disk is full")]
)
def test_results_survive_a_failure_to_render_them(tmp_path, monkeypatch, error, words):
    folder = tmp_path / "experiment"
    emcompare.run(STUDY | {"title": "Earlier"}, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("emcompare.api.experiments.write_document", failing(error))
        with pytest.warns(UserWarning, match=f"results are saved.*{words}.*emcompare report"):
            emcompare.run(STUDY | {"title": "Later"}, tmp_path)
        with pytest.raises(emcompare.InputError, match=words):
            emcompare.report(folder)
    assert names(folder) == {"summary.json", "runs.json", "trace.csv"}
    emcompare.report(folder)
    assert names(folder) == {"summary.json", "runs.json", "trace.csv", "report.md"}
    assert (folder / "report.md").read_text(encoding="utf-8") == "Later"


def test_a_disk_that_fills_during_the_runs_loses_none(tmp_path, monkeypatch):
    connect = sqlite3.connect

    def cramped(*where, **how):
        database = connect(*where, **how)
        database.execute("PRAGMA max_page_count = 6")
        return database

    study = STUDY | {"starts": 10}
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", cramped)
        with pytest.raises(emcompare.InputError, match=r"the disk is full.*--resume") as caught:
            emcompare.run(study, tmp_path)
    assert not {"delete", "remove"} & set(str(caught.value).split())
    assert 0 < emcompare.run(study, tmp_path, resume=True).summary.reused_runs < 20


def test_a_disk_that_fills_at_the_end_keeps_old_results_and_new_runs(tmp_path, monkeypatch):
    emcompare.run(STUDY | {"title": "Earlier"}, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(NO_SPACE))
        with pytest.raises(emcompare.InputError, match=r"the disk is full.*--resume"):
            emcompare.run(STUDY, tmp_path)
    assert emcompare.load(tmp_path / "experiment").summary.title == "Earlier"
    assert emcompare.run(STUDY, tmp_path, resume=True).summary.reused_runs == 2


def test_a_damaged_checkpoint_is_called_that(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / ".checkpoint.sqlite").write_text(
        "not a database" * 100, encoding="utf-8"
    )
    with pytest.raises(emcompare.InputError, match="is damaged"):
        emcompare.run(STUDY, tmp_path)


def test_a_folder_has_one_writer_and_any_number_of_readers(tmp_path):
    folder = tmp_path / "experiment"
    emcompare.run(STUDY, tmp_path)
    with claimed(folder), ThreadPoolExecutor(1) as other:
        with pytest.raises(emcompare.InputError, match="is in use"):
            other.submit(emcompare.run, STUDY, tmp_path).result()
        assert other.submit(emcompare.load, folder).result().cases
    assert names(folder) == {"summary.json", "runs.json", "trace.csv", "report.md"}


def test_a_reader_waits_for_a_commit_that_is_under_way(tmp_path, monkeypatch):
    results, readings, replace = emcompare.run(STUDY), [], Path.replace

    def read_meanwhile(source, target):
        if not readings:
            readings.append(reader.submit(emcompare.load, tmp_path))
            with pytest.raises(TimeoutError):
                readings[0].result(0.1)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", read_meanwhile)
    with ThreadPoolExecutor(1) as reader, replacing(tmp_path) as draft:
        results.write(draft)
    assert len(readings[0].result().runs()) == 2


def test_a_killed_study_takes_its_workers_with_it_and_frees_its_folder(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS, encoding="utf-8")
    config = STUDY | {"algorithms": ["endless.py:Endless"]}
    command = [sys.executable, "-c", f"import emcompare; emcompare.run({config}, '.', jobs=2)"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tmp_path, encoding="utf-8", **pipes) as parent:
        try:
            assert parent.stdout.readline() == "working\n"
            with pytest.raises(emcompare.InputError, match="is in use"):
                emcompare.run(STUDY, tmp_path)
        finally:
            parent.kill()
        parent.communicate(timeout=60)  # The output ends only once every worker has closed it.
    assert emcompare.run(STUDY, tmp_path).cases[0].runs[0].succeeded


@pytest.mark.parametrize("name", ["trace.csv", "report.md"])
def test_a_locked_file_is_named_and_the_old_results_stay_whole(tmp_path, monkeypatch, name):
    folder, replace = tmp_path / "experiment", os.replace
    emcompare.run(STUDY | {"title": "Earlier"}, tmp_path)

    def as_on_windows(source, target):
        if folder / name in (source, target):
            raise PermissionError(errno.EACCES, "it is being used by another process")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        with pytest.raises(emcompare.InputError, match=f"cannot replace .*{name}.*--resume"):
            emcompare.run(STUDY | {"title": "Later"}, tmp_path)
        assert emcompare.load(folder).summary.title == "Earlier"
        assert (folder / "report.md").read_text(encoding="utf-8") == "Earlier"
    assert emcompare.run(STUDY, tmp_path, resume=True).summary.reused_runs == 2
