"""Choose and order the parts of one experiment's report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from emcompare.reports import figures, inference_tables, run_tables
from emcompare.reports.costs import labels_in
from emcompare.reports.document import Block, Cell, Document, Section, Table, number
from emcompare.results.results import Experiment
from emcompare.results.schema import Case, Summary

_FEW_CASES = 5
"""Up to this many, each case gets tables of its own."""
_FEW_ALGORITHMS = 6
_FEW_TERMINAL_ROWS = 16
_MOST_FAILURES_NOTED = 8


def experiment_report(results: Experiment) -> Document:
    summary, cases = results.summary, results.cases
    sections = [
        Section("Algorithms", list(_comparison(results))),
        Section("Convergence", list(_convergence(results))),
        Section("Standard errors", list(_standard_errors(cases))),
        Section("Estimates", list(_estimates(cases))),
        Section("Diagnosis", list(_diagnosis(cases))),
        Section("Problems", list(_problems(cases))),
    ]
    lead = [summary.description] if summary.description else []
    lead += [_setting(cases[0])] if len(cases) == 1 else []
    filled = [section for section in sections if section.blocks]
    return Document(summary.title, lead, filled, notes(cases), provenance(summary))


def provenance(summary: Summary) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in summary.versions.items())
    return f"Made with {versions}, on {summary.machine}."


def notes(cases: Sequence[Case]) -> list[str]:
    """Each note once, with the cases that it concerns unless it concerns them all."""
    concerned: dict[str, list[str]] = defaultdict(list)
    for case in cases:
        for note in dict.fromkeys(_case_notes(case)):
            concerned[note].append(case.name)
    return [
        note if len(names) == len(cases) else f"{'; '.join(names)}: {note}"
        for note, names in concerned.items()
    ]


def _case_notes(case: Case) -> Iterator[str]:
    if case.stand_in:
        yield f"These data are a stand-in for {case.stand_in}."
    if case.has_prior:
        yield "There is a prior: every algorithm climbs the log-posterior, and finds its mode."
    yield from case.notes
    yield from filter(None, [case.best.note])
    for each in case.standard_errors:
        if each.note:
            yield f"{each.label}{'' if each.values else ' gives no standard errors'}: {each.note}."
    if not case.repeated:
        failures = [run for run in case.runs if run.status != "converged"]
        yield from (f"{run.label}: {run.message}." for run in failures[:_MOST_FAILURES_NOTED])


def _setting(case: Case) -> str:
    return (
        f"Data: {case.dataset}, n = {case.observations:.10g}. Model: {case.model}, with "
        f"{case.dimension} parameter{'s' * (case.dimension != 1)}. Stop: {_rule(case)}."
    )


def _rule(case: Case) -> str:
    return "{rule} < {tolerance:g}".format(**case.settings["stop"])


def _compares_algorithms(cases: Sequence[Case]) -> bool:
    """False for a study of standard errors, where one algorithm only finds the maximum."""
    studies_errors = len(cases) > 1 and any(case.standard_errors for case in cases)
    return len(labels_in(cases)) > 1 or not studies_errors


def _comparison(results: Experiment) -> Iterator[Block]:
    """An overview where there are several cases to compare across, then every run."""
    cases, rivals = results.cases, len(labels_in(results.cases)) > 1
    repeated, overview = [case for case in cases if case.repeated], rivals and len(cases) > 2
    crowded = overview and sum(len(case.algorithms) for case in cases) > _FEW_TERMINAL_ROWS
    headline = not crowded and _compares_algorithms(cases)
    if overview:
        if repeated:
            yield run_tables.standings(cases, headline=True)
            yield from figures.profiles(cases)
        yield run_tables.cost_by_case(cases, "passes" if repeated else "iterations", crowded)
    if single := [case for case in cases if not case.repeated]:
        yield run_tables.single_runs(single, len(cases) > 1, headline)
    for case, name, of_case in _each(cases, "starts", most=len(cases)):
        if case.repeated:
            yield run_tables.repeated_runs(case, name, of_case, headline)
    if repeated and rivals and not overview:
        yield from figures.profiles(repeated)


def _each(
    cases: Sequence[Case], stem: str, most: int = _FEW_CASES
) -> Iterator[tuple[Case, str, str]]:
    """The cases that get a table of their own, with its name and words for its caption."""
    for place, case in enumerate(cases if len(cases) <= most else (), 1):
        if len(cases) > 1:
            yield case, f"{stem}-{place}", f" in {run_tables.case_name(case)}"
        else:
            yield case, stem, " (stand-in data)" if case.stand_in else ""


def _convergence(results: Experiment) -> Iterator[Block]:
    cases = results.cases
    if not _compares_algorithms(cases):
        return
    if len(cases) <= 2 * _FEW_CASES or any(case.repeated for case in cases):
        yield from figures.convergence(results)
    for case, name, of_case in _each(cases, "iterates", most=2):
        if not case.repeated and len(case.algorithms) <= _FEW_ALGORITHMS:
            yield run_tables.iterates(results, case, name, of_case)


def _standard_errors(cases: Sequence[Case]) -> Iterator[Block]:
    cases = [
        case for case in cases if any(each.passes is not None for each in case.standard_errors)
    ]
    if len(cases) > 1:
        yield from inference_tables.precision_by_case(cases)
    if key := figures.swept_key(cases):
        yield from figures.sweep(cases, key)
    if cases:
        yield inference_tables.error_methods(cases, headline=len(cases) == 1)


def _estimates(cases: Sequence[Case]) -> Iterator[Block]:
    several = len(cases) > 1
    fitted = [case for case in cases if case.fitted]
    alike = len({tuple(case.fitted.header) for case in fitted if case.fitted}) == 1
    if alike and len(cases) <= _FEW_CASES:
        yield inference_tables.fitted_tables(fitted, several, headline=not several)
    if any(case.deviance for case in cases):
        yield inference_tables.deviances(cases, several, headline=len(cases) <= _FEW_CASES)
    for case, name, of_case in _each(cases, "estimates"):
        if case.best.estimate and (case.standard_errors or not (several and alike)):
            errors = any(each.values for each in case.standard_errors)
            yield inference_tables.estimates(case, name, of_case, headline=errors and not several)


def _diagnosis(cases: Sequence[Case]) -> Iterator[Block]:
    for case, name, of_case in _each(cases, "rates"):
        if case.diagnosis:
            yield from inference_tables.diagnosis_blocks(case, case.diagnosis, name, of_case)


def _problems(cases: Sequence[Case]) -> Iterator[Block]:
    if len(cases) > 1:
        rows: list[list[Cell]] = [
            [
                run_tables.case_name(case),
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
        header = ["Case", "Model", "n", "Parameters", "Stop", run_tables.objective_name(cases)]
        yield Table("problems", "The cases.", [*header, "Best point", "λmax"], rows)
    reasons: dict[tuple[str, str], None] = {
        (name, reason): None for case in cases for name, reason in case.skipped.items()
    }
    if reasons:
        yield Table("skipped", "Methods that were skipped.", ["Method", "Why"], list(reasons))
