"""Run every job of a plan, and gather the results."""

import os
import platform
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np

from emcompare.config.plan import CasePlan, Plan
from emcompare.foundation.kernels import available_cores, threads
from emcompare.foundation.progress import progress as progress_bar
from emcompare.results.results import Experiment
from emcompare.results.schema import Summary
from emcompare.running.checkpoint import Checkpoint
from emcompare.running.jobs import LIBRARIES, Job, Subject
from emcompare.running.records import Slot, record_case
from emcompare.running.workers import Workers


def execute(
    plan: Plan,
    workers: Workers,
    folder: Path | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Experiment:
    """Carry out a plan. Each run is saved in `folder` as it ends, and `resume` reuses those."""
    jobs = [_jobs(case) for case in plan.cases]
    needed = {
        job.key: (job, case.instances[slot.replicate].model)
        for case, own in zip(plan.cases, jobs, strict=True)
        for slot, job in own.items()
    }
    with closing(Checkpoint(folder)) as checkpoint, threads(available_cores()):
        done = {key: found for key in needed if resume and (found := checkpoint.find(key))}
        reused, work = len(done), [each for key, each in needed.items() if key not in done]
        with progress_bar(plan.name, "run", len(needed), reused, progress) as advance:
            for job, finished in workers.perform(work):
                if job.portable:
                    checkpoint.save(job.key, finished)
                done[job.key] = finished
                advance()
        cases, traces = [], {}
        judging = f"{plan.name}: maxima and timings"
        with progress_bar(judging, "case", len(jobs), shown=progress) as advance:
            for case, own in zip(plan.cases, jobs, strict=True):
                runs = {slot: (job, done[job.key]) for slot, job in own.items()}
                record, kept = record_case(case, runs)
                cases.append(record)
                traces.update(kept)
                advance()
    summary = Summary(
        name=plan.name,
        title=plan.heading.title or plan.name,
        description=plan.heading.description.strip(),
        versions={"python": platform.python_version(), **{n: version(n) for n in LIBRARIES}},
        machine=f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        reused_runs=reused,
        cases=cases,
    )
    return Experiment(summary, traces)


def _jobs(case: CasePlan) -> dict[Slot, Job]:
    """A job for each run. Its seed depends on its replicate and start, not on the order of work."""
    jobs, subjects = {}, [Subject(case.recipe, each.data) for each in case.instances]
    for replicate, (instance, subject) in enumerate(zip(case.instances, subjects, strict=True)):
        for start, theta in enumerate(instance.starts):
            entropy = np.random.SeedSequence([case.config.seed, replicate, start])
            seed = int(entropy.generate_state(1)[0])
            for index, entry in enumerate(case.algorithms):
                job = Job(subject, entry.recipe, theta, case.config.stop, seed, subjects[0].digest)
                jobs[Slot(index, replicate, start)] = job
    return jobs
