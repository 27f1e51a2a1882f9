"""Choose and order the parts of one experiment's report."""

import math
from collections.abc import Iterator, Sequence

from emcompare.reports import figures, inference, tables
from emcompare.reports.costs import iterations, labels_in, passes, ranking, tally
from emcompare.reports.document import (
    Block,
    Cell,
    Document,
    Note,
    Part,
    Section,
    Table,
    number,
    shortened,
)
from emcompare.reports.finding import finding, studies_errors
from emcompare.reports.ranking_intervals import bootstrap_ranking
from emcompare.reports.wording import case_name, counted, goal, has_loglik, listed, objective_name
from emcompare.results.results import TRACE, Experiment
from emcompare.results.schema import Case, Summary

_FEW_CASES = 5
"""Up to this many, each case shows its estimates and its diagnosis."""
_FEW_ALGORITHMS = 6
_FEW_TERMINAL_ROWS = 16
_MOST_FAILURES_NOTED = 8
_LONGEST_NOTE = 500


def experiment_report(results: Experiment) -> Document:
    """One case is reported topic by topic. Several are compared first, then shown one by one."""
    summary, cases = results.summary, results.cases
    lead = [summary.description] if summary.description else []
    shared = [note for note in _notes(cases[0]) if all(note in _notes(case) for case in cases)]
    topics = {
        "Algorithms": list(_comparison(cases)),
        "Convergence": list(_convergence(results)),
        "Standard errors": list(_standard_errors(cases)),
        "Estimates": list(_fits(cases)),
    }
    if studies_errors(cases):
        topics = {"Standard errors": topics["Standard errors"], **topics}
    if len(cases) == 1:
        lead.append(_setting(cases[0]))
        for topic, block in _details(results, cases[0], ""):
            topics.setdefault(topic, []).append(block)
    else:
        topics["Cases"] = [_problems(cases), *_parts(results, shared)]
    topics["Skipped"] = list(_skipped(cases))
    sections = [Section(title, blocks) for title, blocks in topics.items() if blocks]
    return Document(summary.title, lead, sections, shared, provenance(summary), finding(cases))


def provenance(summary: Summary) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in summary.versions.items())
    return f"Made with {versions}, on {summary.machine}."


def _notes(case: Case) -> list[str]:
    notes = [f"These data are a stand-in for {case.stand_in}."] if case.stand_in else []
    if case.has_prior:
        notes += ["The model has a prior, so the algorithms maximise the log-posterior, not ℓ."]
    notes += [*case.notes, case.best.note]
    for each in case.standard_errors:
        if each.note:
            some = any(map(math.isfinite, each.values.values()))
            subject = each.label if some else f"{each.label} gives no standard errors"
            notes.append(f"{subject}: {each.note.removesuffix('.')}.")
    if not case.repeated:
        failures = [run for run in case.runs if run.status != "converged"]
        notes += [f"{run.label}: {run.message}." for run in failures[:_MOST_FAILURES_NOTED]]
    return [shortened(note, _LONGEST_NOTE) for note in dict.fromkeys(notes) if note]


def _setting(case: Case) -> str:
    """The data, the model and the stopping rule. A user's own map may have no data to name."""
    data = f"Data: {case.dataset}, n = {case.observations:.10g}. " * ("dataset" in case.settings)
    size = counted(case.dimension, "parameter")
    return f"{data}Model: {case.model}, with {size}. Stopping rule: {_rule(case)}."


def _rule(case: Case) -> str:
    return "{rule} < {tolerance:g}".format(**case.settings["stop"])


def _has_overview(cases: Sequence[Case]) -> bool:
    return len(labels_in(cases)) > 1 and len(cases) > 2


def _lists_runs(cases: Sequence[Case]) -> bool:
    """Whether the terminal shows the runs of each case."""
    crowded = sum(len(case.algorithms) for case in cases) > _FEW_TERMINAL_ROWS
    only_errors = len(cases) > 1 and studies_errors(cases)
    return not (crowded and _has_overview(cases)) and not only_errors


def _comparison(cases: Sequence[Case]) -> Iterator[Block]:
    """The ranking if it has intervals, an overview of three or more cases, then single runs."""
    repeated = any(case.repeated for case in cases)
    if tally(cases).costs and (found := bootstrap_ranking(cases)).has_intervals:
        yield tables.ranking_table(cases, found, headline=repeated)
    if _has_overview(cases):
        yield figures.heat_map(cases)
        if repeated:
            yield tables.standings(cases)
        headline = not (repeated or _lists_runs(cases))
        yield tables.cost_by_case(cases, passes if repeated else iterations, headline)
        if repeated:
            yield from figures.profiles(cases)
    if single := [case for case in cases if not case.repeated]:
        yield tables.single_runs(single, len(cases) > 1, _lists_runs(cases))


