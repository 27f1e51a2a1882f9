"""The paragraph that opens a report: which algorithm did best, by how much, and what failed.

It never depends on times, so a rerun gives the same words.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from emcompare.reports.costs import (
    WORST_RATIO,
    Miss,
    costs_by_start,
    labels_in,
    passes,
    ratio,
    tally,
)
from emcompare.reports.inference import sentences_on_errors
from emcompare.reports.ranking_intervals import LEVEL, Ranking, bootstrap_ranking
from emcompare.reports.wording import (
    cost_level,
    counted,
    gap_name,
    goal,
    listed,
    multiple,
    relative_cost,
)
from emcompare.results.schema import Case, Kind


def finding(cases: Sequence[Case]) -> str:
    if studies_errors(cases):
        sentences = sentences_on_errors(cases)
    elif not tally(cases).costs:
        sentences = _no_success(cases)
    elif len(labels := list(labels_in(cases))) == 1:
        sentences = [f"{labels[0]} {_record(cases, labels[0])}.", *_misses(cases)]
    else:
        ranking = bootstrap_ranking(cases)
        first, *others = _candidates(cases, ranking)
        tied = [label for label in others if ranking.tied(first, label)]
        sentences = [
            _first_place(cases, ranking, first, tied),
            _certainty(ranking, first, others),
            _undecided(ranking, first, others),
            _margin(cases, ranking, first, [label for label in others if label not in tied]),
            *_misses(cases),
        ]
    return " ".join(filter(None, sentences))


def studies_errors(cases: Sequence[Case]) -> bool:
    """Whether standard errors are the subject, and one algorithm serves to find the maximum."""
    return len(labels_in(cases)) == 1 and sum(len(case.standard_errors) for case in cases) > 1


def _no_success(cases: Sequence[Case]) -> list[str]:
    bests = [best for case in cases for best in case.maxima]
    if all(best.kind is Kind.SADDLE for best in bests):
        misses = [] if list(tally(cases).misses) == [Miss.ELSEWHERE] else _misses(cases)
        return ["No run reached a maximum.", "The best point found is a saddle point.", *misses]
    if any(best.estimate for best in bests):
        return [f"No run reached {goal(cases)}.", *_misses(cases)]
    return ["No run converged, so there is nothing to rank.", *_misses(cases)]


def _candidates(cases: Sequence[Case], ranking: Ranking) -> list[str]:
    """The algorithms that may be called first, in ranked order.

    Each must have succeeded once, and apply to more than half as many cases as any other that did.
    """
    applies_to = Counter(each.label for case in cases for each in case.algorithms)
    ranked = [label for label in ranking.costs if tally(cases, label).costs]
    most = max(applies_to[label] for label in ranked)
    candidates = [label for label in ranked if 2 * applies_to[label] > most]
    return sorted(candidates, key=ranking.costs.__getitem__)


def _first_place(cases: Sequence[Case], ranking: Ranking, first: str, tied: list[str]) -> str:
    costs, leaders = ranking.costs, [first, *tied]
    field = counted(len(costs), "algorithm")
    field += f" on {len(cases)} cases" if len(cases) > 1 else ""
    if excluded := [label for label, cost in costs.items() if cost < costs[first]]:
        field += f", not counting {listed(excluded)} (run on too few of the cases)"
    record = _record(cases, first)
    if not tied:
        return f"{first} ranks first of {field}. It {record}."
    everyone = len(leaders) == len(costs)
    tie = f"The {field} are tied" if everyone else f"{listed(leaders)} tie for first of {field}"
    if any(costs[label] != costs[first] for label in tied):
        tie += ": the runs cannot tell them apart"
    same_record = all(costs[e] == costs[first] and _record(cases, e) == record for e in tied)
    return f"{tie}. {'Each' if same_record else first} {record}."


def _certainty(ranking: Ranking, first: str, others: list[str]) -> str:
    """The relative cost of the first algorithm and of the next, with their intervals."""
    if not others or not (ranking.interval(first) and ranking.interval(others[0])):
        return ""
    leader, second = (
        (relative_cost(ranking.costs[label]), *map(relative_cost, ranking.interval(label) or ()))
        for label in (first, others[0])
    )
    if ranking.costs[first] == ranking.costs[others[0]]:
        return ""
    return (
        f"Its cost relative to the cheapest algorithm from each start is {leader[0]} "
        f"({LEVEL:.0%} interval {leader[1]} to {leader[2]}), and that of {others[0]} is "
        f"{second[0]} ({second[1]} to {second[2]})."
    )


def _undecided(ranking: Ranking, first: str, others: list[str]) -> str:
    """Algorithms that apply to too few cases to be first, yet are not shown to be worse."""
    labels = [
        label
        for label, cost in ranking.costs.items()
        if label not in (first, *others)
        and ranking.costs[first] <= cost < WORST_RATIO
        and ranking.interval(label)
        and ranking.tied(first, label)
    ]
    words = "ran on too few of the cases to be told apart from"
    return f"{listed(labels)} {words} {first}." if labels else ""


def _record(cases: Sequence[Case], label: str) -> str:
    """What one algorithm achieved, in words that follow its name."""
    own = tally(cases, label)
    cost, level = counted(own.median, "pass"), cost_level(cases)
    target = goal(cases) + (f" ({gap_name(cases)} below {level})" if level else "")
    if own.runs == 1:
        return f"reached {target} in {cost}"
    reached = f"reached {target} in {_share(len(own.costs), own.runs)}"
    if len(cases) == 1 or len(labels_in(cases)) == 1:
        return f"{reached}, taking {'a median of ' * (len(set(own.costs)) > 1)}{cost}"
    wins = _cases_won(cases)
    applies_to = sum(bool(case.runs_of(label)) for case in cases)
    record = f"{reached}, and took the fewest passes on {_share(wins[label], applies_to, 'case')}"
    other, most = wins.most_common(1)[0]
    return record + f" ({other} took the fewest on {most})" * (most > wins[label])


def _cases_won(cases: Sequence[Case]) -> Counter[str]:
    """On how many cases each algorithm had the lowest median cost, alone or jointly."""
    wins: Counter[str] = Counter()
    for case in cases:
        medians = {each.label: tally([case], each.label).median for each in case.algorithms}
        wins.update(each for each in medians if min(medians.values()) == medians[each] < math.inf)
    return wins


def _margin(cases: Sequence[Case], ranking: Ranking, first: str, behind: list[str]) -> str:
    """Compare the first with plain EM. If EM is as cheap or was not run, with the next behind."""
    plain = [label for label, name in labels_in(cases).items() if name == "em"]
    if plain and ranking.costs[plain[0]] != ranking.costs[first]:
        rival = subject = plain[0]
    elif behind:
        rival, subject = behind[0], f"The next best, {behind[0]},"
    else:
        return ""
    theirs = tally(cases, rival)
    if not theirs.costs:  # How a single run ended is told with the other misses.
        return f"{subject} succeeded in no run." * (theirs.runs > 1)
    factors = [
        ratio(costs[rival], costs[first])
        for case in cases
        for costs in costs_by_start(case).values()
        if max(costs.get(label, math.inf) for label in (first, rival)) < math.inf
    ]
    record = f"succeeded in {_share(len(theirs.costs), theirs.runs)}"
    if not factors:
        return f"{subject} {record}, but never from a start where {first} did."
    factor = float(np.median(factors))
    as_many = "as many" if factor == 1 else f"{multiple(factor)} times as many"
    if theirs.runs == 1 and len(cases) == 1:
        cost = f"{subject} took {theirs.median:,.0f}"
        return f"{cost}, which is {as_many}." if tally(cases, first).median else f"{cost}."
    comparison = f"{as_many} passes as {first}"
    if (low := multiple(min(factors))) != (high := multiple(max(factors))):
        comparison = f"a median of {comparison} (range {low} to {high})"
    if len(factors) == theirs.runs:
        return f"{subject} took {comparison}."
    return f"{subject} {record}. Where both succeeded, it took {comparison}."


def _misses(cases: Sequence[Case]) -> list[str]:
    """Sentences on the runs that missed the best maximum, or that reached it and never stopped."""
    everyone = tally(cases)
    unstopped = sum(
        run.status != "converged" and passes(case, run) < math.inf
        for case in cases
        for run in case.runs
    )
    late = f"{counted(unstopped, 'run')} reached {goal(cases)} but never met the stopping rule"
    if not everyone.misses:
        return [f"{late}." if unstopped else "No run failed." * (everyone.runs > 1)]
    by_label = {label: tally(cases, label) for label in labels_in(cases)}
    if all(own.runs == 1 for own in by_label.values()):
        names = {
            miss: [label for label, own in by_label.items() if miss in own.misses]
            for miss in everyone.misses
        }
        told = [f"{listed(labels)} {miss.verb}." for miss, labels in names.items()]
    else:
        counts = [f"{count:,} {miss.verb}" for miss, count in everyone.misses.items()]
        total = f"{'all ' * (len(by_label) > 1)}{everyone.runs:,} runs"
        told = [f"Of {total}, {listed(counts)}.", _least_reliable(cases)]
    return [*told, f"A further {late}." * bool(unstopped)]


def _least_reliable(cases: Sequence[Case]) -> str:
    """Which algorithms broke down most often. Finding another local maximum does not count."""
    faults = {}
    for label in labels_in(cases):
        own = tally(cases, label)
        faults[label] = own.misses.get(Miss.FAILED, 0) + own.misses.get(Miss.BUDGET, 0), own.runs
    worst = max(count / runs for count, runs in faults.values())
    labels = [label for label, (count, runs) in faults.items() if count / runs == worst]
    if not worst or len(labels) == len(faults):
        return ""
    verbs = [m.verb for m in (Miss.BUDGET, Miss.FAILED) if m in tally(cases).misses]
    share = "{} of {}".format(*faults[labels[0]]) if len(labels) == 1 else f"{worst:.0%} of their"
    return f"{listed(labels)} {' or '.join(verbs)} most often, in {share} runs."


def _share(part: int, whole: int, noun: str = "run") -> str:
    if part < whole:
        return f"{part:,} of {counted(whole, noun)}" if part else f"no {noun}"
    return {1: f"its one {noun}", 2: f"both {noun}s"}.get(whole, f"all {counted(whole, noun)}")
