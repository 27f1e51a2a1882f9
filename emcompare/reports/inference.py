"""What a report says of estimates, standard errors, rates of convergence and goodness of fit."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from emcompare.reports.document import (
    NOTHING,
    Cell,
    Figure,
    Number,
    Panel,
    Series,
    Table,
    Times,
    needs_log_axis,
    number,
)
from emcompare.reports.ranking import labels_in
from emcompare.reports.tables import milliseconds
from emcompare.reports.wording import case_name, counted, gap_name, goal, listed
from emcompare.results.schema import Case, Diagnosis, StandardErrors

_MOST_ROWS = 150
_MOST_EIGENVALUES = 12


def estimates(case: Case, name: str, of_case: str, headline: bool) -> Table:
    missing = case.diagnosis.missing_information if case.diagnosis else {}
    rows: list[list[Cell]] = [
        [
            parameter,
            number(value),
            number(case.truth.get(parameter)),
            *(number(each.values.get(parameter)) for each in case.standard_errors),
            number(missing.get(parameter), ".3f"),
        ]
        for parameter, value in list(case.best.estimate.items())[:_MOST_ROWS]
    ]
    errors = [("SE", each.label) for each in case.standard_errors]
    hidden = len(case.best.estimate) - len(rows)
    caption = (
        f"The parameters at {'the posterior mode' if case.has_prior else goal([case])}{of_case}"
    )
    if any(each.values for each in case.standard_errors):
        caption += ", with each method's standard errors"
    note = (
        "Missing information is the share of a variance that is due to the missing data. "
        * bool(missing)
    )
    return Table(
        name,
        f"{caption}.",
        ["Parameter", "Estimate", "Truth", *errors, "Missing information"],
        rows,
        (note + f"The other {hidden:,} parameters are in summary.json." * bool(hidden)).strip(),
        headline,
    ).without_empty_columns()


def digits(value: float | None) -> Number:
    """A precision as Jamshidian and Jennrich (2000) print it: a negative one is 0.0†."""
    return Number("0.0†", value) if value is not None and value < 0 else number(value, ".1f")


def precision_cell(errors: StandardErrors | None) -> Number:
    if errors is None or errors.pre_estimate is None:
        return digits(errors.pre if errors else None)
    text = f"{digits(errors.pre).text} ({digits(errors.pre_estimate).text})"
    return Number(text, errors.pre, parts=(("estimated", errors.pre_estimate),))


def digits_lost(errors: StandardErrors) -> float | None:
    """The error magnification from the map's Jacobian to the covariance."""
    if errors.jacobian_digits is None or errors.covariance_digits is None:
        return None
    return errors.jacobian_digits - errors.covariance_digits


_PRE = (
    "PRE is the number of correct digits in the least precise variance of any linear combination "
    "of the parameters, judged against the analytic covariance matrix. Its estimate uses only the "
    "asymmetry of the computed matrix. † marks a negative value, which means no correct digits."
)
_DIGITS_LOST = " Digits are lost in going from the Jacobian of the EM map to the covariance matrix."


def error_methods(cases: Sequence[Case], headline: bool) -> Table:
    rows: list[list[Cell]] = [
        [
            case_name(case) if len(cases) > 1 else "",
            each.label,
            digits(each.pre),
            digits(each.pre_estimate),
            number(digits_lost(each), ".1f"),
            number(each.median_increment, ".1g"),
            number(each.passes, "d"),
            milliseconds(each.seconds),
        ]
        for case in cases
        for each in case.standard_errors
    ]
    header = ["Case", "Method", "PRE", "PRE estimate", "Digits lost", "Median increment"]
    caption = "The precision of each method's standard errors, and the passes that they took."
    times = Times(["Time (ms)"], "The time that each method's standard errors took.")
    note = _PRE + _DIGITS_LOST * any(row[4] != Number(NOTHING) for row in rows)
    table = Table("errors", caption, [*header, "Passes", "Time (ms)"], rows, note, headline, times)
    return table.without_empty_columns()


def precision_by_case(cases: Sequence[Case]) -> list[Table]:
    """The layout of Tables 1 to 4 of Jamshidian and Jennrich (2000)."""
    labels = list(dict.fromkeys(each.label for case in cases for each in case.standard_errors))
    precisions: list[list[Cell]] = []
    increments: list[list[Cell]] = []
    for case in cases:
        found = list(map({each.label: each for each in case.standard_errors}.get, labels))
        precisions.append(
            [case_name(case), number(case.em_rate, ".4f"), *map(precision_cell, found)]
        )
        increments.append(
            [
                case_name(case),
                *(number(each.median_increment if each else None, ".1g") for each in found),
            ]
        )
    caption = (
        "The correct digits (PRE) of each method in each case, with estimated PRE in parentheses."
    )
    stepping = "The median relative increment that each method used for its finite differences."
    note = f"λmax is EM's rate of convergence. {_PRE}"
    tables = [
        Table("precision", caption, ["Case", "λmax", *labels], precisions, note, headline=True),
        Table("increments", stepping, ["Case", *labels], increments),
    ]
    return [slim for table in tables if len((slim := table.without_empty_columns()).header) > 1]


