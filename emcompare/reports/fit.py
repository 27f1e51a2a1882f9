"""A fit, as the terminal shows it."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from typing import Any

from emcompare.reports.document import Cell, Number, Table, number
from emcompare.reports.text import terminal_table, wrapped
from emcompare.results.fit import FitRecord, Parameter
from emcompare.results.schema import Fitted

_MOST_ROWS = 120
"""A longer table is shortened. It is a judgement: two or three screens."""
_DIGITS = 6
"""How many digits to show of a number that has no standard error."""
_MEMBER = re.compile(r"\[.*|\d+$", re.DOTALL)
"""What tells the members of a family apart, as in `mean[2]` or `beta2`."""


def fit_text(fit: FitRecord) -> str:
    """The choice among any candidates, the estimates, the measures of fit, and the warnings."""
    parts = [wrapped(f"The {fit.model} model, on {fit.dataset}")]
    if fit.candidates:
        parts.append(_candidates(fit.candidates))
    if fit.fitted_table:
        parts.append(_fitted_table(fit.fitted_table))
    elif fit.parameters:
        parts.append(_parameter_table(fit))
    parts.append("\n".join(map(wrapped, _summary_lines(fit))))
    parts.append("\n".join(wrapped(f"Warning: {each}") for each in fit.warnings))
    return "\n\n".join(filter(None, parts))


def _candidates(candidates: list[dict[str, Any]]) -> str:
    option = "factors" if "factors" in candidates[0] else "components"
    rows: list[list[Cell]] = [
        [
            number(row[option], "d"),
            number(row["loglik"], ".3f"),
            number(row["dimension"], "d"),
            number(row["aic"], ".3f"),
            number(row["bic"], ".3f"),
            "chosen" if row["chosen"] else "see below" if row["note"] else "",
        ]
        for row in candidates
    ]
    header = [option.capitalize(), "ℓ", "Parameters", "AIC", "BIC", ""]
    caption = f"The number of {option} was chosen by BIC. Lower is better."
    # The warnings cover the chosen row. Rows with the same note share one line.
    numbers_by_note: dict[str, list[str]] = {}
    for row in candidates:
        if row["note"] and not row["chosen"]:
            numbers_by_note.setdefault(row["note"], []).append(str(row[option]))
    notes = [wrapped(f"With {', '.join(each)}: {note}") for note, each in numbers_by_note.items()]
    table = terminal_table(Table("candidates", caption, header, rows), most_rows=len(rows))
    return "\n".join([table, *notes])


def _fitted_table(fitted: Fitted) -> str:
    """The support of a nonparametric estimate. Its numbers are all probabilities."""
    rows: list[list[Cell]] = [
        [cell if isinstance(cell, str) else number(cell, f".{_DIGITS}f") for cell in row]
        for row in fitted.rows
    ]
    note = "Every weight, including those of zero, is in --json or `to_frame()`."
    if len(rows) > _MOST_ROWS:
        places = [j * (len(rows) - 1) // (_MOST_ROWS - 1) for j in range(_MOST_ROWS)]
        note = (
            f"These are {_MOST_ROWS} of {len(rows):,} rows, evenly spaced. For all of them, use "
            "--json, or `fitted_table` in Python."
        )
        rows = [rows[j] for j in places]
    return terminal_table(Table("fitted", "", fitted.header, rows, note), most_rows=len(rows))


def _parameter_table(fit: FitRecord) -> str:
    """A long table shows the first members of every family, such as `mean[...]`."""
    families = {name: _MEMBER.sub("", name) for name in fit.parameters}
    sizes, seen = Counter(families.values()), Counter[str]()
    most = _rows_for_each_family(list(sizes.values()))
    rows: list[list[Cell]] = []
    for name, family in families.items():
        seen[family] += 1
        if seen[family] <= most:
            rows.append([name, *_cells(fit.parameters[name])])
        elif seen[family] == most + 1:
            rows.append([f"... {sizes[family] - most:,} more", *[""] * 5])
    shown = sum(min(size, most) for size in sizes.values())
    note = (
        f"These are {shown:,} of the {len(families):,} parameters. For all of them, use --json, or "
        "`to_frame()` in Python."
    )
    ends = [f"{100 * (1 + sign * fit.level) / 2:g}%" for sign in (-1, 1)]
    header = ["Parameter", "Estimate", "Std. error", *ends, "Scale"]
    table = Table("fit", "", header, rows, note if shown < len(families) else "")
    return terminal_table(table.without_empty_columns(), most_rows=len(rows))


def _rows_for_each_family(sizes: list[int]) -> int:
    """The largest limit on a family's rows that keeps the table short. It is at least one."""
    limits = range(1, max(sizes) + 1)
    return max(1, bisect_right(limits, _MOST_ROWS, key=lambda n: sum(min(s, n) for s in sizes)))