def _convergence(results: Experiment) -> Iterator[Block]:
    cases = results.cases
    wanted = len(cases) <= 2 * _FEW_CASES or any(case.repeated for case in cases)
    if wanted and has_loglik(cases) and not (len(cases) > 1 and studies_errors(cases)):
        if results.traces:
            yield from figures.convergence(results)
        else:
            yield Note(
                f"Convergence is not shown, because these results have no {TRACE}. Run their "
                "config again to make it."
            )


def _standard_errors(cases: Sequence[Case]) -> Iterator[Block]:
    cases = [
        case for case in cases if any(each.passes is not None for each in case.standard_errors)
    ]
    if len(cases) > 1:
        yield from inference.precision_by_case(cases)
    if key := figures.swept_key(cases):
        yield from figures.sweep(cases, key)
    if cases:
        yield inference.error_methods(cases, headline=len(cases) == 1)


def _fitted_alike(cases: Sequence[Case]) -> bool:
    headers = {tuple(case.fitted.header) for case in cases if case.fitted}
    return len(headers) == 1 and len(cases) <= _FEW_CASES


def _fits(cases: Sequence[Case]) -> Iterator[Block]:
    several = len(cases) > 1
    if _fitted_alike(cases):
        fitted = [case for case in cases if case.fitted]
        yield inference.fitted_tables(fitted, several, headline=not several)
    if any(case.deviance for case in cases):
        yield inference.deviances(cases, several, headline=len(cases) <= _FEW_CASES)


def _details(results: Experiment, case: Case, suffix: str) -> Iterator[tuple[str, Block]]:
    """The blocks of one case, each with its topic. With many cases, each gets fewer blocks."""
    cases, several = results.cases, len(results.cases) > 1
    of_case = f" in {case_name(case)}" if several else " (stand-in data)" * bool(case.stand_in)
    if case.repeated:
        starts = tables.repeated_runs(case, f"starts{suffix}", of_case, _lists_runs(cases))
        yield "Algorithms", starts
        if len(case.algorithms) > 1 and not _has_overview(cases):
            yield from (("Algorithms", each) for each in figures.profiles([case], suffix))
    elif len(cases) <= 2 and len(case.algorithms) <= _FEW_ALGORITHMS:
        drawn = results.traces and math.isfinite(case.best.objective)
        if drawn and not (several and studies_errors(cases)):
            yield "Convergence", tables.iterates(results, case, f"iterates{suffix}", of_case)
    if len(cases) > _FEW_CASES:
        return
    in_fitted = several and case.fitted and _fitted_alike(cases)
    if case.best.estimate and (case.standard_errors or not in_fitted):
        headline = not several and any(each.values for each in case.standard_errors)
        yield "Estimates", inference.estimates(case, f"estimates{suffix}", of_case, headline)
    if case.diagnosis:
        blocks = inference.diagnosis_blocks(case, case.diagnosis, f"rates{suffix}", of_case)
        yield from (("Diagnosis", each) for each in blocks)


def _parts(results: Experiment, shared: Sequence[str]) -> Iterator[Part]:
    for place, case in enumerate(results.cases, 1):
        notes = [Note(note) for note in _notes(case) if note not in shared]
        details = [block for _, block in _details(results, case, f"-{place}")]
        if notes or details:
            gist = "; ".join([*_gist(case), *[counted(len(notes), "note")] * bool(notes)])
            yield Part(case_name(case), gist, [_setting(case), *notes, *details])


def _gist(case: Case) -> Iterator[str]:
    means, everyone = ranking([case]), tally([case])
    if len(means) > 1 and everyone.costs:
        yield f"lowest cost: {listed([e for e in means if means[e] == min(means.values())])}"
    if everyone.misses:
        yield f"{len(everyone.costs):,} of {counted(everyone.runs, 'run')} reached {goal([case])}"


def _problems(cases: Sequence[Case]) -> Table:
    rows: list[list[Cell]] = [
        [
            case_name(case),
            case.model,
            number(case.observations, ".10g"),
            number(case.dimension, "d"),
            _rule(case),
            number(case.best.objective, ".6f"),
            case.best.kind.value,
            number(case.em_rate, ".4f"),
        ]
        for case in cases
    ]
    header = [
        "Case",
        "Model",
        "n",
        "Parameters",
        "Stopping rule",
        objective_name(cases),
        "Best point",
    ]
    caption = "Each case's model, size and stopping rule, and the best point that any run found."
    note = "λmax is EM's rate of convergence at that point: near 1, EM is slow." * any(
        case.em_rate for case in cases
    )
    return Table("problems", caption, [*header, "λmax"], rows, note).without_empty_columns()


def _skipped(cases: Sequence[Case]) -> Iterator[Block]:
    if reasons := dict.fromkeys(each for case in cases for each in case.skipped.items()):
        caption = (
            "Methods that were left out of a case because its model lacks something they need."
        )
        yield Table("skipped", caption, ["Method", "Why"], list(reasons))