def diagnosis_blocks(case: Case, found: Diagnosis, name: str, of_case: str) -> list[str | Table]:
    shown = ", ".join(f"{value:z.4f}" for value in found.eigenvalues[:_MOST_EIGENVALUES])
    more = ", ..." if len(found.eigenvalues) > _MOST_EIGENVALUES else ""
    text = (
        f"The eigenvalues of the Jacobian of the EM map{of_case} are {shown}{more}. The largest "
        "is EM's rate of convergence. By Lange (1995, §3), the best fixed multiple of the EM step "
        f"is {found.optimal_steplength:.4g}."
    )
    rows: list[list[Cell]] = [
        [each.label, number(each.predicted_rate, ".4f"), number(each.observed_rate, ".4f")]
        for each in case.algorithms
        if each.predicted_rate is not None
    ]
    unstable = any((each.predicted_rate or 0) > 1 - 1e-9 for each in case.algorithms)
    table = Table(
        name,
        f"The factor by which {gap_name([case])} shrinks at each iteration{of_case}.",
        ["Algorithm", "Predicted", "Observed"],
        rows,
        "Predictions follow Takai (2020), Theorem 2."
        + " For AIFS, it is an upper bound." * any(e.algorithm == "aifs" for e in case.algorithms)
        + " With a factor of 1 or more, a method converges only by its line search." * unstable,
    )
    return [text, table] if rows else [text]


def fitted_table(cases: Sequence[Case], named: bool, headline: bool) -> Table:
    """Tables with one header, stacked as in Table 2 of Kuroda et al. (2008)."""
    rows: list[list[Cell]] = []
    fits = [(case, case.fitted) for case in cases if case.fitted]
    labels = list(labels_in([case for case, _ in fits]))
    labels = labels if named and len(labels) <= 4 else []
    for case, fitted in fits:
        counts = [
            number(runs[0].iterations if runs else None, "d") for runs in map(case.runs_of, labels)
        ]
        for index, row in enumerate(fitted.rows[:_MOST_ROWS]):
            cells = [each if isinstance(each, str) else number(each, ".4f") for each in row]
            title = case_name(case) if named and not index else ""
            rows.append([title, *cells, *([""] * len(labels) if index else counts)])
    header: list[str | tuple[str, str]] = ["Case", *fits[0][1].header]
    header += [("Iterations", label) for label in labels]
    caption = "The probabilities that the model fits"
    caption += ", and the iterations that each algorithm took." if labels else "."
    hidden = sum(len(fitted.rows) for _, fitted in fits) - len(rows)
    note = f"The other {hidden:,} rows are in summary.json." * bool(hidden)
    return Table("fitted", caption, header, rows, note, headline).without_empty_columns()


def deviances(cases: Sequence[Case], named: bool, headline: bool) -> Table:
    rows: list[list[Cell]] = [
        [
            case_name(case) if named else "",
            number(case.best.loglik, ".6f"),
            number(test.g_squared, ".4f"),
            number(test.df, "d"),
            number(test.usable_p_value, ".3g"),
        ]
        for case in cases
        if (test := case.deviance)
    ]
    caption = "Goodness of fit: the likelihood-ratio statistic G² against the saturated model."
    notes = [
        f"{case_name(case)}: {test.note}" if named else test.note
        for case in cases
        if (test := case.deviance) and test.note
    ]
    header, note = ["Case", "ℓ", "G²", "df", "p"], " ".join(notes)
    return Table("deviance", caption, header, rows, note, headline).without_empty_columns()


def studies_errors(cases: Sequence[Case]) -> bool:
    """Whether standard errors are the subject, and one algorithm serves to find the maximum."""
    return len(labels_in(cases)) == 1 and sum(len(case.standard_errors) for case in cases) > 1


def finding_on_errors(cases: Sequence[Case]) -> list[str]:
    """Which method is the most precise, and then what each costs and which failed."""
    return list(filter(None, [_precision(cases), _passes_taken(cases), _failures(cases)]))


def _by_method(cases: Sequence[Case]) -> dict[str, list[tuple[Case, StandardErrors]]]:
    found = defaultdict(list)
    for case in cases:
        for each in case.standard_errors:
            found[each.label].append((case, each))
    return found


