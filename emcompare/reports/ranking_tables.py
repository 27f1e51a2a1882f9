"""Tables that compare the algorithms over all cases and starts."""

import itertools
from collections.abc import Sequence
from statistics import fmean

from emcompare.reports.costs import WORST_RATIO, passes, performance_ratios, ranking, seconds, tally
from emcompare.reports.document import NOTHING, Cell, Number, Table, Times, number
from emcompare.reports.ranking_intervals import LEVEL, Ranking
from emcompare.reports.wording import cost_meaning, goal, miss_meanings, relative_cost
from emcompare.results.schema import Case


def ranking_table(cases: Sequence[Case], found: Ranking, headline: bool) -> Table:
    """Each algorithm's relative cost with its interval, and the others that it is tied with."""
    rows: list[list[Cell]] = []
    places = {label: place for place, label in enumerate(found.costs, 1)}
    for label, cost in found.costs.items():
        own = [each for case in cases if (each := tally([case], label)).runs]
        interval = found.interval(label)
        tied = [
            place
            for other, place in places.items()
            if other != label and interval and found.interval(other) and found.tied(label, other)
        ]
        rows.append(
            [
                label,
                number(places[label], "d"),
                number(len(own) if len(cases) > 1 else None, "d"),
                _percent(fmean(len(each.costs) / each.runs for each in own)),
                *(Number(relative_cost(each), each) for each in (cost, *(interval or ()))),
                *[Number(NOTHING)] * (0 if interval else 2),
                _ranges(tied),
            ]
        )
    bounds = [(f"{LEVEL:.0%} interval", end) for end in ("from", "to")]
    header: list[str | tuple[str, str]] = ["Algorithm", "Place", "Cases", "Success"]
    header += [("Relative", "cost"), *bounds, ("Tied with", "places")]
    note = (
        f"Success is the share of starts from which the algorithm reached {goal(cases)}. Relative "
        "cost is the geometric mean, over starts, of its cost divided by the lowest cost of any "
        f"algorithm from the same start. A run that did not succeed counts as {WORST_RATIO}. "
    )
    if len(cases) > 1:
        note += "Cases weigh equally, and an algorithm is judged on those that it applies to. "
    resampled = "the cases and their starts" if found.resamples_cases else "the starts or samples"
    note += (
        f"The intervals come from resampling {resampled}. Two algorithms are tied unless the "
        f"starts that both ran show the better one to be cheaper, with {LEVEL:.0%} confidence."
    )
    caption = "The ranking by cost, best first, and how sure it is."
    table = Table("ranking", caption, header, rows, note, headline)
    return table.without_empty_columns()


def standings(cases: Sequence[Case]) -> Table:
    """The performance profiles in numbers."""
    by_cost, by_time = (performance_ratios(cases, cost) for cost in (passes, seconds))
    misses = tally(cases).misses
    rows: list[list[Cell]] = []
    for label in ranking(cases):
        own = [each for case in cases if (each := tally([case], label)).runs]
        success = _percent(fmean(len(each.costs) / each.runs for each in own))
        rows.append([label, number(len(own), "d"), success])
        for miss in misses:
            share = fmean(each.misses.get(miss, 0) / each.runs for each in own)
            rows[-1].append(_percent(share) if share else Number("", 0))
        for ratios, weights in (by_cost[label], by_time[label]):
            rows[-1] += [_percent(float(weights @ (ratios <= factor))) for factor in (1, 2, 10)]
    cost, time = ([(of, name) for name in ("least", "≤ 2×", "≤ 10×")] for of in ("Cost", "Time"))
    within = "at the least {} of any algorithm, within 2 times that, and within 10 times that."
    return Table(
        "standings",
        f"How the runs ended. The last columns give the share of starts from which each algorithm "
        f"reached {goal(cases)} {within.format('cost')}",
        ["Algorithm", "Cases", "Success", *(("Missed", e.word) for e in misses), *cost, *time],
        rows,
        f"{cost_meaning(cases)} {miss_meanings(misses)}".strip(),
        times=Times(time, f"The share of starts that were solved {within.format('time')}"),
    )


def _percent(share: float) -> Number:
    """A share is shown as 100% only if it is all, and as 0% only if it is none."""
    share = round(share, 9)
    return Number(f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}", share)


def _ranges(places: Sequence[int]) -> str:
    """Rising numbers, with consecutive ones joined, as in 1, 3–5."""
    groups = itertools.groupby(enumerate(places), key=lambda pair: pair[1] - pair[0])
    runs = [[place for _, place in group] for _, group in groups]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
