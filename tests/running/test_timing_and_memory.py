"""What a run is not charged for, and what a worker may hold."""

import os
import sys
import time

import pytest

import emcompare
from emcompare.running import jobs, workers

SAMPLE = {"simulate": {"name": "normal", "rows": 30, "variables": 2, "missing": 0.2}}


def test_each_algorithm_is_warmed_up_once_in_each_case_however_many_runs_it_has(monkeypatch):
    warmed = []
    monkeypatch.setattr(jobs, "_warmed_up", set())
    monkeypatch.setattr(jobs, "warm_up", lambda job, *_: warmed.append(job))
    study = {"dataset": SAMPLE, "model": "normal", "replicates": 3, "starts": 2}
    study["algorithms"] = ["em", "squarem", {"name": "squarem", "base": "em_gradient"}]
    emcompare.run(study | {"cases": [{"name": "free"}, {"name": "zero", "model.mean": "zero"}]})
    assert len(warmed) == len({(job.case, repr(job.algorithm)) for job in warmed}) == 6


def test_a_worker_that_needs_more_memory_for_a_later_run_is_not_restarted():
    pytest.importorskip("psutil")  # Without it, loky cannot measure memory.

    def grow():
        sys.modules["os"].held = b"x" * 320_000_000
        time.sleep(1.1)  # loky looks at a worker's memory once a second.

    with workers._local_pool(1) as pool:
        first, _, last = (pool.executor.submit(f).result() for f in (os.getpid, grow, os.getpid))
    assert first == last
