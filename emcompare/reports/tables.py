"""Tables that compare the algorithms: over all the cases, and case by case."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from emcompare.reports.document import NOTHING, Cell, Number, Table, Text, Times, number
from emcompare.reports.ranking import (
    CONFIDENCE,
    WORST_RATIO,
    Estimate,
    Standings,
    Tally,
    coarse_cost,
    iterations,
    labels_in,
    own_cost,
    solved,
)
from emcompare.reports.wording import (
    MISSES,
    amount,
    case_name,
    cost_level,
    cost_meaning,
    gap_name,
    goal,
    least_gap,
    miss_counts,
    miss_meanings,
    objective_name,
    plural,
    relative_cost,
    target,
    unit,
)
from emcompare.results.results import Experiment
from emcompare.results.schema import Case, Run

_MOST_ITERATES = 25
_COUNTS = {"passes": "Passes", "em_map": "Maps", "loglik": "ℓ calls", "score": "Score calls"}
_TIME = "Time (ms)"
_BOUNDS = [(f"{CONFIDENCE:.0%} interval", end) for end in ("from", "to")]
_VERDICTS = {-1: Text("cheaper", "good"), 0: Text("tied", "fair"), 1: Text("costlier", "muted")}


def ranking(
    standings: Standings, reference: str, challengers: Sequence[str], headline: bool
) -> Table:
    """Each algorithm's relative cost with its interval, and how it compares with `reference`."""
    rows: list[list[Cell]] = []
    for label in standings.order:
        against = None if label == reference else standings.versus(label, reference)
        rows.append(
            [
                Text(label, "marked" if label in challengers else ""),
                number(standings.place(label), "d"),
                number(standings.entered[label] if len(standings.cases) > 1 else None, "d"),
                _percent(standings.share(label)),
                *_with_interval(standings.estimate(label)),
                _VERDICTS[against.sign] if against else "",
            ]
        )
    header: list[str | tuple[str, str]] = ["Algorithm", "Place", "Cases", "Success"]
    header += [("Relative", "cost"), *_BOUNDS, ("Against", reference)]
    note = (
        f"Success is the share of starts from which the algorithm reached {target(standings)}. "
        "Relative cost is the geometric mean, over starts, of its cost divided by the lowest cost "
        f"of any algorithm from the same start. A miss counts as {WORST_RATIO}. "
    )
    if len(standings.cases) > 1:
        note += "Cases weigh equally, and an algorithm is judged on those that it applies to. "
    if standings.has_intervals:
        repeated = any(case.repeated for case in standings.cases)
        luck = "starts and samples, on these same problems" if repeated else "cases"
        note += (
            f"The intervals allow for the luck of the {luck}. Two algorithms are tied if the "
            "interval for the ratio of their costs includes 1. "
        )
    note += "A challenger's name is marked." * bool(challengers)
    caption = f"The ranking by the cost of reaching {target(standings)}, best first."
    name = standings.file_name("ranking")
    table = Table(name, caption, header, rows, note.strip(), headline, sortable=True)
    return table.without_empty_columns()


def pairs(standings: Standings) -> Table:
    """The comparison of every algorithm with every one below it."""
    rows: list[list[Cell]] = [
        [upper, lower, *_with_interval(found), _VERDICTS[found.sign]]
        for upper, lower in combinations(standings.order, 2)
        if (found := standings.versus(upper, lower))
    ]
    return Table(
        standings.file_name("pairs"),
        "The relative cost of each algorithm over that of each rival, on the cases that both ran.",
        ["Algorithm", "Rival", "Ratio", *_BOUNDS, "Verdict"],
        rows,
        on_page=False,
    )


def _with_interval(found: Estimate) -> list[Number]:
    values = (found.value, *(found.interval or (None, None)))
    return [Number(relative_cost(each), each) if each else Number(NOTHING) for each in values]


def endings(standings: Standings, by_time: Standings | None) -> Table:
    """How the runs ended, and the performance profiles in numbers."""
    misses, rows = standings.tally().misses, []
    measures = {"Cost": standings} | ({"Time": by_time} if by_time else {})
    for label in standings.order:
        row: list[Cell] = [label, number(standings.entered[label], "d")]
        row.append(_percent(standings.share(label)))
        shares = (standings.share(label, miss) for miss in misses)
        row += [_percent(share) if share else Number("", 0) for share in shares]
        for each in measures.values():
            row += map(_percent, each.profile(label, np.array([1.0, 2, 10])).tolist())
        rows.append(row)
    profiles = [(of, name) for of in measures for name in ("least", "≤ 2×", "≤ 10×")]
    within = "at the least {} of any algorithm, within 2 times that, and within 10 times that."
    times = Times(profiles[3:], f"The share of starts that were solved {within.format('time')}")
    return Table(
        "standings",
        f"How the runs ended. The last columns give the share of starts from which each algorithm "
        f"reached {target(standings)} {within.format('cost')}",
        ["Algorithm", "Cases", "Success", *(("Missed", MISSES[e].word) for e in misses), *profiles],
        rows,
        miss_meanings(misses),
        times=times if by_time else None,
        sortable=True,
    )


