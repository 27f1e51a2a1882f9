"""The figures that compare algorithms, as data."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from emcompare.reports.document import (
    NOTHING,
    Chart,
    Figure,
    HeatMap,
    Panel,
    Series,
    Spread,
    Strip,
    Tile,
    needs_log_axis,
)
from emcompare.reports.ranking import (
    CONFIDENCE,
    WORST_RATIO,
    Estimate,
    Standings,
    Tally,
    labels_in,
    own_cost,
    ratio,
    seconds,
)
from emcompare.reports.wording import (
    MISSES,
    amount,
    case_name,
    cost_meaning,
    gap_name,
    has_loglik,
    least_gap,
    miss_counts,
    objective_name,
    plural,
    target,
    unit,
)
from emcompare.results.results import Experiment
from emcompare.results.schema import TRACE_COLUMNS, Case, Outcome

_MOST_LINES = 8
_MOST_PANELS = 20
_FEW_PANELS = 6
_AXES = {"iteration": "Iteration", "asked": "Passes", "passes": "Passes", "seconds": "Time (ms)"}
_ASKED = TRACE_COLUMNS.index("asked")
_AXIS_WORDS = {
    "iteration": "iterations",
    "asked": "the passes over the data that the algorithm asked for",
    "passes": "passes over the data, including any that only the stopping rule needed",
    "seconds": "time",
}


def intervals(standings: Standings, reference: str, challengers: Sequence[str]) -> Chart:
    """The ranking, beside the paired comparisons that decide who is tied with `reference`."""
    own, paired, found = [], [], [standings.estimate(label) for label in standings.order]
    for label, cost in zip(standings.order, found, strict=True):
        against = standings.versus(label, reference)
        tied = against is not None and against.sign == 0
        own.append(_spread(cost, tied, ""))
        remark = "tied" * (tied and label != reference)
        paired.append(_spread(against, tied, remark) if against else Spread())
    caption = (
        f"The relative cost of reaching {target(standings)}, and its ratio to that of {reference} "
        f"from the same starts. Thick lines are {CONFIDENCE:.0%} intervals. An algorithm is tied "
        f"with {reference}, and drawn in orange, if the interval for that ratio includes 1."
    )
    if any(each.over_starts and each.over_cases for each in found):
        caption += (
            " Thin lines also allow for the choice of cases, as if they were a random sample."
        )
    strips = [
        Strip("Relative cost", own, log_x=True),
        Strip(f"As a multiple of {reference}", paired, log_x=True, guide=1),
    ]
    name = standings.file_name("ranking")
    return Chart(name, caption, standings.order, strips, bold={reference, *challengers})


def _spread(found: Estimate, marked: bool, remark: str) -> Spread:
    return Spread(found.value, found.interval, found.over_cases, (), marked, remark)


def heat_map(standings: Standings, challengers: Sequence[str]) -> HeatMap:
    cases, columns = standings.cases, []
    for each in standings.each_case:
        tallies = [each.tally(label) for label in standings.order]
        medians = np.array([own.median for own in tallies])
        columns.append(list(map(_tile, tallies, ratio(medians, medians.min(keepdims=True)))))
    tiles = [tile for column in columns for tile in column]
    caption = f"The cost of reaching {target(standings)}, with the best algorithms at the top."
    if any(case.repeated for case in cases):
        caption += " Each number is the median over the runs that succeeded."
    if any(tile.ratio and tile.misses for tile in tiles):
        caption += " The bar under a number shows the share of runs that missed, and why."
    if any(tile.text == NOTHING for tile in tiles):
        caption += " A dash marks an algorithm that does not apply."
    return HeatMap(
        standings.file_name("heat-map"),
        f"{caption} {cost_meaning(standings)}",
        standings.order,
        f"{plural(unit(standings)).capitalize()} to {target(standings)}",
        list(map(case_name, cases)),
        list(zip(*columns, strict=True)),
        bold=challengers,
    )


def _tile(own: Tally, multiple: float) -> Tile:
    misses = {MISSES[each].verb: count / own.runs for each, count in own.misses.items()}
    if not own.costs:
        return Tile("" if misses else NOTHING, None, misses)
    text = amount(own.median) if own.median < 1e4 else f"{own.median / 1000:.0f}k"
    return Tile(text, multiple, misses)


def box_plots(standings: Standings, suffix: str, of_case: str, challengers: Sequence[str]) -> Chart:
    """Cost over the starts of one case and, if they reach different maxima, the final ℓ."""
    (case,), everyone = standings.cases, standings.tally()
    boxes = [_box(standings.tally(label), label in challengers) for label in standings.order]
    wide, heading = needs_log_axis(everyone.costs), "Misses" * bool(everyone.misses)
    strips = [Strip(_cost_axis(standings), boxes, wide, boxes=True, remarks=heading)]
    caption = (
        f"The cost of the runs that reached {target(standings)}{of_case}. A box spans the "
        "quartiles, and its whiskers reach the furthest runs within 1.5 times its length."
    )
    if has_loglik([case]) and Outcome.STATIONARY in everyone.misses:
        name = objective_name([case])
        ends = [_final_gaps(case, label, label in challengers) for label in standings.order]
        strips.append(Strip(f"Final {name}, less the best", ends, guide=0))
        caption += (
            f" On the right is the final {name} of those runs and of the runs that converged "
            "elsewhere. The area of a dot shows how many ended there."
        )
    return Chart(f"costs{suffix}", caption, standings.order, strips, bold=challengers)


def _box(own: Tally, marked: bool) -> Spread:
    """Tukey's (1977) box plot."""
    if not own.costs:
        return Spread(remark=miss_counts(own))
    low, median, high = np.percentile(own.costs, [25, 50, 75]).tolist()
    reach = 1.5 * (high - low)
    inside = [cost for cost in own.costs if low - reach <= cost <= high + reach]
    outliers = [(cost, 1) for cost in sorted(set(own.costs) - set(inside))]
    whiskers = min(*inside, low), max(*inside, high)
    return Spread(median, (low, high), whiskers, outliers, marked, miss_counts(own))


