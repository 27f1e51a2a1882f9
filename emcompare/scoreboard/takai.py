"""Takai (2020), on incomplete-data Fisher scoring."""

import itertools
from collections.abc import Iterator

import numpy as np

from emcompare.foundation.arrays import Vector
from emcompare.reports.document import (
    NOTHING,
    Cell,
    Figure,
    Number,
    Panel,
    Series,
    Table,
    Text,
    Times,
    number,
)
from emcompare.reports.tables import milliseconds
from emcompare.results.results import Experiment
from emcompare.scoreboard.claims import (
    Cause,
    Claim,
    Exhibit,
    Experiments,
    Pair,
    Printed,
    formatted,
    near,
    numbers,
    paired,
    pattern,
    side_by_side,
)

TITLE = "Takai (2020): incomplete-data Fisher scoring"
EXPERIMENTS = ("apple", "poisson", "t", "ducklings")
NOTATION = (
    "IFS is incomplete-data Fisher scoring, followed by its steplength. AIFS is its accelerated "
    "form. Δ is the gap between the log-likelihood ℓ and its maximum. As in the paper, iteration 1 "
    "is the start."
)


def exhibits(found: Experiments, printed: Printed) -> Iterator[Exhibit]:
    yield _table_1(found["apple"], printed["table_1"])
    yield _figure_1(found["poisson"], printed["poisson"])
    yield _variance(found, printed["variance_distance"])
    yield _table_2(found["t"], printed["table_2"], printed["t_iterates"])
    yield _figure_2(found["ducklings"], printed["ducklings"])
    yield _table_3(found, printed["milliseconds"])


def _trace(results: Experiment, label: str, column: str = "delta_loglik") -> Vector:
    case = results.cases[0]
    return results.column(case, case.run(label), column)


def _iterates(
    results: Experiment, label: str, printed: Printed, rows: int | None = None
) -> tuple[list[Pair], list[Pair]]:
    """An algorithm's two columns of Table 1 or 2: Δ from row 1, and the steplength from row 2."""
    gaps, steps = _trace(results, label)[:rows], _trace(results, label, "steplength")[1:rows]
    form = f".{printed.get('decimals', 4)}f"
    return paired(printed["gaps"], gaps, ".4f"), paired(printed["steps"], steps, form)


def _by_iteration(
    name: str, caption: str, columns: dict[str, tuple[list[Pair], list[Pair]]], note: str
) -> Table:
    header = [f"{label} {part}" for label in columns for part in ("Δ", "step")]
    filled = [each for gaps, steps in columns.values() for each in (gaps, [Pair(), *steps])]
    rows = enumerate(itertools.zip_longest(*filled, fillvalue=Pair()), 1)
    return side_by_side(
        name, caption, ["Iteration", *header], ([number(i, "d"), *row] for i, row in rows), note
    )


def _table_1(results: Experiment, printed: Printed) -> Exhibit:
    claims, columns = [], {}
    for label, theirs in printed.items():
        gaps, steps = _iterates(results, label, theirs)
        claims.append(numbers("apple", f"Table 1, {label}: Δ", gaps, 2e-4))
        if "adjusted_rows" in theirs:
            adjusted = (
                theirs["adjusted_rows"],
                np.flatnonzero(_trace(results, label, "backtracks")) + 1,
            )
            claims.append(numbers("apple", f"Table 1, {label}: steps", steps))
            claims.append(numbers("apple", f"Table 1, {label}: adjusted rows", paired(*adjusted)))
            for row, pair in enumerate(steps, 2):
                printed_as, ours_as = ("{}ᵃ" if row in rows else "{}" for rows in adjusted)
                steps[row - 2] = pair._replace(frames=(printed_as, ours_as))
        columns[label.removeprefix("Takai's ")] = gaps, steps
    second = paired(printed["Takai's EM"]["gaps"][1], _trace(results, "EM")[1], ".4f")
    claims.append(
        numbers("apple", "§5.1, IFS with a unit step is EM: EM's Δ in row 2", second).explained_by(
            Cause.SLIP,
            "The paper's eq. 3 centres Σ at the old mean, whereas EM centres it at the new one. "
            "Eq. 3 as printed is the run called Takai's EM.",
        )
    )
    table = _by_iteration(
        "takai-table-1",
        "Δ at each iteration, and the steplength that led to it.",
        columns,
        "ᵃ The line search shortened this step. Our EM column is the paper's eq. 3, which our "
        "reports call Takai's EM.",
    )
    says = "On the apple crop, EM leads at first, but AIFS converges soonest and EM last."
    return Exhibit("Table 1", "a bivariate normal", says, claims, [table])


