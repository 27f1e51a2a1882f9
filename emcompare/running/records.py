"""Turn the finished runs of one case into its saved record."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from time import perf_counter
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from emcompare.config.plan import CasePlan
from emcompare.config.schema import Timing
from emcompare.foundation.arrays import Matrix
from emcompare.foundation.settings import as_json
from emcompare.maxima.description import deviance, estimate_at
from emcompare.models.internal import InternalModel
from emcompare.results.schema import (
    TRACE_COLUMNS,
    Best,
    Case,
    Contender,
    Fitted,
    Run,
    StandardErrors,
    Start,
    TraceKey,
)
from emcompare.running.baseline import algorithm_identity
from emcompare.running.jobs import Job, Slot, warm_up
from emcompare.running.judging import Judge
from emcompare.solving.driver import drive
from emcompare.solving.stepper import Algorithm
from emcompare.solving.trace import COLUMNS
from emcompare.uncertainty.assessment import Assessor
from emcompare.uncertainty.diagnosis import diagnose, observed_rate, predicted_rate
from emcompare.uncertainty.examination.maximum import Maximum

_COMPACT_ITERATES = 60
"""The most iterates of a trace that `save: compact` keeps: enough to draw a smooth curve."""
_LARGEST_COVARIANCE = {"full": 500, "compact": 10}
"""For each value of `save`, the most parameters for which a covariance matrix is saved."""
_OF_THE_MAXIMUM = ("em_rate", "diagnosis", "fitted", "deviance")
"""The fields of a case that are reused together with a baseline's maximum."""
_CLEAR_OF_ROUNDING = 1e-12
"""A rate is measured only while Δℓ / |ℓ| is above this, which leaves Δℓ some four digits."""
_GAP = TRACE_COLUMNS.index("delta_loglik")


def record_case(
    plan: CasePlan, starts: list[Start], jobs: Mapping[Slot, Job], judges: Sequence[Judge]
) -> tuple[Case, dict[TraceKey, Matrix]]:
    """The record of a case, and its traces. There is a judge for each replicate."""
    case, traces = _describe_case(plan, starts, judges), {}
    compact = plan.config.save == "compact"
    for slot in sorted(jobs):
        judge, entry = judges[slot.replicate], plan.algorithms[slot.algorithm]
        contender, first = case.algorithms[slot.algorithm], slot[1:] == (0, 0)
        run, trace = _reused(slot, judge) if slot in judge.stored else _made(plan, slot, judge)
        run.label = entry.label
        if plan.config.timing:
            model = plan.instances[slot.replicate].model
            _time(run, jobs[slot], model, entry.method, plan.config.timing)
        case.runs.append(run)
        if first and run.succeeded and slot in judge.stored:
            contender.observed_rate = judge.stored[slot].contender.observed_rate
        elif first and run.succeeded and trace is not None:
            floor = _CLEAR_OF_ROUNDING * (1 + abs(judge.best.objective))
            contender.observed_rate = observed_rate(trace[:, _GAP], floor)
        if compact and not first:
            run.estimate = {}
        elif trace is not None:
            traces[TraceKey.of(case, run)] = _thinned(trace) if compact else trace
    return case, traces


def _describe_case(plan: CasePlan, starts: list[Start], judges: Sequence[Judge]) -> Case:
    """The case's record without its runs. What it says of the maximum is of the first replicate."""
    config, first, model = plan.config, plan.instances[0], plan.instances[0].model
    rule, tolerance = config.stop.resolve(model.capabilities)
    settings = as_json(config, exclude_none=True, exclude={"algorithms", "standard_errors"})
    settings["stop"] |= {"rule": rule, "tolerance": tolerance}
    if (maximum := judges[0].maximum) is None:
        earlier = judges[0].highest_stored.case
        at_maximum = {name: getattr(earlier, name) for name in _OF_THE_MAXIMUM}
    else:
        at_maximum = _describe_maximum(plan, maximum, judges[0].best)
    diagnosis = at_maximum["diagnosis"]
    return Case(
        name=plan.variant.name,
        varied=_as_saved(plan.variant.varied),
        dataset=plan.source.description,
        stand_in=plan.source.stand_in,
        model=plan.recipe.name,
        settings=settings,
        has_prior=model.prior is not None,
        observations=model.observations,
        dimension=model.dimension,
        notes=[*_inheritance(plan), *first.data.notes, *model.notes],
        truth=dict(first.data.truth),
        algorithms=[
            Contender(
                algorithm=entry.recipe.name,
                label=entry.label,
                settings=as_json(entry.method),
                identity=algorithm_identity(entry),
                band=entry.band,
                varied=_as_saved(entry.varied),
                predicted_rate=predicted_rate(entry.method, diagnosis) if diagnosis else None,
            )
            for entry in plan.algorithms
        ],
        skipped=plan.skipped,
        starts=starts,
        maxima=[judge.best for judge in judges],
        runs=[],
        ranked_by="calls" if model.separate_functions else "passes",
        **at_maximum,
    )


