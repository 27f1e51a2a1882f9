"""What a run is not charged for, and what a worker may hold."""

import warnings

import pytest

import emcompare
from emcompare.running import jobs

SAMPLE = {"simulate": {"name": "normal", "rows": 30, "variables": 2, "missing": 0.2}}

HOARDER = """
import time, emcompare

class Hoarder(emcompare.Algorithm):
    megabytes: int = 0

    def steps(self, point):
        if self.megabytes and "HOARD" not in globals():
            globals()["HOARD"] = b"x" * (self.megabytes << 20)
            time.sleep(1.1)  # loky looks at a worker's memory once a second.
        while True:
            point = point.mapped()
            yield emcompare.Step(point)
"""


def test_each_algorithm_is_warmed_up_once_in_each_case_however_many_runs_it_has(monkeypatch):
    warmed = []
    monkeypatch.setattr(jobs, "_warmed_up", set())
    monkeypatch.setattr(jobs, "warm_up", lambda job, *_: warmed.append(job))
    study = {"dataset": SAMPLE, "model": "normal", "replicates": 3, "starts": 2}
    study["algorithms"] = ["em", "squarem", {"name": "squarem", "base": "em_gradient"}]
    emcompare.run(study | {"cases": [{"name": "free"}, {"name": "zero", "model.mean": "zero"}]})
    assert len(warmed) == len({(job.case, repr(job.algorithm)) for job in warmed}) == 6


def test_a_worker_that_needs_more_memory_for_a_later_run_is_not_said_to_leak(tmp_path):
    pytest.importorskip("psutil")  # Without it, loky cannot measure memory.
    (tmp_path / "hoarder.py").write_text(HOARDER)
    name = f"{tmp_path / 'hoarder.py'}:Hoarder"
    algorithms = [name, {"name": name, "megabytes": 320}, "em"]
    study = {"dataset": SAMPLE, "model": "normal", "starts": 10, "algorithms": algorithms}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        emcompare.run(study, jobs=2)
    assert not [each for each in caught if "worker" in str(each.message)]