def _precision(cases: Sequence[Case]) -> str:
    """Each method is judged by its worst case: by PRE if that is known, or else by its estimate."""
    methods = _by_method(cases)
    exact = any(each.pre is not None for case in cases for each in case.standard_errors)
    worst, measured = {}, {}
    for label, results in methods.items():
        found = [(e.pre if exact else e.pre_estimate, case_name(case)) for case, e in results]
        if known := [(max(pre, 0), name) for pre, name in found if pre is not None]:
            worst[label], measured[label] = min(known), len(known)
    if not worst:
        return f"The precision of {listed(list(methods))} could not be measured here."
    shown = {label: f"{pre:.1f}" for label, (pre, _) in worst.items()}
    order = sorted(worst, key=lambda label: -worst[label][0])
    best, last = ([e for e in order if shown[e] == shown[end]] for end in (order[0], order[-1]))
    least = f"{'at least' if exact else 'an estimated'} {shown[best[0]]} correct digits"
    where = " in every case" * (len(cases) > 1)
    if any(measured[label] < len(cases) for label in best):
        where = " wherever that could be measured"
    if best == last:
        return f"{listed(best)} gave variances with {least}{where}."
    field = f"the {len(worst)} methods" + " that can be checked" * (len(worst) < len(methods))
    at = f" (in the case {worst[last[0]][1]})" if len(cases) > 1 and len(last) == 1 else ""
    return (
        f"Of {field}, {listed(best)} gave the most precise variances, with {least}"
        f"{where}. {listed(last)} gave the least precise, with as few as {shown[last[0]]}{at}."
    )


def _passes_taken(cases: Sequence[Case]) -> str:
    medians = {
        label: float(np.median(counts))
        for label, results in _by_method(cases).items()
        if (counts := [each.passes for _, each in results if each.values and each.passes])
    }
    if len(set(medians.values())) < 2:
        return ""
    low, high = min(medians.values()), max(medians.values())
    fewest, most = (listed([e for e in medians if medians[e] == end]) for end in (low, high))
    median = "a median of " * (len(cases) > 1)
    return (
        f"{fewest} took the fewest passes over the data ({median}{low:,.0f}), and {most} took the "
        f"most ({high:,.0f})."
    )


def _failures(cases: Sequence[Case]) -> str:
    lacking: dict[str, list[str]] = defaultdict(list)
    for label, results in _by_method(cases).items():
        counts = [sum(map(math.isfinite, each.values.values())) for _, each in results]
        some = sum(0 < n < len(each.values) for n, (_, each) in zip(counts, results, strict=True))
        for count, what in ((counts.count(0), "no"), (some, "only some")):
            if count:
                where = f" in {counted(count, 'case')}" if len(cases) > 1 else ""
                lacking[f"gave {what} standard errors{where}"].append(label)
    told = "; ".join(f"{listed(labels)} {what}" for what, labels in lacking.items())
    return f"{told}." if told else "No method failed." * (len(_by_method(cases)) > 1)


def error_sweep(cases: Sequence[Case], key: str) -> list[Figure]:
    """Standard errors along a sweep: Figures 1 to 4 of Jamshidian and Jennrich (2000)."""
    cases = sorted(cases, key=lambda case: case.varied[key])
    x = np.array([case.varied[key] for case in cases], dtype=float)
    log_x = needs_log_axis(x)

    def panel(
        y_label: str, read: Callable[[StandardErrors], float | None], *guides: Series
    ) -> Panel:
        series = []
        for each in cases[0].standard_errors:
            y = np.array([read(case.errors(each.label)) for case in cases], dtype=float)
            series += [Series(each.label, x, y, each.method)] if np.isfinite(y).any() else []
        return Panel(key.rpartition(".")[2], y_label, series and [*guides, *series], log_x=log_x)

    rates = np.array([case.em_rate or math.nan for case in cases])
    theory = Series("−log₁₀(1/λmax − 1)", x, -np.log10(1 / rates - 1))
    variance = panel("Variance", lambda each: next(iter(each.values.values()), math.nan) ** 2)
    figures = [
        *_maps(cases),
        Figure(
            "precision",
            "The estimated variance of the first parameter, and its correct digits (PRE).",
            [variance, panel("PRE (digits)", lambda each: each.pre)],
        ),
        Figure(
            "magnification",
            "Error magnification: the digits lost between EM's Jacobian and the covariance.",
            [panel("Digits lost", digits_lost, theory)],
        ),
        Figure(
            "jacobian",
            "The correct digits in the Jacobian of the EM map. Forward differences become more "
            "precise as EM slows down.",
            [panel("Digits", lambda each: each.jacobian_digits)],
        ),
    ]
    return [each for each in figures if all(panel.series for panel in each.panels)]


def _maps(cases: Sequence[Case]) -> list[Figure]:
    series = [
        Series(case.name, curve[:, 0], curve[:, 1], "em")
        for case in (cases[0], cases[3 * len(cases) // 4], cases[-1])
        if case.diagnosis and (curve := np.array(case.diagnosis.map_curve or [])).size
    ]
    if not series:
        return []
    diagonal = Series("M(θ) = θ", series[0].x, series[0].x)
    caption = "The EM map M. The slower EM is, the closer the map lies to the diagonal."
    return [Figure("maps", caption, [Panel("θ", "M(θ)", [diagonal, *series])])]