def _final_gaps(case: Case, label: str, marked: bool) -> Spread:
    gaps = Counter(
        -float(f"{run.delta_loglik:.2g}") if run.outcome is Outcome.STATIONARY else 0.0
        for run in case.runs_of(label)
        if run.outcome is Outcome.STATIONARY or own_cost(case, run) < math.inf
    )
    return Spread(dots=sorted(gaps.items()), marked=marked)


def head_to_head(standings: Standings, challenger: str, rivals: Sequence[str]) -> list[Figure]:
    """A challenger's cost from each start, against that of its nearest rival and of the best."""
    gaps = {
        label: abs(math.log(found.value))
        for label in standings.contenders
        if label in rivals and (found := standings.versus(challenger, label))
    }
    if not gaps or not standings.tally(challenger).costs or standings.tally(challenger).runs < 3:
        return []
    roles = {next(iter(gaps)): "best"} | {min(gaps, key=gaps.__getitem__): "nearest"}
    panels = [_scatter(standings, challenger, label, roles[label]) for label in reversed(roles)]
    caption = (
        f"The cost of {challenger} against a rival's, in {plural(unit(standings))}, with a point "
        f"for each start. Below the diagonal, {challenger} is the cheaper."
    )
    return [Figure("head-to-head", caption, panels)]


def _scatter(standings: Standings, label: str, rival: str, role: str) -> Panel:
    costs = np.concatenate(standings.paired_costs(label, rival))
    positive = costs[(costs > 0) & (costs < math.inf)]
    low, high = (positive.min(), positive.max()) if len(positive) else (1.0, 1.0)
    step = max(high / low, 4) ** 0.12  # A margin, as a multiple, that is an eighth of the axis.
    span, missed = (low / step, high * step**2), high * step**1.5
    series = [Series("Equal cost", np.array(span), np.array(span))]
    groups = standings.each_case if len(standings.cases) <= _MOST_LINES else [standings]
    for group in groups:
        y, x = np.clip(group.paired_costs(label, rival), low, missed)
        name = case_name(group.cases[0]) if len(groups) > 1 else "One start"
        series += [Series(name, x, y, "case", joined=False)] if len(x) else []
    panel = Panel(f"Cost of {rival}", f"Cost of {label}", series, f"The {role} rival")
    missed_at = missed if np.isinf(costs).any() else None
    return replace(panel, log_x=True, log_y=True, x_range=span, y_range=span, missed_at=missed_at)


