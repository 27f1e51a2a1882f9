"""Tables of how the algorithms fared."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from emcompare.reports.costs import COSTS, labels_in, median_cost, performance_ratios, ranking
from emcompare.reports.document import NOTHING, Cell, Number, Table, number
from emcompare.results.results import Experiment
from emcompare.results.schema import Case, Outcome, Run

_MOST_ITERATES = 25
_MOST_CASE_COLUMNS = 6


def case_name(case: Case) -> str:
    return f"{case.name} (stand-in)" if case.stand_in else case.name


def objective_name(cases: Sequence[Case]) -> str:
    return "log-posterior" if any(case.has_prior for case in cases) else "ℓ"


def gap_name(cases: Sequence[Case]) -> str:
    return "Δ log-posterior" if any(case.has_prior for case in cases) else "Δℓ"


def milliseconds(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def timing(run: Run) -> Number:
    """The mean time in milliseconds, with its standard deviation if the run was repeated."""
    spread = "" if run.seconds_sd is None else f" ({1000 * run.seconds_sd:.2g})"
    return Number(milliseconds(1000 * run.seconds) + spread, 1000 * run.seconds)


def single_runs(cases: Sequence[Case], named: bool, headline: bool) -> Table:
    """A row for each run."""
    rows: list[list[Cell]] = []
    for case in cases:
        for run in case.runs:
            missed = run.status == "converged" and not run.succeeded
            counts = [COSTS[name](run) for name in ("iterations", "passes", "map calls", "ℓ calls")]
            rows.append(
                [
                    case_name(case) if named else "",
                    run.label,
                    run.outcome.value if missed else run.status,
                    *(number(count, "d") for count in counts),
                    number(run.objective, ".6f"),
                    number(run.delta_loglik, ".1e"),
                    timing(run),
                    number(run.repeats if run.repeats > 1 else None, "d"),
                ]
            )
    header = ["Case", "Algorithm", "Status", "Iterations", "Passes", "Maps", "ℓ calls"]
    header += [objective_name(cases), gap_name(cases), "Time (ms)", "Repeats"]
    timed = any(run.repeats > 1 for case in cases for run in case.runs)
    note = "Times are means, with standard deviations in parentheses." if timed else ""
    return Table("runs", "Runs.", header, rows, note, headline).without_empty_columns()


def repeated_runs(case: Case, name: str, of_case: str, headline: bool) -> Table:
    """A row for each algorithm, over its starts and replicates."""
    rows: list[list[Cell]] = []
    for contender in case.algorithms:
        runs = case.runs_of(contender.label)
        good = [run for run in runs if run.succeeded]
        others = Counter(run.outcome for run in runs if not run.succeeded)
        rows.append(
            [
                contender.label,
                Number(f"{len(good)}/{len(runs)}", len(good) / len(runs)),
                *(_spread([cost(run) for run in good], kind) for kind, cost in COSTS.items()),
                ", ".join(f"{count} {_BRIEFLY[each]}" for each, count in others.items()),
            ]
        )
    header = ["Algorithm", "Success", "Iterations", "Passes", "Maps", "ℓ calls", "Time (ms)"]
    caption = f"Runs that reached the best maximum{of_case}, and their median cost with quartiles."
    return Table(name, caption, [*header, "Otherwise"], rows, "", headline).without_empty_columns()


_BRIEFLY = {
    Outcome.STATIONARY: "elsewhere",
    Outcome.SHORT: "short",
    Outcome.BUDGET: "budget",
    Outcome.FAILURE: "failed",
}


def _spread(values: list[float], name: str) -> Number:
    if not values:
        return Number(NOTHING)
    low, median, high = np.percentile(values, [25, 50, 75]).tolist()
    show = milliseconds if name == "time" else "{:.0f}".format
    return Number(show(median) + (f" ({show(low)}–{show(high)})" if high > low else ""), median)


def cost_by_case(cases: Sequence[Case], name: str, headline: bool) -> Table:
    """Cases against algorithms. Many algorithms go down the side, with the cases numbered."""
    labels = list(labels_in(cases))
    cells: list[list[Cell]] = []
    for case in cases:
        cells.append([])
        for runs in map(case.runs_of, labels):
            cost = median_cost(runs, COSTS[name]) if runs else math.nan
            cells[-1].append(Number("∞") if cost == math.inf else number(cost, ".0f"))
    missed = any(Number("∞") in row for row in cells)
    repeated = any(case.repeated for case in cases)
    caption = f"{'Median ' + name if repeated else name.capitalize()} to the best maximum."
    note = "∞ marks a miss (in at least half the runs)." if missed else ""
    if len(labels) <= _MOST_CASE_COLUMNS:
        rows = [[case_name(case), *row] for case, row in zip(cases, cells, strict=True)]
        return Table(f"{name}-by-case", caption, ["Case", *labels], rows, note, headline)
    order = [labels.index(label) for label in ranking(cases)]
    rows = [[labels[j], *(row[j] for row in cells)] for j in order]
    key = "; ".join(f"{j}, {case_name(case)}" for j, case in enumerate(cases, 1))
    header = ["Algorithm", *(str(j) for j in range(1, len(cases) + 1))]
    note = f"Cases: {key}. {note} A dash marks an algorithm that does not apply."
    return Table(f"{name}-by-case", caption, header, rows, note, headline)


def standings(cases: Sequence[Case], headline: bool) -> Table:
    """The performance profiles in numbers."""
    passes, times = (performance_ratios(cases, COSTS[name]) for name in ("passes", "time"))
    rows: list[list[Cell]] = []
    for label in ranking(cases):
        rows.append([label, number(sum(bool(case.runs_of(label)) for case in cases), "d")])
        shares = [passes[label][1] @ np.isfinite(passes[label][0])]
        for ratios, weights in (passes[label], times[label]):
            shares += [weights @ (ratios <= factor) for factor in (1, 2, 10)]
        rows[-1] += [number(round(float(share), 9), ".0%") for share in shares]
    within = [(cost, name) for cost in ("Passes", "Time") for name in ("least", "≤ 2×", "≤ 10×")]
    return Table(
        "standings",
        "The share of starts from which each algorithm reached the best maximum, and did so at "
        "the least cost of any, or within 2 or 10 times that.",
        ["Algorithm", "Cases", "Success", *within],
        rows,
        "Every case weighs the same. An algorithm is judged on the cases that it applies to.",
        headline,
    )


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
            row += [number(gap, ".4f"), number(step, ".4f", "†" if backtracks else "")]
    header = [(run.label, each) for run in runs for each in (gap_name([case]), "step")]
    return Table(
        name,
        f"Distance from the maximum, and the steplength that led there{of_case}.",
        ["Iteration", *header],
        rows,
        "The start is iteration 0. † marks a step that was shortened or rejected.",
    )
