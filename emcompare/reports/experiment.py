"""Choose and order the parts of one experiment's report."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from emcompare.reports import figures, inference, tables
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
from emcompare.reports.finding import finding
from emcompare.reports.inference import finding_on_errors, studies_errors
from emcompare.reports.ranking import Standings, coarse_cost, iterations, labels_in, rank, seconds
from emcompare.reports.wording import case_name, counted, goal, has_loglik, listed, objective_name
from emcompare.results.results import TRACE, Experiment
from emcompare.results.schema import Case, Summary

_FEW_CASES = 5
"""Up to this many, each case shows its box plots, its estimates and its diagnosis."""
_FEW_ALGORITHMS = 6
_FEWEST_FOR_A_BOX = 5
"""A box plot shows five numbers, so it would misrepresent fewer runs."""
_FEW_TERMINAL_ROWS = 16
_MOST_FAILURES_NOTED = 8
_MOST_MESSAGES = 10
"""From one line of code. More than these will differ only in the numbers that they quote."""
_LONGEST_NOTE = 500
_PLACE = re.compile(r"(.*?)( \([^()]*, line \d+\))?", re.DOTALL)
"""The message of an exception, and the file and line that `describe_failure` adds to it."""


def experiment_report(results: Experiment) -> Document:
    """One case is reported topic by topic. Several are compared first, then shown one by one."""
    summary, cases, challengers = results.summary, results.cases, results.summary.challengers
    # A challenger is ranked on the cases that it applies to, and so are its rivals.
    contested = [case for case in cases if labels_in([case]).keys() & challengers] or cases
    standings, coarse = rank(contested), None
    if all(case.settings.get("coarse_cost_level") for case in contested):
        coarse = rank(contested, coarse_cost)
    main, *details = (
        finding_on_errors(cases)
        if studies_errors(cases)
        else finding(standings, challengers, coarse)
    )
    if len(contested) < len(cases):
        others = counted(len(cases) - len(contested), "case")
        details.append(f"The ranking leaves out {others} to which no challenger applies.")
    lead = [summary.description] if summary.description else []
    notes = [_notes(case) for case in cases]
    shared = [note for note in notes[0] if all(note in each for each in notes)]
    topics = {
        "Algorithms": list(_comparison(standings, coarse, challengers)),
        "Convergence": list(_convergence(results, standings)),
        "Standard errors": list(_standard_errors(cases)),
        "Estimates": list(_fits(cases)),
    }
    if studies_errors(cases):
        topics = {"Standard errors": topics["Standard errors"], **topics}
    if len(cases) == 1:
        lead.append(_setting(cases[0]))
        for topic, block in _details(results, standings, ""):
            topics.setdefault(topic, []).append(block)
    else:
        topics["Cases"] = [_problems(cases), *_parts(results, shared)]
    topics["Algorithms"] += _profiles(standings)
    topics["Skipped"] = list(_skipped(cases))
    sections = [Section(title, blocks) for title, blocks in topics.items() if blocks]
    told = [*_exceptions(cases), *summary.notes, *shared]
    best = next(iter(standings.among(challengers)), "")
    return Document(summary.title, lead, sections, told, provenance(summary), main, details, best)


def provenance(summary: Summary) -> str:
    """The versions and the machine. Stored runs have neither."""
    versions = ", ".join(f"{name} {version}" for name, version in summary.versions.items())
    return f"Made with {versions}, on {summary.machine}." if versions else ""


def _exceptions(cases: Sequence[Case]) -> Iterator[str]:
    """Each distinct message once, with who raised it, how often and where."""
    raised: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for run in (run for case in cases for run in case.runs if run.status == "error"):
        parts = _PLACE.fullmatch(run.message)
        assert parts is not None
        text, place = parts.groups("")
        source = place or text.partition(":")[0]  # With no line, the type of the exception.
        raised[source][shortened(text, _LONGEST_NOTE) + place].append(run.label)
    for messages in raised.values():
        for message, labels in list(messages.items())[:_MOST_MESSAGES]:
            who = listed(list(dict.fromkeys(labels)))
            yield f"{who} raised an error in {counted(len(labels), 'run')}: {message}"
        if rest := [label for each in list(messages.values())[_MOST_MESSAGES:] for label in each]:
            yield f"{counted(len(rest), 'more run')} raised similar errors, which `runs()` lists."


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
        failures = [run for run in case.runs if run.status not in ("converged", "error")]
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


def _comparison(
    standings: Standings, coarse: Standings | None, challengers: Sequence[str]
) -> Iterator[Block]:
    """The ranking, an overview of three or more cases, any sweeps, and then single runs."""
    cases = standings.cases
    repeated = any(case.repeated for case in cases)
    sweep = [] if studies_errors(cases) else figures.case_sweep(standings, challengers)
    for level in filter(None, (standings, coarse)):
        yield from _ranking(level, challengers, headline=repeated)
        if _has_overview(cases) and (level is coarse or not sweep):
            yield figures.heat_map(level, challengers)
            yield tables.cost_by_case(level, on_page=False)
    if sweep:
        yield from sweep
        yield tables.cost_by_case(standings, on_page=repeated)
    yield from figures.option_sweeps(standings)
    for best in standings.among(challengers)[:1]:
        rivals = [label for label in standings.order if label not in challengers]
        yield from figures.head_to_head(standings, best, rivals)
    if _has_overview(cases) and not repeated:
        yield tables.cost_by_case(rank(cases, iterations), headline=not _lists_runs(cases))
    if single := [case for case in cases if not case.repeated]:
        yield tables.single_runs(rank(single), len(cases) > 1, _lists_runs(cases))
    yield from tables.fallbacks(standings)


def _ranking(standings: Standings, challengers: Sequence[str], headline: bool) -> Iterator[Block]:
    """Everyone is compared with the best challenger or, if there is none, with the leader."""
    if not (standings.contenders and standings.has_intervals):
        return
    reference = [*standings.among(challengers), *standings.contenders][0]
    if len(standings.order) > 2:
        yield figures.intervals(standings, reference, challengers)
    yield tables.ranking(standings, reference, challengers, headline)
    yield tables.pairs(standings)


def _profiles(standings: Standings) -> Iterator[Block]:
    """Performance profiles by cost and, if every time was taken here, by time."""
    cases = standings.cases
    if not (any(case.repeated for case in cases) and len(standings.order) > 1):
        return
    by_time = rank(cases, seconds) if standings.timed_here else None
    for each in filter(None, (standings, by_time)):
        yield from [figures.profiles(each, standings.order)] if each.contenders else []
    if _has_overview(cases):
        yield tables.endings(standings, by_time)


def _convergence(results: Experiment, standings: Standings) -> Iterator[Block]:
    cases = results.cases
    wanted = len(cases) <= 2 * _FEW_CASES or any(case.repeated for case in cases)
    if wanted and has_loglik(cases) and not (len(cases) > 1 and studies_errors(cases)):
        if results.traces:
            yield from figures.convergence(results, standings)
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
    if cases and (key := figures.swept_key(cases)) and all(len(e.varied) == 1 for e in cases):
        yield from inference.error_sweep(cases, key)
    if cases:
        yield inference.error_methods(cases, headline=len(cases) == 1)


def _fitted_alike(cases: Sequence[Case]) -> bool:
    headers = {tuple(case.fitted.header) for case in cases if case.fitted}
    return len(headers) == 1 and len(cases) <= _FEW_CASES


def _fits(cases: Sequence[Case]) -> Iterator[Block]:
    several = len(cases) > 1
    if _fitted_alike(cases):
        yield inference.fitted_table(cases, several, headline=not several)
    if any(case.deviance for case in cases):
        yield inference.deviances(cases, several, headline=len(cases) <= _FEW_CASES)


def _details(results: Experiment, standings: Standings, suffix: str) -> Iterator[tuple[str, Block]]:
    """The blocks of one case, each with its topic. With many cases, each gets fewer blocks."""
    (case,), cases, several = standings.cases, results.cases, len(results.cases) > 1
    of_case = f" in {case_name(case)}" if several else " (stand-in data)" * bool(case.stand_in)
    if case.repeated:
        boxed = len(case.runs) >= _FEWEST_FOR_A_BOX * len(case.algorithms)
        has_room = len(cases) <= _FEW_CASES and not figures.swept_key(cases)
        if boxed and has_room and standings.contenders:
            challengers = results.summary.challengers
            yield "Algorithms", figures.box_plots(standings, suffix, of_case, challengers)
        starts = tables.repeated_runs(standings, f"starts{suffix}", of_case, _lists_runs(cases))
        yield "Algorithms", starts
    elif len(cases) <= 2 and len(case.algorithms) <= _FEW_ALGORITHMS:
        # A stored run keeps too few of its iterates.
        drawn = results.traces and standings.timed_here and math.isfinite(case.best.objective)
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
        notes, standings = [Note(note) for note in _notes(case) if note not in shared], rank([case])
        details = [block for _, block in _details(results, standings, f"-{place}")]
        if notes or details:
            gist = "; ".join([*_gist(standings), *[counted(len(notes), "note")] * bool(notes)])
            yield Part(case_name(case), gist, [_setting(case), *notes, *details])


def _gist(standings: Standings) -> Iterator[str]:
    everyone = standings.tally()
    if len(standings.order) > 1 and everyone.costs:
        yield f"lowest cost: {listed([e for e in standings.order if standings.place(e) == 1])}"
    if everyone.misses:
        runs = counted(everyone.runs, "run")
        yield f"{len(everyone.costs):,} of {runs} reached {goal(standings.cases)}"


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
    header = ["Case", "Model", "n", "Parameters", "Stopping rule"]
    header += [objective_name(cases), "Best point", "λmax"]
    caption = "Each case's model, size and stopping rule, and the best point that any run found."
    note = "λmax is EM's rate of convergence at that point: near 1, EM is slow."
    note *= any(case.em_rate for case in cases)
    return Table("problems", caption, header, rows, note, sortable=True).without_empty_columns()


def _skipped(cases: Sequence[Case]) -> Iterator[Block]:
    if reasons := dict.fromkeys(each for case in cases for each in case.skipped.items()):
        caption = (
            "Methods that were left out of a case because its model lacks something they need."
        )
        yield Table("skipped", caption, ["Method", "Why"], list(reasons))