def _summary_lines(fit: FitRecord) -> Iterator[str]:
    if fit.error_method:
        yield "Each interval is Wald's, formed on the scale shown."
    if math.isfinite(fit.loglik):
        yield f"ℓ = {fit.loglik:.6f}   AIC = {fit.aic:.3f}   BIC = {fit.bic:.3f}"
    if test := fit.deviance:
        p = test.usable_p_value
        p_value = "" if p is None else f", p = {p:.3g}" if p else ", p < 1e-300"
        yield f"G² = {test.g_squared:.4f} on {test.df} df{p_value}"
    groups = f"{fit.group_noun.capitalize()}: {fit.groups}. " if fit.group_noun else ""
    yield (
        f"Rows read: {fit.rows}. {groups}Cases used: {fit.observations:.10g}. "
        f"Free parameters: {fit.dimension}."
    )
    if not fit.converged:
        yield f"{fit.algorithm} did not reach a maximum."
        return
    iterations = f"{fit.iterations} iteration{'s' * (fit.iterations != 1)}"
    starts = f"; {fit.starts_at_best} of {fit.starts} starts led here" if fit.starts > 1 else ""
    errors = f" Standard errors by {fit.error_method}." if fit.error_method else ""
    yield f"Fitted by {fit.algorithm} in {iterations}{starts}.{errors}"


def _cells(parameter: Parameter) -> list[Cell]:
    """Each number goes as far as the third digit of the standard error, and has at least three."""
    error = parameter.standard_error
    if error == 0:
        return [_without_error(parameter), Number("0"), number(None), number(None), "fixed"]
    if not math.isfinite(error):
        return [_without_error(parameter), *[number(None)] * 3, ""]
    place = math.floor(math.log10(error)) - 2
    numbers = parameter.estimate, error, parameter.lower, parameter.upper
    remote = 1000 * (abs(parameter.estimate) + error)  # On the log scale, an end may lie this far.
    cells = [_to_place(each, place if abs(each) < remote else math.inf, 3) for each in numbers]
    return [*cells, parameter.scale]


def _without_error(parameter: Parameter) -> Number:
    estimate = parameter.estimate
    if estimate in (0, 1):
        return number(estimate, ".0f")
    if parameter.scale == "logit":  # A probability that is on its way to zero is shown as zero.
        return number(estimate, f".{_DIGITS}f")
    return _to_place(estimate, math.inf, _DIGITS)


def _to_place(value: float, place: float, fewest: int) -> Number:
    """Round to the digit for 10^`place`, but keep at least the `fewest` significant digits."""
    if not math.isfinite(value):
        return Number(str(value)) if math.isinf(value) else number(None)
    size = math.floor(math.log10(abs(value))) if value else 0
    digits = int(min(max(size - place + 1, fewest), 16))
    no_exponent = -5 <= size < max(digits, 7)
    return number(value, f".{max(digits - size - 1, 0)}f" if no_exponent else f".{digits - 1}e")
