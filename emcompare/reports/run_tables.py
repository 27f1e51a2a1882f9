"""Tables of the runs in each case."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from emcompare.reports.costs import (
    Cost,
    Tally,
    iterations,
    labels_in,
    passes,
    ranking,
    tally,
)
from emcompare.reports.document import NOTHING, Cell, Number, Table, Times, number
from emcompare.reports.wording import (
    case_name,
    cost_meaning,
    gap_name,
    goal,
    miss_meanings,
    objective_name,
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
