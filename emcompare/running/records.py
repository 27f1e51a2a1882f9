"""Turn the finished runs of one case into its saved record."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import asdict
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from emcompare.config.plan import CasePlan
from emcompare.config.schema import CaseConfig, Timing
from emcompare.foundation.arrays import Matrix
from emcompare.foundation.settings import as_json
from emcompare.maxima.best import best_maximum
from emcompare.maxima.confirmation import Purpose
from emcompare.maxima.description import describe, estimate_at
from emcompare.maxima.deviance import deviance
from emcompare.models.internal import InternalModel
from emcompare.results.results import TraceKey
from emcompare.results.schema import Best, Case, Contender, Fitted, Kind, Run, StandardErrors
from emcompare.running.jobs import Finished, Job, warm_up
from emcompare.running.judging import outcome
from emcompare.solving.driver import drive
from emcompare.solving.problem import rounded_passes
from emcompare.solving.solution import Solution, Status
from emcompare.solving.stepper import Algorithm
from emcompare.solving.trace import COLUMNS
from emcompare.uncertainty.assessment import assess
from emcompare.uncertainty.diagnosis import diagnose, observed_rate, predicted_rate
from emcompare.uncertainty.examination.maximum import Maximum

_COMPACT_ITERATES = 60
"""The most iterates of a trace that `save: compact` keeps: enough to draw a smooth curve."""
_LARGEST_COVARIANCE = {"full": 500, "compact": 10}
"""For each value of `save`, the most parameters for which a covariance matrix is saved."""
_CLEAR_OF_ROUNDING = 1e-12
"""A rate is measured only while Δℓ / |ℓ| is above this, which leaves Δℓ some four digits."""


class Slot(NamedTuple):
    """A run's place in its case. Sorted, slots give the order of `runs`."""

    algorithm: int
    replicate: int
    start: int


def record_case(
    plan: CasePlan, done: Mapping[Slot, tuple[Job, Finished]]
) -> tuple[Case, dict[TraceKey, Matrix]]:
    by_replicate: list[list[Solution]] = [[] for _ in plan.instances]
    for slot, (_, finished) in sorted(done.items()):
        by_replicate[slot.replicate].append(finished.solution)
    maxima = []
    for replicate, (instance, runs) in enumerate(zip(plan.instances, by_replicate, strict=True)):
        with_errors = plan.standard_errors and replicate == 0
        purpose = Purpose.EXPERIMENT_WITH_ERRORS if with_errors else Purpose.EXPERIMENT
        maxima.append(best_maximum(instance.model, runs, purpose).maximum)
    case = _describe_case(plan, maxima)
    traces = {}
    for slot, (job, finished) in sorted(done.items()):
        best, first = case.maxima[slot.replicate], slot[1:] == (0, 0)
        run = _describe_run(plan, slot, finished, maxima[slot.replicate], best)
        if plan.config.timing:
            model, algorithm = plan.instances[slot.replicate].model, plan.algorithms[slot.algorithm]
            _time(run, job, model, algorithm.method, plan.config.timing)
        case.runs.append(run)
        trace = _with_gaps(finished.trace, best)
        _add_costs(run, case, finished.trace, best, plan.config)
        if first and run.succeeded:
            floor = _CLEAR_OF_ROUNDING * (1 + abs(best.objective))
            case.algorithms[slot.algorithm].observed_rate = observed_rate(trace[:, -1], floor)
        if plan.config.save == "full":
            traces[TraceKey.of(case, run)] = trace
        elif first:
            traces[TraceKey.of(case, run)] = _thinned(trace)
        else:
            run.estimate = {}
    return case, traces