def _as_saved(values: dict[str, Any]) -> dict[str, Any]:
    """A class or a function appears by its name."""
    return to_jsonable_python(values, fallback=lambda each: getattr(each, "__name__", repr(each)))


def _inheritance(plan: CasePlan) -> list[str]:
    if not plan.variant.inherited:
        return []
    dataset = plan.variant.config["dataset"]
    keys = ", ".join(f"`{key}: {dataset[key]}`" for key in plan.variant.inherited)
    return [
        f"These data inherit {keys} from the data that they replace. To inherit no value for a "
        "key, set it to null."
    ]


def _describe_maximum(plan: CasePlan, maximum: Maximum, best: Best) -> dict[str, Any]:
    model, start = plan.instances[0].model, plan.instances[0].starts[0]
    diagnosis, errors = diagnose(model, maximum), []
    for entry in plan.standard_errors:
        settings = as_json(entry.method)
        errors.append(
            StandardErrors(method=entry.recipe.name, label=entry.label, settings=settings)
        )
        keep = len(model.reported) <= _LARGEST_COVARIANCE[plan.config.save]
        assessor = Assessor(model, maximum, start, plan.recipe.model, keep)
        assessor.for_experiment(errors[-1], entry.method)
    table = model.fitted_table(maximum.theta) if best.estimate else None
    return {
        "em_rate": diagnosis.eigenvalues[0] if diagnosis else None,
        "diagnosis": diagnosis,
        "standard_errors": errors,
        "fitted": Fitted(header=table.header, rows=table.rows) if table else None,
        "deviance": deviance(model, maximum, best),
    }


def _made(plan: CasePlan, slot: Slot, judge: Judge) -> tuple[Run, Matrix | None]:
    """The record and the trace of a run that was made for this experiment."""
    entry, model = plan.algorithms[slot.algorithm], plan.instances[slot.replicate].model
    solution, trace = judge.finished[slot]
    run = Run(
        algorithm=entry.recipe.name,
        label=entry.label,
        start=slot.start,
        replicate=slot.replicate,
        status=solution.status.value,
        message=solution.message,
        outcome=judge.outcome(solution, entry.method.stochastic),
        iterations=solution.iterations,
        loglik=solution.loglik,
        log_prior=solution.log_prior,
        delta_loglik=abs(judge.best.objective - solution.objective),
        estimate=estimate_at(model, solution.theta),
        evaluations=asdict(solution.evaluations),
        seconds=solution.seconds,
        cost=None,
        fallbacks=solution.fallbacks,
        restarts=solution.restarts,
        fell_back_at=solution.fell_back_at,
    )
    asked = COLUMNS.index("asked")
    if run.iterations and not trace[-1, asked] and not run.fallbacks:
        uncounted = "its cost is unknown, since it reached the data through no `Point` or `Batches`"
        run.message = "; ".join(filter(None, [run.message, uncounted]))
    else:
        run = run.model_copy(update=judge.costs(run, trace))
    return run, np.column_stack([trace[:, :asked], judge.gaps(trace), trace[:, asked]])


def _reused(slot: Slot, judge: Judge) -> tuple[Run, Matrix | None]:
    """The same for a run of the baseline. Its times are dropped, as another machine's may be."""
    stored = judge.stored[slot]
    changes = judge.rejudged(stored)
    untimed = {"seconds": math.nan, "seconds_sd": None, "repeats": 1, "timed_here": False}
    if (trace := stored.trace) is not None:
        trace = trace.copy()
        trace[:, TRACE_COLUMNS.index("seconds")] = math.nan
        if changes:
            trace[:, _GAP] += judge.best.objective - stored.best.objective
    return stored.run.model_copy(update=changes | untimed), trace


def _time(
    run: Run, job: Job, model: InternalModel[Any], algorithm: Algorithm, timing: Timing
) -> None:
    """Time repeats of a run in this process, after a warm-up and without recording a trace."""
    times: list[float] = []
    warm_up(job, model, algorithm)
    deadline = perf_counter() + timing.seconds
    while len(times) < timing.repeats and (not times or perf_counter() < deadline):
        times.append(drive(model, algorithm, job.start, job.stop, seed=job.seed).seconds)
    run.seconds, run.repeats, run.timed_here = statistics.fmean(times), len(times), True
    run.seconds_sd = statistics.stdev(times) if len(times) > 1 else None


def _thinned(trace: Matrix) -> Matrix:
    """The early iterates, and a geometric selection of the rest that ends with the last."""
    if len(trace) <= _COMPACT_ITERATES:
        return trace
    early = _COMPACT_ITERATES // 2
    late = np.geomspace(early, len(trace) - 1, early).round().astype(int)
    return trace[np.union1d(np.arange(early), late)]
