"""Takai (2020), on incomplete-data Fisher scoring."""

from collections.abc import Iterator

import numpy as np

from emcompare.reports.document import Cell, Number, Table, number
from emcompare.reports.tables import timing
from emcompare.results.results import Experiment
from emcompare.scoreboard.claims import (
    Cause,
    Claim,
    Experiments,
    Printed,
    listed,
    near,
    numbers,
    pattern,
)

TITLE = "Takai (2020): incomplete-data Fisher scoring"
EXPERIMENTS = ("apple", "poisson", "t", "ducklings")

_SHOWN = 300
"""The iterates in Figure 1."""


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    yield from _table_1(found["apple"], printed["table_1"])
    for name, bound in printed["variance_distance"].items():
        case = found[name].cases[0]
        exact, numerical = (np.array(case.errors(e).covariance) for e in ("Louis", "IFS-Variance"))
        distance = float(np.square(exact - numerical).sum())
        test = (
            "the sum of squared differences is below the printed bound. The paper does not give "
            "the increment of its finite differences."
        )
        shown = f"< {bound:g}", f"{distance:.0e}"
        yield pattern(
            name, "IFS-Variance against the analytic covariance", *shown, distance < bound, test
        )
    yield from _poisson(found["poisson"], printed["poisson"])
    yield from _table_2(found["t"], printed["t_iterates"])
    yield from _ducklings(found["ducklings"], printed["ducklings"])


def exhibits(found: Experiments, printed: Printed) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for name, times in printed["milliseconds"].items():
        case = found[name].cases[0]
        for label, (mean, deviation) in times.items():
            run, theirs = case.run(label), Number(f"{mean:.4f} ({deviation:.4f})", mean)
            ratios = mean / times["AIFS"][0], run.seconds / case.run("AIFS").seconds
            rows.append([name, label, theirs, timing(run), *(number(r, ".2f") for r in ratios)])
    groups, sides = ("Milliseconds", "Relative to AIFS"), ("printed", "ours")
    yield Table(
        "takai-table-3",
        "Takai's Table 3: the mean time of a run, with its standard deviation.",
        ["Example", "Algorithm", *((group, side) for group in groups for side in sides)],
        rows,
        "Times get no verdict, because they depend on the machine, its load and the programming "
        "language. The t sample is a stand-in.",
    )


def _table_1(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case = results.cases[0]
    for label, column in printed.items():
        gaps, steps, backtracks = (
            results.column(case, case.run(label), name).tolist()
            for name in ("delta_loglik", "steplength", "backtracks")
        )
        why = "Row 8 of the paper has 0.0000 where we get 0.00013." if label == "AIFS" else ""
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
        "§5.1, IFS with a unit step is EM: EM's Δ in row 2",
        printed["Takai's EM"]["gaps"][1],
        results.column(case, case.run("EM"), "delta_loglik")[1],
        ".4f",
    ).explained_by(
        Cause.SLIP,
        "The paper's eq. 3 centres Σ at the old mean, whereas EM centres it at the new one. "
        "Eq. 3 as printed is the run called Takai's EM.",
    )


def _poisson(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case = results.cases[0]
    yield numbers("poisson", "§5.2, the maximum", printed["loglik"], case.best.loglik, ".3f")
    theirs = printed["iterates"]
    ours = {label: case.run(label).iterations + 1 for label in theirs}
    result = "§5.2, iterates of {} (from the start with its means swapped)".format
    zigzag = (
        "AIFS as the paper states it zigzags here. With its steplength scaled by 0.9 it takes "
        f"{case.run('AIFS relaxed').iterations + 1}, a count that rounding error moves widely."
    )
    yield numbers("poisson", result("AIFS"), theirs["AIFS"], ours["AIFS"], "g", reason=zigzag)
    yield _on_the_edge("poisson", result("IFS 2"), theirs["IFS 2"], ours["IFS 2"])
    yield numbers("poisson", result("EM"), theirs["EM"], ours["EM"], "g")
    gaps = [results.column(case, case.run(label), "delta_loglik") for label in theirs]
    late = [each[min(_SHOWN, len(each)) - 1] for each in gaps]
    yield pattern(
        "poisson",
        f"Figure 1, Δ at iteration {_SHOWN}: AIFS, IFS, EM",
        "rising in that order, and only AIFS has converged",
        listed(late, ".1e"),
        late == sorted(late) and [each for each in ours if ours[each] <= _SHOWN] == ["AIFS"],
        "the order is the same, and that only AIFS has stopped. Our AIFS takes "
        f"{ours['AIFS']} iterates.",
    )


def _on_the_edge(name: str, result: str, printed: int, ours: int) -> Claim:
    why = (
        "With steplength 2, IFS is on the edge of stability, so its count depends on the constant "
        "σ of Armijo's rule. The paper does not give σ."
    )
    return near(name, result, printed, ours, "g", 0.15 * printed, why)


def _table_2(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case = results.case("200 samples")
    for label, count in printed.items():
        iterates = [run.iterations + 1 for run in case.runs_of(label)]
        low, median, high = np.percentile(iterates, [5, 50, 95], method="nearest")
        yield pattern(
            "t",
            f"Table 2, iterates of {label} (stand-in)",
            str(count),
            f"{median:g} ({low:g} to {high:g})",
            low <= count <= high,
            "the printed count lies between our 5th and 95th percentiles, over "
            f"{len(iterates)} samples simulated by the paper's recipe.",
        ).explained_by(Cause.DATA)


def _ducklings(results: Experiment, printed: Printed) -> Iterator[Claim]:
    case, name = results.cases[0], "ducklings"
    yield numbers(name, "§5.4, the maximum", printed["loglik"], case.best.loglik, ".4f")
    yield numbers(name, "§5.4, α", printed["alpha"], list(case.best.estimate.values()), ".2f")
    theirs = printed["updates"]
    ours = {label: case.run(label).iterations for label in theirs}
    result = "§5.4, iterations of {} (here without the start)".format
    yield numbers(name, result("AIFS"), theirs["AIFS"], ours["AIFS"], "g")
    yield _on_the_edge(name, result("IFS 2"), theirs["IFS 2"], ours["IFS 2"])
    aifs, ifs = (results.column(case, case.run(each), "delta_loglik")[1:50] for each in theirs)
    leads = np.flatnonzero(ifs < aifs) + 1
    yield pattern(
        name,
        "Figure 2, over 50 iterations",
        "IFS leads at first, then AIFS",
        f"IFS leads after {listed(leads.tolist())} iterations" if len(leads) else "IFS never leads",
        0 < len(leads) < len(ifs) and leads[-1] == len(leads),
        "IFS leads from the first iteration, and stays behind once AIFS has passed it.",
    )