def swept_key(cases: Sequence[Case]) -> str | None:
    """The number that every case varies, if it has three values. Of several, the one with most."""
    keys = [key for key in cases[0].varied if all(_is_number(e.varied.get(key)) for e in cases)]
    counts = {key: len({case.varied[key] for case in cases}) for key in keys}
    return max((key for key in keys if counts[key] > 2), key=counts.__getitem__, default=None)


def case_sweep(standings: Standings, challengers: Sequence[str]) -> list[Figure]:
    """Cost against a number that the cases vary, with a panel for each value of any other key."""
    if not (key := swept_key(standings.cases)):
        return []
    groups: dict[str, dict[float, Standings]] = defaultdict(dict)
    for each in standings.each_case:
        varied = each.cases[0].varied
        rest = [f"{_last(name)} = {value}" for name, value in varied.items() if name != key]
        groups[", ".join(rest)][varied[key]] = each
    if sum(map(len, groups.values())) < len(standings.cases) or len(groups) > _MOST_PANELS:
        return []  # Some cases differ in more than their grid, or there is no room for them.
    shown, families, panels = _shown(standings, challengers), labels_in(standings.cases), []
    for title, group in groups.items():
        lines = (
            _quartiles(label, families[label], {x: e.tally(label) for x, e in group.items()})
            for label in standings.order
        )
        series = [
            replace(e, optional=e.label not in shown) for e in lines if np.isfinite(e.y).any()
        ]
        panels.append(_sweep_panel(_last(key), _cost_axis(standings), series, title))
    caption = _sweep_caption(standings, key, panels) + _omitted(standings.order, shown)
    panels = [each for each in panels if each.series]
    return [Figure("sweep", caption, panels, choice=True)] if panels else []


def option_sweeps(standings: Standings) -> Iterator[Figure]:
    """Cost against each numeric option that a grid of algorithms varies."""
    entrants = {each.label: each for case in standings.cases for each in case.algorithms}
    lines: dict[str, dict[str, dict[float, str]]] = defaultdict(lambda: defaultdict(dict))
    for label, entrant in entrants.items():
        for key, value in entrant.varied.items():
            if _is_number(value):
                lines[key][_without_option(label, key)][value] = label
    fixed = [label for label in standings.contenders if not entrants[label].varied][:1]
    for place, (key, named) in enumerate(lines.items(), 1):
        if swept := {name: line for name, line in named.items() if len(line) > 1}:
            name = "option" + f"-{place}" * (len(lines) > 1)
            yield from _option_sweep(standings, name, key, swept, fixed)


def _option_sweep(
    standings: Standings, name: str, key: str, lines: dict[str, dict[float, str]], fixed: list[str]
) -> list[Figure]:
    """A panel for each case or, if there are many, one panel of relative costs.

    `lines` gives the label at each value of the option. The `fixed` labels become level lines.
    """
    values = {value for line in lines.values() for value in line}
    lines = {label: dict.fromkeys((min(values), max(values)), label) for label in fixed} | lines
    pooled = len(standings.cases) > _FEW_PANELS

    def panel(part: Standings, title: str) -> Panel:
        series = []
        for label, line in lines.items():
            points = {x: each for x, each in line.items() if part.entered[each]}
            if pooled:
                found = _relative_costs(part, label, points)
            else:
                found = _quartiles(label, "option", {x: part.tally(e) for x, e in points.items()})
            level = replace(found, family="", band=None, crossed=())
            series += [level if label in fixed else found] if np.isfinite(found.y).any() else []
        return _sweep_panel(key, "Relative cost" if pooled else _cost_axis(part), series, title)

    if pooled:
        panels = [panel(standings, "")]
        caption = f"Relative cost against {key}, with a band for its {CONFIDENCE:.0%} interval."
    else:
        several = len(standings.cases) > 1
        panels = [panel(each, case_name(each.cases[0]) * several) for each in standings.each_case]
        caption = _sweep_caption(standings, key, panels)
    caption += " The grey line is the best algorithm that has no such sweep." * bool(fixed)
    panels = [each for each in panels if any(series.family for series in each.series)]
    return [Figure(name, caption, panels)] if panels else []


