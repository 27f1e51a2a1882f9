import os
import signal

import pytest
import yaml

import emcompare
from emcompare.results.schema import Outcome
from emcompare.running import workers
from tests.problems import APPLE, LONDON, run

STUDY = {
    "dataset": {"simulate": {"name": "normal", "rows": 40, "variables": 3, "missing": 0.2}},
    "model": "normal",
    "replicates": 2,
    "starts": {"random": 3},
    "algorithms": ["em", "mcem", "em_lbfgs"],
}

SABOTEUR = """
import os, pathlib, signal, threadpoolctl, emcompare

class Saboteur(emcompare.Algorithm):
    def steps(self, point):
        assert all(each["num_threads"] == 1 for each in threadpoolctl.threadpool_info())
        if (order := pathlib.Path(__file__).with_name("order")).exists():
            name = order.read_text(encoding="utf-8")
            order.unlink()
            os.kill(os.getpid(), getattr(signal, name))
        while True:
            point = point.mapped()
            yield emcompare.Step(point)
"""

sends_signals = pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")


def essence(results):
    runs = [each.model_dump(exclude={"seconds"}) for case in results.cases for each in case.runs]
    return runs, {key: rows[:, 1].tolist() for key, rows in results.traces.items()}


@pytest.fixture
def sabotaged(tmp_path):
    """A config whose last algorithm signals its own process, once, if the file `order` says so."""
    (tmp_path / "saboteur.py").write_text(SABOTEUR, encoding="utf-8")
    config = STUDY | {"algorithms": ["em", "mcem", "saboteur.py:Saboteur"], "replicates": 1}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    return tmp_path / "study.yaml"


def test_runs_are_ordered_and_seeded_by_their_place_alone():
    whole, part = run(STUDY), run(STUDY, algorithms=["mcem"], replicates=1, starts={"random": 2})
    places = [(each.algorithm, each.replicate, each.start) for each in whole.runs]
    assert places == [(a, r, s) for a in STUDY["algorithms"] for r in (0, 1) for s in (0, 1, 2)]
    assert [each.estimate for each in part.runs] == [e.estimate for e in whole.runs_of("MCEM")[:2]]
    assert whole.maxima[0].loglik != whole.maxima[1].loglik


def test_outcomes_are_judged_afterwards_and_labels_do_not_matter():
    starts = [[0.3, 1, 3], [0.7, 3, 1], [0.5, 2, 2]]
    first, switched, merged = run(LONDON, start=None, starts=starts, algorithms=["squarem"]).runs
    assert first.estimate == pytest.approx(switched.estimate, abs=1e-5)
    assert [each.status for each in (first, switched, merged)] == ["converged"] * 3
    assert [switched.outcome, merged.outcome] == [Outcome.BEST, Outcome.STATIONARY]
    hasty = run(LONDON, algorithms=["em"], stop={"rule": "loglik", "tolerance": 1e-3})
    assert hasty.runs[0].outcome is Outcome.SHORT


def test_a_failure_stays_in_the_results_and_the_others_go_on():
    wild = {"name": "ifs", "steplength": 50, "line_search": False}
    failed, fine = run(APPLE, algorithms=[wild, "em"]).runs
    assert (failed.status, fine.status) == ("left the domain", "converged")


def test_timing_repeats_are_capped_by_their_budget():
    assert run(APPLE, timing={"repeats": 3, "seconds": 1e3}).runs[0].repeats == 3
    assert run(APPLE, timing={"repeats": 10**9, "seconds": 1e-9}).runs[0].repeats == 1


@pytest.mark.bitwise
def test_local_processes_give_identical_results():
    assert essence(emcompare.run(STUDY, jobs=2)) == essence(emcompare.run(STUDY))


