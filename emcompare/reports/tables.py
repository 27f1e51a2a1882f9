"""Tables that compare the algorithms: over all the cases, and case by case."""

import itertools
import math
from collections.abc import Callable, Sequence
from statistics import fmean

import numpy as np

from emcompare.reports.costs import (
    WORST_RATIO,
    Cost,
    Tally,
    iterations,
    labels_in,
    passes,
    performance_ratios,
    ranking,
    seconds,
    tally,
)
from emcompare.reports.document import NOTHING, Cell, Number, Table, Times, number
from emcompare.reports.ranking_intervals import LEVEL, Ranking
from emcompare.reports.wording import (
    case_name,
    cost_meaning,
    gap_name,
    goal,
    miss_meanings,
    objective_name,
    relative_cost,
)
from emcompare.results.results import Experiment
from emcompare.results.schema import Case, Run

_MOST_ITERATES = 25
_COUNTS = ("Iterations", "Passes", "Maps", "ℓ calls")
_COUNTS_MEANING = (
    "Iterations and passes are totals for the whole run. Maps and ℓ calls count the algorithm's "
    "evaluations of the EM map and of ℓ."
)
_TIME = "Time (ms)"


def milliseconds(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def timing(run: Run) -> Number:
    """The mean time in milliseconds, with its standard deviation if the run was repeated."""
    spread = "" if run.seconds_sd is None else f" ({1000 * run.seconds_sd:.2g})"
    return Number(milliseconds(1000 * run.seconds) + spread, 1000 * run.seconds)


def _counts(run: Run) -> list[int]:
    return [run.iterations, *(run.evaluations[each] for each in ("passes", "em_map", "loglik"))]


def single_runs(cases: Sequence[Case], named: bool, headline: bool) -> Table:
    """A row for each run."""
    rows: list[list[Cell]] = []
    for case in cases:
        for run in case.runs:
            missed = run.status == "converged" and not run.succeeded
            cost = passes(case, run) if "cost_level" in case.settings else math.inf
            rows.append(
                [
                    case_name(case) if named else "",
                    run.label,
                    run.outcome.value if missed else run.status,
                    number(cost if cost < math.inf else None, "d"),
                    *(number(count, "d") for count in _counts(run)),
                    number(_saved(run.objective), ".6f"),
                    number(_saved(run.delta_loglik), ".1e"),
                    timing(run),
                    number(run.repeats if run.repeats > 1 else None, "d"),
                ]
            )
    header = ["Case", "Algorithm", "Status", "Cost", *_COUNTS]
    header += [objective_name(cases), gap_name(cases), _TIME, "Repeats"]
    timed = any(run.repeats > 1 for case in cases for run in case.runs)
    spread = (
        "A time is the mean of the repeats, with its standard deviation in parentheses." * timed
    )
    costed = any(row[3] != Number(NOTHING) for row in rows)
    return Table(
        "runs",
        "How each run ended, and the work that it did.",
        header,
        rows,
        f"{cost_meaning(cases) * costed} {_COUNTS_MEANING} {spread}".strip(),
        headline,
        Times([_TIME, "Repeats"], f"The time that each run took. {spread}"),
    ).without_empty_columns()


def _saved(value: float) -> float | None:
    """Treat an infinity as undefined, as JSON does, so that saving does not change the report."""
    return value if math.isfinite(value) else None


def repeated_runs(case: Case, name: str, of_case: str, headline: bool) -> Table:
    """A row for each algorithm, over its starts and replicates."""
    rows: list[list[Cell]] = []
    for label in ranking([case]):
        own = tally([case], label)
        good = [run for run in case.runs_of(label) if run.succeeded]
        rows.append(
            [
                label,
                Number(f"{len(own.costs)}/{own.runs}", len(own.costs) / own.runs),
                _spread(own.costs if "cost_level" in case.settings else []),
                *(_spread([_counts(run)[j] for run in good]) for j in range(len(_COUNTS))),
                _spread([1000 * run.seconds for run in good], milliseconds),
                ", ".join(f"{count} {miss.word}" for miss, count in own.misses.items()),
            ]
        )
    note = f"{cost_meaning([case])} The other counts are totals for runs that also converged. "
    return Table(
        name,
        f"How often each algorithm reached {goal([case])}{of_case}, and the median work "
        "that it took, with quartiles in parentheses. The best algorithm is first.",
        ["Algorithm", "Success", "Cost", *_COUNTS, _TIME, "Other runs"],
        rows,
        (note * ("cost_level" in case.settings) + miss_meanings(tally([case]).misses)).strip(),
        headline,
        Times([_TIME], f"The median time of a successful run{of_case}, with quartiles."),
    ).without_empty_columns()


def _spread(values: Sequence[float], show: Callable[[float], str] = "{:.0f}".format) -> Number:
    if not values:
        return Number(NOTHING)
    low, median, high = np.percentile(values, [25, 50, 75]).tolist()
    quartiles = f" ({show(low)}–{show(high)})" if show(low) != show(high) else ""
    return Number(show(median) + quartiles, median)


def cost_by_case(cases: Sequence[Case], cost: Cost, headline: bool) -> Table:
    """A row for each case, and a column for each algorithm.

    A table of iterations imitates the papers, so it keeps the config's order of the algorithms.
    """
    labels = list(labels_in(cases) if cost is iterations else ranking(cases))
    cells = [[tally([case], label, cost) for label in labels] for case in cases]
    rows: list[list[Cell]] = [
        [case_name(case), *map(_median, row)] for case, row in zip(cases, cells, strict=True)
    ]
    what = "The iterations of each run" if cost is iterations else "The median cost of the runs"
    partly = any(cell.costs and cell.misses for row in cells for cell in row)
    note = "If only some runs succeeded, their number is in parentheses. " * partly
    note += miss_meanings(
        e.commonest_miss for row in cells for e in row if e.misses and not e.costs
    )
    caption = f"{what} that reached {goal(cases)}, case by case."
    name = f"{cost.__name__}-by-case"
    return Table(name, caption, ["Case", *labels], rows, note.strip(), headline)


def _median(cell: Tally) -> Number:
    if not cell.costs:
        return Number(cell.commonest_miss.word if cell.misses else NOTHING)
    return number(cell.median, ".0f", f" ({len(cell.costs)}/{cell.runs})" * bool(cell.misses))


def iterates(results: Experiment, case: Case, name: str, of_case: str) -> Table:
    """Δℓ and the steplength by iteration, as in Tables 1 and 2 of Takai (2020)."""
    runs = [case.run(each.label) for each in case.algorithms]
    length = min(max(run.iterations for run in runs) + 1, _MOST_ITERATES)
    rows: list[list[Cell]] = [[number(iteration, "d")] for iteration in range(length)]
    for run in runs:
        columns = ("delta_loglik", "steplength", "backtracks")
        trace = np.column_stack(
            [results.column(case, run, each)[:length] for each in columns]
        ).tolist()
        for row, (gap, step, backtracks) in zip(rows, trace + [[None] * 3] * length, strict=False):
            row += [
                number(gap and _saved(gap), ".4f"),
                number(step, ".4f", "†" if backtracks else ""),
            ]
    header = [(run.label, each) for run in runs for each in (gap_name([case]), "step")]
    return Table(
        name,
        f"The first iterates{of_case}: how far each is below the maximum, and the steplength that "
        "led to it.",
        ["Iteration", *header],
        rows,
        "The start is iteration 0. † marks a step that was shortened or rejected.",
    )


def ranking_table(cases: Sequence[Case], found: Ranking, headline: bool) -> Table:
    """Each algorithm's relative cost with its interval, and the others that it is tied with."""
    rows: list[list[Cell]] = []
    places = {label: place for place, label in enumerate(found.costs, 1)}
    for label, cost in found.costs.items():
        own = [each for case in cases if (each := tally([case], label)).runs]
        interval = found.interval(label)
        tied = [
            place
            for other, place in places.items()
            if other != label and interval and found.interval(other) and found.tied(label, other)
        ]
        rows.append(
            [
                label,
                number(places[label], "d"),
                number(len(own) if len(cases) > 1 else None, "d"),
                _percent(fmean(len(each.costs) / each.runs for each in own)),
                *(Number(relative_cost(each), each) for each in (cost, *(interval or ()))),
                *[Number(NOTHING)] * (0 if interval else 2),
                _ranges(tied),
            ]
        )
    bounds = [(f"{LEVEL:.0%} interval", end) for end in ("from", "to")]
    header: list[str | tuple[str, str]] = ["Algorithm", "Place", "Cases", "Success"]
    header += [("Relative", "cost"), *bounds, ("Tied with", "places")]
    note = (
        f"Success is the share of starts from which the algorithm reached {goal(cases)}. Relative "
        "cost is the geometric mean, over starts, of its cost divided by the lowest cost of any "
        f"algorithm from the same start. A run that did not succeed counts as {WORST_RATIO}. "
    )
    if len(cases) > 1:
        note += "Cases weigh equally, and an algorithm is judged on those that it applies to. "
    resampled = "the cases and their starts" if found.resamples_cases else "the starts or samples"
    note += (
        f"The intervals come from resampling {resampled}. Two algorithms are tied unless the "
        f"starts that both ran show the better one to be cheaper, with {LEVEL:.0%} confidence."
    )
    caption = "The ranking by cost, best first, and how sure it is."
    table = Table("ranking", caption, header, rows, note, headline)
    return table.without_empty_columns()


def standings(cases: Sequence[Case]) -> Table:
    """The performance profiles in numbers."""
    by_cost, by_time = (performance_ratios(cases, cost) for cost in (passes, seconds))
    misses = tally(cases).misses
    rows: list[list[Cell]] = []
    for label in ranking(cases):
        own = [each for case in cases if (each := tally([case], label)).runs]
        success = _percent(fmean(len(each.costs) / each.runs for each in own))
        rows.append([label, number(len(own), "d"), success])
        for miss in misses:
            share = fmean(each.misses.get(miss, 0) / each.runs for each in own)
            rows[-1].append(_percent(share) if share else Number("", 0))
        for ratios, weights in (by_cost[label], by_time[label]):
            rows[-1] += [_percent(float(weights @ (ratios <= factor))) for factor in (1, 2, 10)]
    cost, time = ([(of, name) for name in ("least", "≤ 2×", "≤ 10×")] for of in ("Cost", "Time"))
    within = "at the least {} of any algorithm, within 2 times that, and within 10 times that."
    return Table(
        "standings",
        f"How the runs ended. The last columns give the share of starts from which each algorithm "
        f"reached {goal(cases)} {within.format('cost')}",
        ["Algorithm", "Cases", "Success", *(("Missed", e.word) for e in misses), *cost, *time],
        rows,
        f"{cost_meaning(cases)} {miss_meanings(misses)}".strip(),
        times=Times(time, f"The share of starts that were solved {within.format('time')}"),
    )


def _percent(share: float) -> Number:
    """A share is shown as 100% only if it is all, and as 0% only if it is none."""
    share = round(share, 9)
    return Number(f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}", share)


def _ranges(places: Sequence[int]) -> str:
    """Rising numbers, with consecutive ones joined, as in 1, 3–5."""
    groups = itertools.groupby(enumerate(places), key=lambda pair: pair[1] - pair[0])
    runs = [[place for _, place in group] for _, group in groups]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
