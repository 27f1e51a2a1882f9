"""A fit, as the terminal shows it."""

import math

from emcompare.reports.document import Cell, Table, number
from emcompare.reports.text import terminal_table, wrapped
from emcompare.results.fit import FitRecord


def fit_text(fit: FitRecord) -> str:
    parts = [wrapped(f"The {fit.model} model, on {fit.dataset}")]
    if fit.parameters:
        rows: list[list[Cell]] = [
            [name, *map(number, dict(each).values())] for name, each in fit.parameters.items()
        ]
        bounds = [f"{100 * (1 + sign * fit.level) / 2:g}%" for sign in (-1, 1)]
        table = Table("fit", "", ["Parameter", "Estimate", "Std. error", *bounds], rows)
        parts.append(terminal_table(table.without_empty_columns(), most_rows=len(rows)))
    lines = []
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
            f"Fitted by {fit.algorithm} in {fit.iterations} iterations"
            + (f"; {found}." if fit.starts > 1 else ".")
            + (f" Standard errors by {fit.error_method}." if fit.error_method else "")
        )
    else:
        lines.append(f"{fit.algorithm} did not reach a maximum.")
    warnings = [wrapped(f"Warning: {each}") for each in fit.warnings]
    return "\n\n".join(filter(None, [*parts, "\n".join(lines), "\n".join(warnings)]))
