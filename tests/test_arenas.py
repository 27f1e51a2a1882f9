"""The stored runs that `challenge` uses must describe today's code and configs.

If they do not, `make arena` renews them.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

import emcompare
from emcompare.algorithms.squarem import Squarem
from emcompare.config.cases import expand
from emcompare.config.files import TOP_LEVEL, with_inherited
from emcompare.config.plan import load_plan
from emcompare.config.schema import CaseConfig
from emcompare.foundation.named_files import bundled_arenas
from emcompare.foundation.settings import as_json, parse
from emcompare.registry import ALGORITHMS
from emcompare.results.results import read_stored
from emcompare.running.baseline import algorithm_identity, identified_starts
from emcompare.running.jobs import Slot, jobs_of
from emcompare.solving.driver import drive
from emcompare.solving.trace import COLUMNS, Recorder

WORK = 3e7
"""Rows times parameters times iterations, for one run. Large cases get fewer iterations."""


def work(case):
    return case.observations * case.dimension


def changed_cases(config, stored):
    """The cases whose settings are not the stored ones. No data are made to find them."""
    whole = with_inherited({"extends": config}, Path())
    shared = {key: value for key, value in whole.config.items() if key not in TOP_LEVEL}
    variants = expand(whole._replace(config=shared), whole.config.get("cases"))
    old, new = {case.name: case.settings for case in stored.cases}, {}
    for variant in variants:
        apart = {"algorithms", "standard_errors"}
        settings = as_json(parse(CaseConfig, variant.config), exclude_none=True, exclude=apart)
        resolved = old.get(variant.name, settings)["stop"]
        defaults = {key: resolved[key] for key in ("rule", "tolerance") if key in resolved}
        new[variant.name] = settings | {"stop": defaults | settings["stop"]}
    return [name for name in old | new if old.get(name) != new.get(name)]


def cheap_cases(stored):
    """A few small cases that between them have every algorithm."""
    ordered = sorted(stored.cases, key=lambda case: (case.dimension < 3, work(case)))
    cases = ordered[:3] if 30 * work(ordered[0]) < WORK else ordered[:1]
    for case in ordered:
        covered = {each.label for chosen in cases for each in chosen.algorithms}
        cases += [case] * any(each.label not in covered for each in case.algorithms)
    return cases


def follows_its_curve(stored, case, plan, index):
    """Whether the first run of an algorithm begins as the stored one did.

    Only early iterates are compared, and only while Δℓ is far above rounding error. If a change in
    the last digits of the start changes even those, the run can show nothing.
    """
    entry, job = plan.algorithms[index], jobs_of(plan)[Slot(index, 0, 0)]
    horizon = int(np.clip(WORK / work(case), 3, 30))
    iterations, passes, gaps = (
        stored.column(case, case.run(entry.label), name)
        for name in ("iteration", "asked", "delta_loglik")
    )
    early = (iterations <= horizon) & (gaps > 1e-5)
    stop = job.stop.model_copy(update={"max_iterations": horizon})

    def curve(start):
        recorder = Recorder()
        drive(plan.instances[0].model, entry.method, start, stop, recorder, job.seed)
        rows = {row[0]: dict(zip(COLUMNS, row, strict=True)) for row in recorder.rows()}
        ends = [rows.get(each, dict.fromkeys(COLUMNS, math.nan)) for each in iterations[early]]
        now = [abs(case.best.objective - each["loglik"] - each["log_prior"]) for each in ends]
        return np.array([[each["asked"] for each in ends], np.log10(np.maximum(now, 1e-99))])

    def agree(first, second, digits):
        return np.allclose(first, second, rtol=0, atol=digits, equal_nan=True)

    # A stored Δℓ is rounded to 0.1 in its logarithm.
    if agree(ours := curve(job.start), [passes[early], np.log10(gaps[early])], 0.06):
        return True
    noises = np.random.default_rng(0).uniform(-1e-13, 1e-13, (8, len(job.start)))
    return not all(agree(curve(job.start * (1 + noise)), ours, 0.005) for noise in noises)


def stale(config, folder):
    """Whatever the stored runs in `folder` no longer describe."""
    stored = read_stored(folder)
    if faults := changed_cases(config, stored):
        return faults
    cases = {case.name: case for case in cheap_cases(stored)}
    for plan in load_plan({"extends": config, "only": list(cases)}).cases:
        case, starts = cases[plan.variant.name], identified_starts(plan)
        same = [old.same_as(new) for old, new in zip(case.starts, starts, strict=False)]
        if not (all(same) and len(same) == len(starts)):
            faults.append(f"{case.name}: the data or the starts")
        old = {each.label: each.identity for each in case.algorithms}
        new = {each.label: algorithm_identity(each) for each in plan.algorithms}
        faults += [f"{case.name}: {e}" for e in old | new if old.get(e) != new.get(e)]
        for index, entry in enumerate(plan.algorithms if not faults else []):
            if not follows_its_curve(stored, case, plan, index):
                faults.append(f"{case.name}: the steps of {entry.label}")
    return faults


@pytest.mark.parametrize("name", bundled_arenas())
def test_the_stored_runs_describe_the_code(name):
    assert not stale(name, bundled_arenas()[name]), "run `make arena`, and commit results/"


def test_every_algorithm_has_stored_runs():
    cases = [case for folder in bundled_arenas().values() for case in read_stored(folder).cases]
    assert {run.algorithm for case in cases for run in case.runs} == set(ALGORITHMS.built_in)


def test_a_change_of_code_or_config_is_noticed(tmp_path, monkeypatch):
    path = tmp_path / "tiny.yaml"

    def faults(config):
        path.write_text(yaml.safe_dump(config), encoding="utf-8")
        return stale(str(path), tmp_path)

    tiny = {"dataset": "apple_crop", "model": "normal", "starts": 2, "save": "compact"}
    tiny["algorithms"] = ["em", "squarem"]
    emcompare.run(tiny).write(tmp_path)
    assert faults(tiny) == []
    assert faults(tiny | {"stop": {"max_passes": 99}}) == ["default"]
    assert faults(tiny | {"algorithms": ["em", "squarem", "daarem"]}) == ["default: DAAREM"]

    def wasteful(self, point, steps=Squarem.steps):
        for step in steps(self, point):
            yield replace(step, point=step.point.mapped())

    monkeypatch.setattr(Squarem, "steps", wasteful)
    assert faults(tiny) == ["default: the steps of SQUAREM"]
