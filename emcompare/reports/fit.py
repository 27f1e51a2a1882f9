"""A fit, as the terminal shows it."""

import itertools
import math

from emcompare.reports.document import Cell, Number, Table, number
from emcompare.reports.text import terminal_table, wrapped
from emcompare.results.fit import FitRecord, Parameter

_MOST_ROWS = 500


def fit_text(fit: FitRecord) -> str:
    parts = [wrapped(f"The {fit.model} model, on {fit.dataset}")]
    if fit.parameters:
        shown = itertools.islice(fit.parameters.items(), _MOST_ROWS)
        rows: list[list[Cell]] = [[name, *_cells(each)] for name, each in shown]
        bounds = [f"{100 * (1 + sign * fit.level) / 2:g}%" for sign in (-1, 1)]
        table = Table("fit", "", ["Parameter", "Estimate", "Std. error", *bounds, "Scale"], rows)
        parts.append(terminal_table(table.without_empty_columns(), most_rows=len(rows)))
    lines = []
    if len(fit.parameters) > _MOST_ROWS:
        lines.append(f"These are {_MOST_ROWS} of {len(fit.parameters):,}; --json gives them all.")
    if fit.error_method:
        lines.append("Each interval is Wald's, formed on the scale shown.")
    if math.isfinite(fit.loglik):
        lines.append(f"ℓ = {fit.loglik:.6f}   AIC = {fit.aic:.3f}   BIC = {fit.bic:.3f}")
    if test := fit.deviance:
        lines.append(f"G² = {test.g_squared:.4f} on {test.df} df, p = {test.p_value:.3g}")
    lines.append(
        f"Rows read: {fit.rows}. Cases used: {fit.observations:.10g}. "
        f"Free parameters: {fit.dimension}."
    )
    if fit.converged:
        found = f"{fit.starts_at_best} of {fit.starts} starts led here"
        lines.append(
            f"Fitted by {fit.algorithm} in {fit.iterations} iteration{'s' * (fit.iterations != 1)}"
            + (f"; {found}." if fit.starts > 1 else ".")
            + (f" Standard errors by {fit.error_method}." if fit.error_method else "")
        )
    else:
        lines.append(f"{fit.algorithm} did not reach a maximum.")
    warnings = [wrapped(f"Warning: {each}") for each in fit.warnings]
    return "\n\n".join(filter(None, [*parts, "\n".join(map(wrapped, lines)), "\n".join(warnings)]))


def _cells(parameter: Parameter) -> list[Cell]:
    """Each number goes as far as the third digit of the standard error, and has at least three."""
    error = parameter.standard_error
    if not 0 < error < math.inf:
        estimate = parameter.estimate
        shown = number(estimate, ".0f") if estimate in (0, 1) else _to_place(estimate, math.inf, 6)
        if error == 0:
            return [shown, Number("0"), number(None), number(None), "fixed"]
        return [shown, *[number(None)] * 3, ""]
    place = math.floor(math.log10(error)) - 2
    numbers = parameter.estimate, error, parameter.lower, parameter.upper
    return [*(_to_place(each, place, 3) for each in numbers), parameter.scale]


def _to_place(value: float, place: float, fewest: int) -> Number:
    if not math.isfinite(value):
        return Number(str(value)) if math.isinf(value) else number(None)
    size = math.floor(math.log10(abs(value))) if value else 0
    digits = int(min(max(size - place + 1, fewest), 16))
    plain = -5 <= size < max(digits, 7)
    return number(value, f".{max(digits - size - 1, 0)}f" if plain else f".{digits - 1}e")
