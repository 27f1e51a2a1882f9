"""Run every job of a plan, and gather the results."""

import os
import platform
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from emcompare.config.plan import CasePlan, Plan
from emcompare.foundation.kernels import available_cores, threads
from emcompare.foundation.progress import progress as progress_bar
from emcompare.results.results import Experiment
from emcompare.results.schema import Summary
from emcompare.running.baseline import (
    Stored,
    StoredRuns,
    challengers,
    identified_starts,
    notes_on_reuse,
)
from emcompare.running.jobs import Checkpoint, Finished, Job, Slot, jobs_of, library_versions
from emcompare.running.judging import Judge
from emcompare.running.records import record_case
from emcompare.running.workers import Workers


@dataclass
class _Case:
    """One case of a plan, with the runs that a baseline already has."""

    plan: CasePlan
    jobs: dict[Slot, Job]
    stored: dict[Slot, Stored]


@dataclass
class _Performer:
    """Performs each distinct job once, and saves its result in the checkpoint."""

    workers: Workers
    checkpoint: Checkpoint
    resume: bool
    done: dict[str, Finished] = field(default_factory=dict)
    resumed: int = 0

    def perform(self, slots: Iterable[tuple[_Case, Slot]], title: str, shown: bool) -> None:
        needed = {
            case.jobs[slot].key: (case.jobs[slot], case.plan.instances[slot.replicate].model)
            for case, slot in slots
            if case.jobs[slot].key not in self.done
        }
        saved = {key: each for key in needed if self.resume and (each := self.checkpoint.find(key))}
        self.done.update(saved)
        self.resumed += len(saved)
        work = [each for key, each in needed.items() if key not in saved]
        with progress_bar(title, "run", len(needed), len(saved), shown) as advance:
            for job, finished in self.workers.perform(work):
                if job.portable:
                    self.checkpoint.save(job.key, finished)
                self.done[job.key] = finished
                advance()

    def results(self, case: _Case, slots: list[Slot]) -> Mapping[Slot, Finished]:
        """The results of these runs, which are made now if they have not been."""
        if any(case.jobs[slot].key not in self.done for slot in slots):
            self.perform(((case, slot) for slot in slots), "", shown=False)
        return {slot: self.done[case.jobs[slot].key] for slot in slots}


def execute(
    plan: Plan,
    workers: Workers,
    folder: Path | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Experiment:
    """Carry out a plan. Each run is saved in `folder` as it ends, and `resume` reuses those."""
    with closing(Checkpoint(folder)) as checkpoint, threads(available_cores()):
        baseline, starts = StoredRuns(plan.baseline), list(map(identified_starts, plan.cases))
        cases = [
            _Case(case, jobs_of(case), baseline.of(case, own))
            for case, own in zip(plan.cases, starts, strict=True)
        ]
        performer = _Performer(workers, checkpoint, resume)
        new = [(case, slot) for case in cases for slot in case.jobs if slot not in case.stored]
        performer.perform(new, plan.name, progress)
        records, traces, reused = [], {}, 0
        title = f"{plan.name}: maxima and timings"
        with progress_bar(title, "case", len(cases), shown=progress) as advance:
            for case, own in zip(cases, starts, strict=True):
                judges = _judges(case, performer)
                record, kept = record_case(case.plan, own, case.jobs, judges)
                records.append(record)
                traces.update(kept)
                reused += sum(len(judge.stored) for judge in judges)
                advance()
    summary = Summary(
        name=plan.name,
        title=plan.heading.title or plan.name,
        description=plan.heading.description.strip(),
        versions={"python": platform.python_version(), **library_versions()},
        machine=f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        reused_runs=performer.resumed + reused,
        notes=list(plan.notes),
        cases=records,
    )
    if plan.baseline:
        summary.challengers = challengers(plan.baseline, records)
        unmatched = [case.plan.algorithms[slot.algorithm].label for case, slot in new]
        summary.notes += notes_on_reuse(plan.baseline, summary, unmatched, reused)
    return Experiment(summary, traces)


def _judges(case: _Case, performer: _Performer) -> list[Judge]:
    """A judge for each replicate."""
    by_replicate: list[list[Slot]] = [[] for _ in case.plan.instances]
    for slot in case.jobs:
        by_replicate[slot.replicate].append(slot)
    judges, perform = [], partial(performer.results, case)
    for replicate, slots in enumerate(by_replicate):
        stored = {slot: case.stored[slot] for slot in slots if slot in case.stored}
        finished = perform([slot for slot in slots if slot not in stored])
        judges.append(Judge(case.plan, replicate, finished, stored, perform))
    return judges