def _describe_case(plan: CasePlan, maxima: list[Maximum]) -> Case:
    """The case's record without its runs. Standard errors are for the first replicate only."""
    config, first, model = plan.config, plan.instances[0], plan.instances[0].model
    bests = [
        describe(each.model, found, bool(plan.standard_errors))
        for each, found in zip(plan.instances, maxima, strict=True)
    ]
    diagnosis = diagnose(model, maxima[0])
    errors, rebuild = [], plan.recipe.model
    for entry in plan.standard_errors:
        settings = as_json(entry.method)
        errors.append(
            StandardErrors(method=entry.recipe.name, label=entry.label, settings=settings)
        )
        keep = len(model.reported) <= _LARGEST_COVARIANCE[config.save]
        assess(errors[-1], entry.method, model, maxima[0], first.starts[0], rebuild, keep)
    table = model.fitted_table(maxima[0].theta) if bests[0].estimate else None
    rule, tolerance = config.stop.resolve(model.capabilities)
    settings = as_json(config, exclude_none=True, exclude={"algorithms", "standard_errors"})
    settings["stop"] |= {"rule": rule, "tolerance": tolerance}
    return Case(
        name=plan.variant.name,
        varied=plan.variant.varied,
        dataset=plan.source.description,
        stand_in=plan.source.stand_in,
        model=plan.recipe.name,
        settings=settings,
        has_prior=model.prior is not None,
        observations=model.observations,
        dimension=model.dimension,
        notes=[*first.data.notes, *model.notes],
        truth=dict(first.data.truth),
        algorithms=[
            Contender(
                algorithm=entry.recipe.name,
                label=entry.label,
                settings=as_json(entry.method),
                band=entry.band,
                predicted_rate=predicted_rate(entry.method, diagnosis) if diagnosis else None,
            )
            for entry in plan.algorithms
        ],
        skipped=plan.skipped,
        maxima=bests,
        runs=[],
        em_rate=diagnosis.eigenvalues[0] if diagnosis else None,
        diagnosis=diagnosis,
        standard_errors=errors,
        fitted=Fitted(header=table.header, rows=table.rows) if table else None,
        deviance=deviance(model, maxima[0], bests[0]),
        ranked_by="calls" if model.separate_functions else "passes",
    )


def _describe_run(
    plan: CasePlan, slot: Slot, finished: Finished, maximum: Maximum, best: Best
) -> Run:
    entry, model = plan.algorithms[slot.algorithm], plan.instances[slot.replicate].model
    solution = finished.solution
    return Run(
        algorithm=entry.recipe.name,
        label=entry.label,
        start=slot.start,
        replicate=slot.replicate,
        status=solution.status.value,
        message=solution.message,
        outcome=outcome(model, solution, maximum, best.objective, plan.config.success_within),
        iterations=solution.iterations,
        loglik=solution.loglik,
        log_prior=solution.log_prior,
        delta_loglik=abs(best.objective - solution.objective),
        estimate=estimate_at(model, solution.theta),
        evaluations=asdict(solution.evaluations),
        seconds=solution.seconds,
        fallbacks=solution.fallbacks,
        restarts=solution.restarts,
        fell_back_at=solution.fell_back_at,
    )


def _time(
    run: Run, job: Job, model: InternalModel[Any], algorithm: Algorithm, timing: Timing
) -> None:
    """Time repeats of a run in this process, after a warm-up and without recording a trace."""
    times: list[float] = []
    warm_up(job, model, algorithm)
    deadline = perf_counter() + timing.seconds
    while len(times) < timing.repeats and (not times or perf_counter() < deadline):
        times.append(drive(model, algorithm, job.start, job.stop, seed=job.seed).seconds)
    run.seconds, run.repeats = statistics.fmean(times), len(times)
    run.seconds_sd = statistics.stdev(times) if len(times) > 1 else None


def _add_costs(run: Run, case: Case, trace: Matrix, best: Best, config: CaseConfig) -> None:
    def cost(level: float, column: str) -> float | None:
        row = _first_within(level, run, trace, best)
        return None if row is None else rounded_passes(trace[row, COLUMNS.index(column)])

    if run.iterations and not trace[-1, COLUMNS.index("asked")] and not run.fallbacks:
        uncounted = "its cost is unknown, since it reached the data through no `Point` or `Batches`"
        run.message = "; ".join(filter(None, [run.message, uncounted]))
        return
    run.cost = cost(config.cost_level, "asked")
    if config.coarse_cost_level:
        run.coarse_cost = cost(config.coarse_cost_level, "asked")
    if case.ranked_by == "calls":
        run.cost_in_calls = cost(config.cost_level, "calls")


def _first_within(level: float, run: Run, trace: Matrix, best: Best) -> int | None:
    """The first row of the trace with Δℓ below `level`. Without ℓ, the last of a successful run."""
    if math.isnan(best.objective):
        return len(trace) - 1 if run.succeeded else None
    if run.status == Status.DESCENDED or best.kind is Kind.SADDLE:
        return None
    near = np.flatnonzero(_with_gaps(trace, best)[:, -1] < level)
    return int(near[0]) if len(near) else None


def _with_gaps(trace: Matrix, best: Best) -> Matrix:
    objective = trace[:, COLUMNS.index("loglik")] + trace[:, COLUMNS.index("log_prior")]
    return np.column_stack([trace[:, : COLUMNS.index("asked")], np.abs(best.objective - objective)])


def _thinned(trace: Matrix) -> Matrix:
    """The early iterates, and a geometric selection of the rest that ends with the last."""
    if len(trace) <= _COMPACT_ITERATES:
        return trace
    early = _COMPACT_ITERATES // 2
    late = np.geomspace(early, len(trace) - 1, early).round().astype(int)
    return trace[np.union1d(np.arange(early), late)]