def _quartiles(label: str, family: str, tallies: dict[float, Tally]) -> Series:
    x = sorted(tallies)
    rows = [np.percentile(tallies[each].costs or [math.nan], [25, 50, 75]) for each in x]
    low, median, high = np.reshape(rows, (-1, 3)).T
    crossed = [j for j, each in enumerate(x) if tallies[each].costs and tallies[each].misses]
    band = (low, high) if (low < high).any() else None
    return Series(label, np.array(x, dtype=float), median, family, band=band, crossed=crossed)


def _relative_costs(standings: Standings, name: str, labels: dict[float, str]) -> Series:
    x = sorted(labels)
    found = [standings.estimate(labels[each]) for each in x]
    rows = [(each.value, *(each.interval or (math.nan, math.nan))) for each in found]
    value, low, high = np.reshape(rows, (-1, 3)).T
    return Series(name, np.array(x, dtype=float), value, "option", band=(low, high))


def _sweep_panel(x_label: str, y_label: str, series: list[Series], title: str) -> Panel:
    x = [value for each in series for value in each.x]
    y = [value for each in series for value in each.y if math.isfinite(value)]
    return Panel(x_label, y_label, series, title, needs_log_axis(x), needs_log_axis(y))


def _sweep_caption(standings: Standings, key: str, panels: Sequence[Panel]) -> str:
    series = [each for panel in panels for each in panel.series]
    caption = f"The cost of reaching {target(standings)}, against {key}."
    if any(each.band for each in series):
        caption += " A line is the median of the runs that succeeded, and a band their quartiles."
    if any(each.crossed for each in series):
        caption += " A cross marks a value at which some runs missed."
    if any(np.isnan(each.y).any() for each in series):
        caption += " A line has no point where no run succeeded."
    return caption


def _without_option(label: str, key: str) -> str:
    """The name of the line that joins labels such as "Anderson (memory 5, damping 1)"."""
    bare = re.sub(rf"(, |(?<=\()){re.escape(key)} [^,)]*", "", label)
    return bare.replace("(, ", "(").replace(" ()", "")


def convergence(results: Experiment, standings: Standings) -> list[Figure]:
    """Δℓ from the first start: against each cost for one case, or case by case for several."""
    # One replicate of many says little, so such cases are drawn only if there are no others.
    cases = [case for case in standings.cases if len(case.maxima) == 1] or standings.cases
    more = f" Only the first {_MOST_PANELS} cases are drawn." * (len(cases) > _MOST_PANELS)
    cases, traced = cases[:_MOST_PANELS], {key.label for key in results.traces}
    labels = [label for label in labels_in(cases) if label in traced]
    if len(labels) > _MOST_LINES:
        labels = standings.among(labels)
    shown = _shown(standings, results.summary.challengers, traced.__contains__)
    lead = f"The gap to the highest {objective_name(cases)}"
    lead += ", from the first start" if any(case.repeated for case in cases) else ""
    tail = _omitted(labels, shown) + more
    if not standings.timed_here:
        tail += " A run from a baseline is drawn through the iterates that were stored, if any."
    if len(cases) == 1 and cases[0].stand_in:
        tail += f" The data stand in for {cases[0].stand_in}."

    def figure(name: str, *axes: str) -> Figure:
        panels = [
            _gaps(results, case, labels, shown, axis, case_name(case) * (len(cases) > 1))
            for axis in axes
            for case in cases
        ]
        panels = [each for each in panels if not all(series.optional for series in each.series)]
        caption = f"{lead}, against {' and against '.join(_AXIS_WORDS[e] for e in axes)}.{tail}"
        if timed := "seconds" in axes:
            repeats = any("timing" in case.settings for case in cases)
            caption += " Each curve is scaled to end at the mean time of the repeats." * repeats
        columns = 2 if len(panels) == 4 else 3 if len(panels) <= 9 else 4
        return Figure(name, caption, panels, columns, choice=True, timed=timed)

    has_asked = all(np.isfinite(trace[:, _ASKED]).all() for trace in results.traces.values())
    passes = "asked" if has_asked else "passes"
    figures = [figure("convergence", *["iteration"] * (len(cases) <= 3), passes)]
    if standings.timed_here:
        figures.append(figure("time-convergence", "seconds"))
    return [each for each in figures if each.panels]