def _convergence(name: str, results: Experiment, labels: Printed, last: int) -> Figure:
    series = []
    for label in labels:
        gaps, family = _trace(results, label)[:last], results.cases[0].run(label).algorithm
        series.append(Series(label, np.arange(1.0, len(gaps) + 1), gaps, family))
    caption = f"Our Δ over the first {last} iterations, on a logarithmic scale."
    return Figure(name, caption, [Panel("Iteration", "Δ", series, log_y=True)], columns=1)


def _figure_1(results: Experiment, printed: Printed) -> Exhibit:
    name, case, theirs, last = "poisson", results.cases[0], printed["iterates"], 300
    ours = {label: case.run(label).iterations + 1 for label in theirs}
    counts = {label: paired(theirs[label], ours[label]) for label in theirs}
    result = "§5.2, iterates of {} (from the start with its means swapped)".format
    zigzag = (
        "AIFS as the paper states it zigzags here. The report also runs it with its steplength "
        "scaled by 0.9, which breaks the zigzag."
    )
    late = [_trace(results, label)[:last][-1] for label in theirs]
    claims = [
        numbers(name, "§5.2, the maximum", paired(printed["loglik"], case.best.loglik, ".3f")),
        numbers(name, result("AIFS"), counts["AIFS"], reason=zigzag),
        _on_the_edge(name, result("IFS 2"), theirs["IFS 2"], ours["IFS 2"]),
        numbers(name, result("EM"), counts["EM"]),
        pattern(
            name,
            f"Figure 1, Δ at iteration {last}: AIFS, IFS, EM",
            "rising in that order, and only AIFS has converged",
            formatted(late, ".0e"),
            late == sorted(late) and [each for each in ours if ours[each] <= last] == ["AIFS"],
            "the order is the same, and that only AIFS has stopped. Our AIFS takes "
            f"{ours['AIFS']} iterates.",
        ),
    ]
    says = (
        f"On the London deaths, AIFS converges within the {last} iterations that are plotted, "
        "along an uneven curve. IFS and EM fall smoothly and are still on their way, IFS ahead."
    )
    figure = _convergence("takai-figure-1", results, theirs, last)
    return Exhibit("Figure 1", "a Poisson mixture", says, claims, [figure])


def _on_the_edge(name: str, result: str, printed: int, ours: int) -> Claim:
    why = (
        "With steplength 2, IFS is on the edge of stability, so its count depends on the constant "
        "σ of Armijo's rule. The paper does not give σ."
    )
    return near(name, result, paired(printed, ours), 0.15 * printed, why)


def _variance(found: Experiments, bounds: Printed) -> Exhibit:
    claims = []
    for name, bound in bounds.items():
        case = found[name].cases[0]
        exact, numerical = (np.array(case.errors(e).covariance) for e in ("Louis", "IFS-Variance"))
        holds = np.square(exact - numerical).sum() < bound
        test = (
            "the sum of squared differences is below the printed bound. The paper does not give "
            "the increment of its finite differences."
        )
        shown = f"below {bound:g}", f"{'below' if holds else 'above'} {bound:g}"
        result = "IFS-Variance against the analytic covariance"
        claims.append(pattern(name, result, *shown, holds, test))
    says = "Differentiating the score numerically gives the covariance matrix of both examples."
    return Exhibit("§5.1 and §5.2", "standard errors", says, claims)