def fallbacks(standings: Standings) -> list[Table]:
    """The help that each algorithm had, and its success with and without it, if any had help."""
    rows: list[list[Cell]] = []
    for label in standings.order:
        runs = [(case, run) for case in standings.cases for run in case.runs_of(label)]
        if all(run.unaided for _, run in runs):
            continue
        reached = [run for case, run in runs if own_cost(case, run) < math.inf]
        helped = sum(
            own_cost(case, run) < math.inf or bool(run.succeeded and run.fallbacks)
            for case, run in runs
        )
        rows.append(
            [
                label,
                _fraction(sum(not run.unaided for _, run in runs), len(runs)),
                number(sum(run.fallbacks or 0 for _, run in runs), "d"),
                number(sum(run.restarts or 0 for _, run in runs), "d"),
                _fraction(helped, len(runs)),
                _fraction(sum(not run.restarts for run in reached), len(runs)),
            ]
        )
    header: list[str | tuple[str, str]] = ["Algorithm", ("Runs", "helped"), "Fallbacks", "Restarts"]
    header += [("Success", "with help"), ("Success", "unaided")]
    note = (
        "In a fallback, a run that has left the parameter space goes back and takes plain steps. "
        "In a restart, a run that has stopped at a false maximum is moved on. An unaided run had "
        f"no restart, and reached {goal(standings.cases)} before any fallback. The ranking allows "
        "restarts, but counts a run that needed a fallback as a miss."
    )
    caption = "The algorithms that had help, and how often they succeeded with it and without it."
    return [Table("fallbacks", caption, header, rows, note, True, sortable=True)] if rows else []


def _percent(share: float) -> Number:
    """A share is shown as 100% only if it is all, and as 0% only if it is none."""
    share = round(share, 9)
    return Number(f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}", share)


def _fraction(count: int, runs: int) -> Number:
    return Number(f"{count}/{runs}", count / runs, parts=(("count", count), ("out of", runs)))


def _amount(value: float) -> Number:
    return Number(amount(value), value) if value < math.inf else Number(NOTHING)


def _three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def milliseconds(seconds: float | None) -> Number:
    if seconds is None:
        return Number(NOTHING)
    return Number(_three_digits(1000 * seconds), 1000 * seconds)


def timing(run: Run) -> Number:
    """The mean time in milliseconds, with its standard deviation if the run was repeated."""
    mean = milliseconds(run.seconds if run.timed_here else None)
    if mean.value is None or run.seconds_sd is None:
        return mean
    spread = 1000 * run.seconds_sd
    return Number(f"{mean.text} ({spread:.2g})", mean.value, parts=(("SD", spread),))


def _counts(cases: Sequence[Case]) -> dict[str, str]:
    """The evaluations that a table shows. The score's calls matter where they are a cost."""
    by_calls = any(case.ranked_by == "calls" for case in cases)
    return {key: name for key, name in _COUNTS.items() if key != "score" or by_calls}


def _coarse_name(cases: Sequence[Case]) -> str:
    return f"Cost to {cost_level(cases, coarse=True) or 'the coarse level'}"


def single_runs(standings: Standings, named: bool, headline: bool) -> Table:
    """A row for each run."""
    cases, counts = standings.cases, _counts(standings.cases)
    rows: list[list[Cell]] = []
    for case in cases:
        for run in case.runs:
            missed = run.status == "converged" and not run.succeeded
            rows.append(
                [
                    case_name(case) if named else "",
                    run.label,
                    run.outcome.value if missed else run.status,
                    _amount(own_cost(case, run) if "cost_level" in case.settings else math.inf),
                    _amount(coarse_cost(case, run)),
                    number(run.iterations, "d"),
                    *(_amount(run.evaluations.get(key, math.inf)) for key in counts),
                    number(_saved(run.objective), ".6f"),
                    _gap(case, run),
                    timing(run),
                    number(run.repeats if run.repeats > 1 and run.timed_here else None, "d"),
                ]
            )
    header = ["Case", "Algorithm", "Status", "Cost", _coarse_name(cases), "Iterations"]
    header += [*counts.values(), objective_name(cases), gap_name(cases), _TIME, "Repeats"]
    notes = [
        cost_meaning(standings) * any(row[3] != Number(NOTHING) for row in rows),
        "Iterations and passes are totals for the whole run. Maps and calls count the algorithm's "
        "own evaluations.",
    ]
    spread = "A time is the mean of the repeats, with its standard deviation in parentheses."
    spread *= any(row[-1] != Number(NOTHING) for row in rows)
    return Table(
        "runs",
        "How each run ended, and the work that it did.",
        header,
        rows,
        " ".join(filter(None, [*notes, spread])),
        headline,
        Times([_TIME, "Repeats"], "The time that each run took.", spread),
        sortable=True,
    ).without_empty_columns()


def _gap(case: Case, run: Run) -> Number:
    if run.delta_loglik < (least := least_gap(case)):
        return Number(f"< {least:.0e}", run.delta_loglik)
    return number(_saved(run.delta_loglik), ".1e")