def _gaps(
    results: Experiment, case: Case, labels: list[str], shown: list[str], axis: str, title: str
) -> Panel:
    series, floor = [], least_gap(case)
    for run in (runs[0] for runs in map(case.runs_of, labels) if runs):
        x, y = (results.column(case, run, name) for name in (axis, "delta_loglik"))
        if axis == "seconds" and len(x):
            # The trace is of one run, and its clock is noisier than the mean of the repeats.
            x = 1000 * x * (run.seconds / x[-1] if "timing" in case.settings and x[-1] else 1)
        known = np.isfinite(x) & np.isfinite(y)  # The trace of a reused run has no times.
        x, y = x[known], y[known]
        if len(y):  # Below the floor, and in its third digit, Δℓ may be rounding error.
            end = len(y) if axis == "seconds" else np.flatnonzero(y > floor).max(initial=0) + 2
            y = np.exp(np.log(np.maximum(y[:end], floor)).round(2))
            line = Series(run.label, x[:end], y, run.algorithm)
            series.append(replace(line, optional=run.label not in shown))
    ends = [each.x[-1] for each in series if each.x[-1] > 0] or [1]
    # Many small panels are easier to compare if all their axes are of one kind.
    if wide := needs_log_axis(ends) or len(results.cases) > _FEW_PANELS:
        # A log axis has no zero, and need not start long before the quickest run ends.
        first = min(ends) / 30 if axis == "seconds" else min(1, min(ends) / 3)
        cut = [(each, each.x >= first) for each in series if each.x[-1] >= first]
        series = [replace(each, x=each.x[on], y=each.y[on]) for each, on in cut]
    return Panel(_AXES[axis], gap_name([case]), series, title, log_x=wide, log_y=True)


def profiles(standings: Standings, order: Sequence[str]) -> Figure:
    """Performance profiles (Dolan and Moré 2002), a few to a panel, all on the same scales."""
    timed, families = standings.cost is seconds, labels_in(standings.cases)
    name = "time" if timed else "cost"
    order = [label for label in order if standings.tally(label).costs]
    factors = np.geomspace(1, 1.2 * min(max(standings.largest_ratio, 2), WORST_RATIO), 100)
    groups = np.array_split(np.arange(len(order)), math.ceil(len(order) / _MOST_LINES))
    panels = [
        Panel(
            f"{name.capitalize()}, as a multiple of the least",
            "Share of starts solved",
            [
                Series(label, factors, standings.profile(label, factors), families[label], True)
                for label in order[group[0] : group[-1] + 1]
            ],
            f"The {'next' if group[0] else 'best'} {len(group)}" if len(groups) > 1 else "",
            log_x=True,
            x_range=(1, factors[-1]),
            y_range=(-0.02, 1.02),
        )
        for group in groups
    ]
    caption = (
        f"Performance profiles by {name}. Each curve shows the share of starts from which an "
        f"algorithm reached {target(standings)} within a given multiple of the least {name} of any "
        "algorithm. Higher is better."
    )
    if len(order) < len(standings.order):
        caption += " An algorithm that never succeeded has no curve."
    return Figure("time-" * timed + "profiles", caption, panels, 2, own_keys=True, timed=timed)


def _shown(
    standings: Standings, challengers: Sequence[str], able: Callable[[str], bool] = bool
) -> list[str]:
    """The few that a figure has room for: challengers, the config's first, and the best."""
    own = standings.among(challengers)[: _MOST_LINES // 2]
    labels = dict.fromkeys([*own, next(iter(labels_in(standings.cases))), *standings.order])
    return list(filter(able, labels))[:_MOST_LINES]


def _omitted(labels: Sequence[str], shown: Sequence[str]) -> str:
    told = f" Only {_MOST_LINES} algorithms are drawn, chiefly the best. The HTML offers them all."
    return told * (not set(labels) <= set(shown))


def _cost_axis(standings: Standings) -> str:
    return f"Cost ({plural(unit(standings))})"


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _last(key: str) -> str:
    return key.rpartition(".")[2]
