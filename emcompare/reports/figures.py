"""The figures of a report, as data."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from emcompare.reports.costs import (
    Cost,
    labels_in,
    passes,
    performance_ratios,
    ranking,
    seconds,
    tally,
)
from emcompare.reports.document import Figure, HeatMap, Panel, Series
from emcompare.reports.inference import digits_lost
from emcompare.reports.wording import case_name, cost_meaning, gap_name, goal, objective_name
from emcompare.results.results import Experiment
from emcompare.results.schema import Case, StandardErrors

_MOST_LINES = 8
_MOST_PANELS = 18
_AXES = {"iteration": "Iteration", "passes": "Passes", "seconds": "Time (ms)"}
_AXIS_WORDS = {"iteration": "iterations", "passes": "passes over the data", "seconds": "time"}
_ROUNDING = 1e-15
"""Relative to ℓ, a smaller gap is rounding error, and is drawn at this level on the log axis."""


def heat_map(cases: Sequence[Case]) -> HeatMap:
    labels = list(ranking(cases))
    cells = [[tally([case], label) for label in labels] for case in cases]
    caption = f"The cost of reaching {goal(cases)}. The best algorithms are on the left."
    if any(case.repeated for case in cases):
        caption += " Each number is the median over the runs that succeeded."
    if barred := any(cell.costs and cell.misses for row in cells for cell in row):
        caption += " The bar under a number shows the share of runs that did not succeed, and why."
    if not all(cell.runs for row in cells for cell in row):
        caption += " A dash marks an algorithm that does not apply."
    names = list(map(case_name, cases))
    title = f"Passes to {goal(cases)}" + ". Bars show the share of runs that missed it" * barred
    return HeatMap("heat-map", f"{caption} {cost_meaning(cases)}", title, names, labels, cells)


def convergence(results: Experiment) -> list[Figure]:
    """Δℓ from the first start: against each cost for one case, or case by case for several."""
    # One replicate of many says little, so such cases are drawn only if there are no others.
    cases = ([case for case in results.cases if len(case.maxima) == 1] or results.cases)[
        :_MOST_PANELS
    ]
    labels = list(labels_in(cases))
    lead = f"The gap to the highest {objective_name(cases)}"
    lead += ", from the first start" if any(case.repeated for case in cases) else ""
    tail = ""
    if len(labels) > _MOST_LINES:
        labels = list(dict.fromkeys([labels[0], *ranking(cases)]))[:_MOST_LINES]
        tail = f" Only {_MOST_LINES} algorithms are shown: the first in the config, and the best."
    if len(cases) == 1 and cases[0].stand_in:
        tail += f" The data stand in for {cases[0].stand_in}."

    def figure(name: str, *axes: str) -> Figure:
        panels = [
            _gaps(results, case, labels, axis, case_name(case) if len(cases) > 1 else "")
            for axis in axes
            for case in cases
        ]
        panels = [each for each in panels if each.series]
        by = " and against ".join(_AXIS_WORDS[axis] for axis in axes)
        columns = 2 if len(panels) == 4 else 3
        return Figure(
            name, f"{lead}, against {by}.{tail}", panels, columns, timed="seconds" in axes
        )

    counts = ("iteration", "passes") if len(cases) <= 3 else ("passes",)
    figures = [figure("convergence", *counts), figure("time-convergence", "seconds")]
    return [each for each in figures if each.panels]


def _gaps(results: Experiment, case: Case, labels: list[str], axis: str, title: str) -> Panel:
    series, floor = [], _ROUNDING * (1 + abs(case.best.objective))
    for run in (runs[0] for runs in map(case.runs_of, labels) if runs):
        x, y = (results.column(case, run, name) for name in (axis, "delta_loglik"))
        if (known := np.isfinite(y)).any():
            x = x[known] * (1000 if axis == "seconds" else 1)
            series.append(Series(run.label, x, np.maximum(y[known], floor), run.algorithm))
    ends = [each.x[-1] for each in series if each.x[-1] > 0] or [1]
    wide = max(ends) > 25 * min(ends)
    if wide:  # A log axis has no zero, and need not start long before the quickest run ends.
        first = 1 if axis != "seconds" else min(ends) / 30
        cut = [(each, each.x >= first) for each in series if each.x[-1] >= first]
        series = [Series(each.label, each.x[on], each.y[on], each.family) for each, on in cut]
    return Panel(_AXES[axis], gap_name([case]), series, title, log_x=wide, log_y=True)


def profiles(cases: Sequence[Case], suffix: str = "") -> list[Figure]:
    """Performance profiles (Dolan and Moré 2002), best algorithms first, a few to a panel."""
    caption = (
        "Performance profiles by {0}. Each curve shows the share of starts from which an algorithm "
        f"reached {goal(cases)} within a given multiple of the least {{0}} of any algorithm. "
        "Higher is better."
    )
    by_cost, by_time = _profiles(cases, passes, "Cost"), _profiles(cases, seconds, "Time")
    return [
        Figure(f"profiles{suffix}", caption.format("cost"), by_cost, columns=1),
        Figure(f"time-profiles{suffix}", caption.format("time"), by_time, columns=1, timed=True),
    ]


def _profiles(cases: Sequence[Case], cost: Cost, name: str) -> list[Panel]:
    order, families = list(ranking(cases)), labels_in(cases)
    ratios = performance_ratios(cases, cost)
    groups = np.array_split(np.arange(len(order)), math.ceil(len(order) / _MOST_LINES))
    panels = []
    for group in groups:
        shown = np.concatenate([ratios[order[j]][0] for j in group])
        worst = shown[np.isfinite(shown)].max(initial=2)
        factors = np.geomspace(1, 1.2 * min(worst, 1000), 120)
        series = []
        for label in (order[j] for j in group):
            own, weights = ratios[label]
            shares = (own <= factors[:, None]) @ weights
            series.append(Series(label, factors, shares, families[label], stairs=True))
        axes = f"{name}, as a multiple of the least", "Share of starts solved"
        places = f"Places {group[0] + 1} to {group[-1] + 1}" if len(groups) > 1 else ""
        panels.append(Panel(*axes, series, places, log_x=True))
    return panels


def swept_key(cases: Sequence[Case]) -> str | None:
    """The one numeric key that a grid varies, if that is all that tells the cases apart."""
    keys = {key for case in cases for key in case.varied}
    values = [value for case in cases for value in case.varied.values()]
    numeric = all(type(value) in (int, float) for value in values)
    return keys.pop() if len(keys) == 1 and numeric and len(cases) > 2 else None


def sweep(cases: Sequence[Case], key: str) -> list[Figure]:
    """Standard errors along a sweep: Figures 1 to 4 of Jamshidian and Jennrich (2000)."""
    cases = sorted(cases, key=lambda case: case.varied[key])
    x = np.array([case.varied[key] for case in cases], dtype=float)
    log_x = x[0] > 0 and x[-1] > 25 * x[0]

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