def _saved(value: float) -> float | None:
    """Treat an infinity as undefined, as JSON does, so that saving does not change the report."""
    return value if math.isfinite(value) else None


def repeated_runs(standings: Standings, name: str, of_case: str, headline: bool) -> Table:
    """A row for each algorithm of one case, over its starts and replicates."""
    (case,), counts = standings.cases, _counts(standings.cases)
    costed = "cost_level" in case.settings
    rows: list[list[Cell]] = []
    for label in standings.order:
        own, runs = standings.tally(label), case.runs_of(label)
        good = [run for run in runs if solved(case, run)]
        timed = good if all(run.timed_here for run in good) else []
        rows.append(
            [
                label,
                _fraction(len(own.costs), own.runs),
                _spread(own.costs if costed else []),
                _spread([cost for run in runs if (cost := coarse_cost(case, run)) < math.inf]),
                _spread([run.iterations for run in good]),
                *(_spread([run.evaluations[key] for run in good]) for key in counts),
                _spread([1000 * run.seconds for run in timed], _three_digits),
                miss_counts(own),
            ]
        )
    header = ["Algorithm", "Success", "Cost", _coarse_name([case]), "Iterations", *counts.values()]
    note = f"{cost_meaning(standings)} The other counts are totals of the runs that converged. "
    return Table(
        name,
        f"How often each algorithm reached {goal([case])}{of_case}, and the median work "
        "that it took, with quartiles in parentheses. The best algorithm is first.",
        [*header, _TIME, "Other runs"],
        rows,
        (note * costed + miss_meanings(standings.tally().misses)).strip(),
        headline,
        Times([_TIME], f"The median time of a successful run{of_case}, with quartiles."),
        sortable=True,
    ).without_empty_columns()


def _spread(values: Sequence[float], show: Callable[[float], str] = amount) -> Number:
    if not values:
        return Number(NOTHING)
    low, median, high = np.percentile(values, [25, 50, 75]).tolist()
    quartiles = f" ({show(low)}–{show(high)})" if show(low) != show(high) else ""
    parts = ("lower quartile", low), ("upper quartile", high)
    return Number(show(median) + quartiles, median, parts=parts)


def cost_by_case(standings: Standings, headline: bool = False, on_page: bool = True) -> Table:
    """A row for each case, and a column for each algorithm.

    A table of iterations imitates the papers, so it keeps the config's order of the algorithms.
    """
    as_papers = standings.cost is iterations
    labels = list(labels_in(standings.cases) if as_papers else standings.order)
    cells = [[each.tally(label) for label in labels] for each in standings.each_case]
    rows: list[list[Cell]] = [
        [case_name(case), *map(_median, row)]
        for case, row in zip(standings.cases, cells, strict=True)
    ]
    what = "The iterations of each run" if as_papers else "The median cost of the runs"
    partly = any(cell.costs and cell.misses for row in cells for cell in row)
    note = "If only some runs succeeded, their number is in parentheses. " * partly
    note += miss_meanings(
        e.commonest_miss for row in cells for e in row if e.misses and not e.costs
    )
    measure = "iterations" if as_papers else plural(unit(standings))
    return Table(
        standings.file_name(f"{measure}-by-case"),
        f"{what} that reached {target(standings)}, case by case.",
        ["Case", *labels],
        rows,
        note.strip(),
        headline,
        sortable=True,
        on_page=on_page,
    )


def _median(cell: Tally) -> Number:
    if not cell.costs:
        return Number(MISSES[cell.commonest_miss].word if cell.misses else NOTHING)
    if not cell.misses:
        return _amount(cell.median)
    parts = ("successes", len(cell.costs)), ("runs", cell.runs)
    text = f"{amount(cell.median)} ({len(cell.costs)}/{cell.runs})"
    return Number(text, cell.median, parts=parts)


def iterates(results: Experiment, case: Case, name: str, of_case: str) -> Table:
    """Δℓ and the steplength by iteration, as in Tables 1 and 2 of Takai (2020)."""
    runs = [case.run(each.label) for each in case.algorithms]
    length = min(max(run.iterations for run in runs) + 1, _MOST_ITERATES)
    rows: list[list[Cell]] = [[number(iteration, "d")] for iteration in range(length)]
    for run in runs:
        names = ("iteration", "delta_loglik", "steplength", "backtracks")
        trace = np.column_stack([results.column(case, run, each)[:length] for each in names])
        # A stored run keeps only some of its iterates, and none of their steplengths.
        kept = {iteration: rest for iteration, *rest in trace.tolist()}
        for iteration, row in enumerate(rows):
            gap, step, backtracks = kept.get(iteration, [math.nan] * 3)
            row += [number(_saved(gap), ".4f"), number(step, ".4f", "†" * (backtracks > 0))]
    header = [(run.label, each) for run in runs for each in (gap_name([case]), "step")]
    return Table(
        name,
        f"The first iterates{of_case}: how far each is below the maximum, and the steplength that "
        "led to it.",
        ["Iteration", *header],
        rows,
        "The start is iteration 0. † marks a step that was shortened or rejected.",
    )
