"""Takai (2020), on incomplete-data Fisher scoring."""

from collections.abc import Iterator

import numpy as np

from emcompare.reports.document import Cell, Number, Table, number
from emcompare.reports.run_tables import timing
from emcompare.results.results import Experiment
from emcompare.scoreboard.claims import Claim, Experiments, Printed, listed, numbers, pattern

TITLE = "Takai (2020): incomplete-data Fisher scoring"
EXPERIMENTS = ("apple", "poisson", "t", "ducklings")

_EDGE = "With q = 2, IFS is on the edge of stability: rounding and the unprinted σ set its count."


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    yield from _table_1(found["apple"], printed["table_1"])
    for name, bound in printed["variance_distance"].items():
        case = found[name].cases[0]
        exact, numerical = (np.array(case.errors(e).covariance) for e in ("Louis", "IFS-Variance"))
        distance = float(np.square(exact - numerical).sum())
        test = "the sum of squares is below the printed bound. The paper's increment is unprinted."
        shown = f"< {bound:g}", f"{distance:.0e}"
        yield pattern(
            name, "IFS-Variance against the analytic covariance", *shown, distance < bound, test
        )
    yield from _poisson(found["poisson"], printed["poisson"])
    yield from _table_2(found["t"], printed["t_iterates"])
    yield from _ducklings(found["ducklings"], printed["ducklings"])
    for name, times in printed["milliseconds"].items():
        ours = {label: found[name].cases[0].run(label).seconds for label in times}
        theirs = {label: mean for label, (mean, _) in times.items()}
        quickest = min(theirs, key=theirs.__getitem__)
        ratios = (
            listed([t / each["AIFS"] for t in each.values()], ".2f") for each in (theirs, ours)
        )
        yield pattern(
            name,
            f"Table 3, times relative to AIFS: {', '.join(times)}",
            next(ratios),
            next(ratios),
            ours[quickest] <= 1.25 * min(ours.values()),
            f"{quickest}, the quickest in the paper, is within 25% of the quickest here. Times "
            "follow the counts above, and the cost of a step in each language.",
        )


def exhibits(found: Experiments, printed: Printed) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for name, times in printed["milliseconds"].items():
        for label, (mean, deviation) in times.items():
            run = found[name].cases[0].run(label)
            theirs = Number(f"{mean:.4f} ({deviation:.4f})", mean)
            rows.append([name, label, theirs, timing(run), number(run.repeats, "d")])
    yield Table(
        "takai-table-3",
        "Takai's Table 3: the mean time of a solve in milliseconds, and its standard deviation.",
        ["Example", "Algorithm", "Printed", "Ours", "Repeats"],
        rows,
        "The machines and languages differ, so compare ratios. The t sample is a stand-in.",
    )


def _table_1(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case = results.cases[0]
    for label, column in printed.items():
        gaps, steps, backtracks = (
            results.column(case, case.run(label), name).tolist()
            for name in ("delta_loglik", "steplength", "backtracks")
        )
        why = "Row 8 prints 0.00013 as 0.0000." if label == "AIFS" else ""
        yield numbers("apple", f"Table 1, {label}: Δ", column["gaps"], gaps, ".4f", 2e-4, why)
        if "steps" in column:
            form = f".{column['decimals']}f"
            yield numbers("apple", f"Table 1, {label}: steps", column["steps"], steps[1:], form)
            rows = (np.flatnonzero(backtracks) + 1).tolist()
            yield numbers(
                "apple", f"Table 1, {label}: adjusted rows", column["adjusted_rows"], rows, "g"
            )
    yield numbers(
        "apple",
        "Table 1, the EM column as textbook EM: Δ in row 2",
        printed["Takai's EM"]["gaps"][1],
        results.column(case, case.run("EM"), "delta_loglik")[1],
        ".4f",
        reason="Eq. 3 centres Σ at the old mean, and textbook EM at the new one.",
    )


def _poisson(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case = results.cases[0]
    yield numbers("poisson", "§5.2, the maximum", printed["loglik"], case.best.loglik, ".3f")
    reasons = {
        "AIFS": "As stated, AIFS zigzags here. With its steplength scaled by 0.9 it takes "
        f"{case.run('AIFS relaxed').iterations + 1}.",
        "IFS 2": _EDGE,
        "EM": "",
    }
    for label, count in printed["iterates"].items():
        ours, band = case.run(label).iterations + 1, 0.15 * count * (label == "IFS 2")
        result = f"§5.2, iterates of {label} (from the start with its means swapped)"
        yield numbers("poisson", result, count, ours, "g", band, reasons[label])
    gaps = [results.column(case, case.run(label), "delta_loglik") for label in printed["iterates"]]
    late = [each[min(300, len(each) - 1)] for each in gaps]
    yield pattern(
        "poisson",
        "Figure 1, Δ at iteration 300: AIFS, IFS, EM",
        "rising in that order",
        listed(late, ".1e"),
        late == sorted(late),
        "the order is the same.",
    )


def _table_2(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case = results.case("200 samples")
    for label, count in printed.items():
        iterates = [run.iterations + 1 for run in case.runs_of(label)]
        low, median, high = np.percentile(iterates, [5, 50, 95], method="nearest")
        yield pattern(
            "t",
            f"Table 2, iterates of {label}",
            str(count),
            f"{median:g} ({low:g} to {high:g})",
            low <= count <= high,
            f"it lies between the 5th and 95th percentiles of {len(iterates)} stand-in samples.",
        )


def _ducklings(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case, name = results.cases[0], "ducklings"
    yield numbers(name, "§5.4, the maximum", printed["loglik"], case.best.loglik, ".4f")
    yield numbers(name, "§5.4, α", printed["alpha"], list(case.best.estimate.values()), ".2f")
    for label, count in printed["updates"].items():
        band, reason = (0.15 * count, _EDGE) if label == "IFS 2" else (0, "")
        ours = case.run(label).iterations
        yield numbers(name, f"§5.4, updates of {label}", count, ours, "g", band, reason)
    aifs, ifs = (results.column(case, case.run(e), "delta_loglik")[:50] for e in printed["updates"])
    leads = np.flatnonzero(ifs < aifs)
    yield pattern(
        name,
        "Figure 2, over 50 iterations",
        "IFS leads at first, then AIFS",
        f"IFS last leads at iteration {leads[-1]}" if len(leads) else "IFS never leads",
        len(leads) > 0 and aifs[-1] < ifs[-1],
        "IFS is ahead at some iteration, and behind at the last.",
    )