@sends_signals
@pytest.mark.bitwise
def test_a_cluster_gives_identical_results_even_if_a_worker_dies(sabotaged):
    from distributed import LocalCluster

    serial = emcompare.run(sabotaged)
    sabotaged.with_name("order").write_text("SIGKILL", encoding="utf-8")
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **on_loopback) as cluster:
        remote = emcompare.run(sabotaged, scheduler=cluster.scheduler_address)
    assert not sabotaged.with_name("order").exists()
    assert essence(remote) == essence(serial)


def test_a_scheduler_without_workers_says_so(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "_WORKER_SECONDS", 0.1)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        pytest.raises(emcompare.InputError, match="has no workers"),
    ):
        emcompare.run(STUDY, scheduler=cluster.scheduler_address)


@sends_signals
@pytest.mark.bitwise
def test_a_killed_worker_loses_no_finished_run(sabotaged, tmp_path):
    sabotaged.with_name("order").write_text("SIGKILL", encoding="utf-8")
    with pytest.raises(emcompare.Interrupted):
        emcompare.run(sabotaged, tmp_path, jobs=2)
    resumed = emcompare.run(sabotaged, tmp_path, resume=True)
    assert 0 < resumed.summary.reused_runs < 9
    assert essence(resumed) == essence(emcompare.run(sabotaged))


@sends_signals
def test_after_ctrl_c_resume_does_only_the_rest(sabotaged, cli, monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell ignores it.
    sabotaged.with_name("order").write_text("SIGINT", encoding="utf-8")
    stopped = cli("run", sabotaged)
    assert (stopped.exit_code, "--resume" in stopped.stderr) == (130, True)
    performed, perform = [], workers.perform
    monkeypatch.setattr(workers, "perform", lambda *job: performed.append(job) or perform(*job))
    assert "Reused 2 finished runs" in cli("run", sabotaged, "--resume").stdout
    assert len(performed) == 7


@pytest.mark.parametrize(
    ("file", "old", "new", "reused"),
    [
        ("study.yaml", "rows: 40", "rows: 41", 0),
        ("study.yaml", "model:", "stop: {tolerance: 1e-6}\nmodel:", 0),
        ("study.yaml", "- mcem", "- {name: mcem, seed: 5}", 6),
        ("saboteur.py", "while True", "while 1", 6),
        ("study.yaml", "model:", "title: Renamed\nmodel:", 9),
    ],
)
def test_resume_never_reuses_a_run_whose_inputs_changed(
    sabotaged, tmp_path, monkeypatch, file, old, new, reused
):
    monkeypatch.setattr("emcompare.api.experiments.discard_checkpoint", lambda folder: None)
    monkeypatch.setattr("emcompare.api.experiments.write_document", lambda *_: None)
    emcompare.run(sabotaged, tmp_path)
    (tmp_path / file).write_text(
        (tmp_path / file).read_text(encoding="utf-8").replace(old, new), encoding="utf-8"
    )
    assert emcompare.run(sabotaged, tmp_path, resume=True).summary.reused_runs == reused


def test_the_companions_of_a_map_count_as_its_code(tmp_path, monkeypatch):
    monkeypatch.setattr("emcompare.api.experiments.discard_checkpoint", lambda folder: None)
    monkeypatch.setattr("emcompare.api.experiments.write_document", lambda *_: None)
    (tmp_path / "apart").mkdir()
    step, height = tmp_path / "step.py", tmp_path / "apart" / "height.py"
    step.write_text("def halve(t): return t / 2", encoding="utf-8")

    def resumed(loglik, jobs=1):
        model = {"name": f"{step}:halve", "loglik": loglik}
        study = {"model": model, "start": [1], "algorithms": ["em"]}
        results = emcompare.run(study, tmp_path, jobs=jobs, resume=True)
        return results.summary.reused_runs, round(results.cases[0].runs[0].loglik)

    for top, reused in ((1, 0), (1, 1), (2, 0)):
        height.write_text(f"def height(t): return {top} - t @ t", encoding="utf-8")
        assert resumed(f"{height}:height") == (reused, top)
    assert resumed(lambda t: 3 - t @ t, jobs=2) == (0, 3)