def _table_2(results: Experiment, printed: Printed, counts: Printed) -> Exhibit:
    case, claims = results.case("200 samples"), []
    for label, count in counts.items():
        iterates = [run.iterations + 1 for run in case.runs_of(label)]
        low, median, high = np.percentile(iterates, [5, 50, 95], method="nearest")
        claim = pattern(
            "t",
            f"Table 2, iterates of {label} (stand-in)",
            str(count),
            f"{median:g} ({low:g} to {high:g})",
            low <= count <= high,
            "the printed count lies between our 5th and 95th percentiles, over "
            f"{len(iterates)} samples simulated by the paper's recipe.",
        )
        claims.append(claim.explained_by(Cause.DATA))
    rows = max(len(each["gaps"]) for each in printed.values())
    columns = [(label, _iterates(results, label, each, rows)) for label, each in printed.items()]
    caption = f"Δ and the steplength in the first {rows} iterations, on two samples."
    note = (
        "The paper's sample is unpublished. Ours is another from the same distribution, so the "
        "digits differ, and only the counts below get a verdict."
    )
    halves = [
        _by_iteration("takai-table-2-left", caption, dict(columns[:2]), ""),
        _by_iteration("takai-table-2-right", "The table's other columns.", dict(columns[2:]), note),
    ]
    says = "On a simulated sample, AIFS and PX-EM are about equally fast, then IFS, and then EM."
    return Exhibit("Table 2", "a trivariate t", says, claims, halves)


def _figure_2(results: Experiment, printed: Printed) -> Exhibit:
    name, case, theirs, last = "ducklings", results.cases[0], printed["updates"], 50
    ours = {label: case.run(label).iterations for label in theirs}
    result = "§5.4, iterations of {} (here without the start)".format
    aifs, ifs = (_trace(results, label)[1:last] for label in theirs)
    leads = np.flatnonzero(ifs < aifs) + 1
    alpha = list(case.best.estimate.values())
    claims = [
        numbers(name, "§5.4, the maximum", paired(printed["loglik"], case.best.loglik, ".4f")),
        numbers(name, "§5.4, α", paired(printed["alpha"], alpha, ".2f")),
        numbers(name, result("AIFS"), paired(theirs["AIFS"], ours["AIFS"])),
        _on_the_edge(name, result("IFS 2"), theirs["IFS 2"], ours["IFS 2"]),
        pattern(
            name,
            f"Figure 2, over {last} iterations",
            "IFS leads at first, then AIFS",
            f"IFS leads after {formatted(leads)} iterations" if len(leads) else "IFS never leads",
            0 < len(leads) < len(ifs) and leads[-1] == len(leads),
            "IFS leads from the first iteration, and stays behind once AIFS has passed it.",
        ),
    ]
    says = (
        "On the ducklings, IFS is nearer the maximum in the first iterations, and AIFS afterwards. "
        f"Neither has converged by iteration {last}. The paper's legend calls IFS “EMG”."
    )
    figure = _convergence("takai-figure-2", results, theirs, last)
    return Exhibit("Figure 2", "a Dirichlet distribution", says, claims, [figure])


def _table_3(found: Experiments, printed: Printed) -> Exhibit:
    """Times get no verdict and no mark. Our passes are shown too, since a rerun repeats them."""
    methods, parts = ("AIFS", "IFS", "PX-EM", "EM"), ("printed", "ours", "passes")
    examples = ("Normal", "Poisson", "t (stand-in)", "Dirichlet")
    rows = []
    for example, (name, times) in zip(examples, printed.items(), strict=True):
        means: list[Cell] = [Text(example, link=f"{name}/report")]
        deviations: list[Cell] = [""]
        for method in methods:
            label = next((each for each in times if method in each.split()), None)
            if label is None:
                means += [Number(NOTHING)] * len(parts)
                deviations += [""] * len(parts)
                continue
            (mean, deviation), run = times[label], found[name].cases[0].run(label)
            ours = milliseconds(run.seconds)
            means += [number(mean, ".4f"), ours, number(run.evaluations["passes"], "g")]
            spread = run.seconds_sd and 1000 * run.seconds_sd
            deviations.append(Number(f"({deviation:.4f})", deviation))
            deviations += [Number(f"({spread:.2g})", spread) if spread else "", ""]
        rows += [means, deviations]
    table = Table(
        "takai-table-3",
        "The mean time of a run in milliseconds, with its standard deviation below it.",
        ["Example", *itertools.product(methods, parts)],
        rows,
        "The passes over the data are ours. Times get no verdict, because they depend on the "
        "machine, its load and the programming language.",
        times=Times([(method, "ours") for method in methods], "Our times for Takai's Table 3."),
    )
    says = (
        "AIFS costs the most for each iteration. It is the slowest on the normal example, and the "
        "fastest or about level on the other three."
    )
    return Exhibit("Table 3", "times", says, [], [table])
