"""What a report says first: the main result in two sentences, and the lesser results below it.

It never depends on times, so a rerun gives the same words.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile

import numpy as np

from emcompare.reports.ranking import CONFIDENCE, Standings, labels_in, ratio
from emcompare.reports.wording import (
    MISSES,
    case_name,
    cost_level,
    counted,
    gap_name,
    goal,
    listed,
    multiple,
    plural,
    relative_cost,
    target,
    unit,
)
from emcompare.results.schema import Kind, Outcome

_LEADING_PLACES = 5
_MOST_NAMED = 30
"""A challenger's rivals and cases are named in full, for any study of the arenas' size."""


def finding(
    standings: Standings, challengers: Sequence[str] = (), coarse: Standings | None = None
) -> list[str]:
    """The main result, and then each lesser one. `coarse` ranks the same runs at another level."""
    main, *details = _results(standings, challengers)
    if coarse and coarse.contenders:
        result = _results(coarse, challengers)[0]
        details.insert(0, f"By the cost of reaching {target(coarse)}, {result}")
    if unit(standings) == "call":
        details.append(
            "Cost counts the calls of the map, ℓ and the score, since each of these functions "
            "makes its own pass over the data."
        )
    return [main, *filter(None, [*details, _help(standings)])]


def _results(standings: Standings, challengers: Sequence[str]) -> list[str]:
    challengers = standings.among(challengers)
    if not standings.contenders:
        about = f"{listed(challengers)} did not succeed, nor did any rival. " if challengers else ""
        return [about + _no_success(standings)]
    if len(standings.order) == 1:
        label = standings.order[0]
        return [f"{label} {_record(standings, label)}.", _misses(standings)]
    if 0 < len(challengers) < len(standings.order):
        return list(_on_challenger(standings, challengers))
    return list(_on_leader(standings))


def _no_success(standings: Standings) -> str:
    kinds = {best.kind for case in standings.cases for best in case.maxima}
    misses = _misses(standings)
    if kinds == {Kind.SADDLE}:
        misses *= list(standings.tally().misses) != [Outcome.STATIONARY]
        return f"No run reached a maximum. The best point found is a saddle point. {misses}".strip()
    if kinds == {Kind.UNCONVERGED}:
        return f"No run converged, so there is nothing to rank. {misses}"
    unaided = " unaided" * (Outcome.BEST in standings.tally().misses)
    return f"No run reached {goal(standings.cases)}{unaided}. {misses}"


def _on_leader(standings: Standings) -> Iterator[str]:
    first, *others = standings.contenders
    tied = list(takewhile(lambda label: _sign(standings, label, first) == 0, others))
    field = _field(standings)
    if above := standings.order[: standings.order.index(first)]:
        field += f", not counting {listed(above)} (run on too few of the cases)"
    if not tied:
        place, subject = f"{first} ranks first of {field}.", "It"
    else:
        everyone = len(tied) + 1 == len(standings.order)
        leaders = listed([first, *tied])
        place = f"the {field} are tied" if everyone else f"{leaders} tie for first of {field}"
        place = place if standings.coarse or not everyone else f"T{place[1:]}"
        equal = all(standings.place(label) == standings.place(first) for label in tied)
        place += "." if equal else ": the runs cannot tell them apart."
        same = equal and len({_record(standings, label) for label in (first, *tied)}) == 1
        subject = "Each" if same else first
    plain = [label for label, name in labels_in(standings.cases).items() if name == "em"]
    rivals = [e for e in (*plain, *others) if standings.place(e) != standings.place(first)]
    contrast = _contrast(standings, first, rivals[0]) if rivals else ""
    yield f"{place} {subject} {_record(standings, first)}{contrast}."
    if others and standings.place(others[0]) != standings.place(first):
        yield _lead(standings, first, others[0], "the next best")
    if len(standings.cases) > 1:
        yield _most_wins(standings, first)
    yield _next_ties(standings, [first, *tied])
    yield from _unbeaten(standings, first, tied)
    yield _misses(standings)


def _on_challenger(standings: Standings, challengers: Sequence[str]) -> Iterator[str]:
    best, *variants = challengers
    rivals = [label for label in standings.order if label not in challengers]
    groups = {
        verb: [label for label in rivals if _sign(standings, best, label) == sign]
        for verb, sign in (("beats", -1), ("ties with", 0), ("loses to", 1))
    }
    counts = [f"{verb} {len(labels) or 'none'}" for verb, labels in groups.items()]
    score = f"of its {len(rivals)} rivals, it {listed(counts)}"
    if len(rivals) == 1:
        score = next((f"it {verb} {rivals[0]}" for verb in groups if groups[verb]), score)
    subject = f"{best}, the best of {len(challengers)} challengers," if variants else best
    place = _ordinal(standings.place(best)) if standings.tally(best).costs else "last"
    strongest = next((label for label in standings.contenders if label in rivals), None)
    lead = _lead(standings, best, strongest, "the best rival") if strongest else ""
    contrast = _contrast(standings, best, strongest) if strongest and not lead else ""
    yield (
        f"{subject} ranks {place} of {_field(standings)}: {score}. "
        f"It {_record(standings, best)}{contrast}."
    )
    if len(rivals) > 1:
        named = {verb: listed(labels, _MOST_NAMED) for verb, labels in groups.items() if labels}
        yield from (f"It {verb} {labels}." for verb, labels in named.items())
    yield lead
    if len(standings.cases) > 1:
        yield from _cases_of_challenger(standings, best, rivals)
    if misses := standings.tally(best).misses:
        told = listed([f"{count:,} {MISSES[each].verb}" for each, count in misses.items()], 5)
        yield f"Of its {counted(standings.tally(best).runs, 'run')}, {told}."
    if variants:
        places = [
            f"{label} ranks {_ordinal(standings.place(label))}"
            + " (a tie with the best)" * (_sign(standings, label, best) == 0)
            for label in variants
        ]
        yield f"Among the challengers, {listed(places, 2 * _LEADING_PLACES)}."


def _cases_of_challenger(standings: Standings, label: str, rivals: Sequence[str]) -> Iterator[str]:
    """Where it is cheaper than every rival, and where it misses."""
    won, never, sometimes = [], [], []
    for each in standings.each_case:
        own, name = each.tally(label), f"“{case_name(each.cases[0])}”"
        if own.costs and all(each.place(label) <= each.place(e) for e in rivals if each.entered[e]):
            won.append(name)
        if own.misses and own.costs:
            sometimes.append(f"{name} ({own.runs - len(own.costs)} of {own.runs})")
        elif own.misses:
            never.append(name)
    if won:
        yield f"It wins {counted(len(won), 'case')}, with no rival cheaper: {_all(won)}."
    else:
        yield f"It wins no case: on each, {'it fails or ' * bool(never)}some rival is cheaper."
    if never:
        yield f"It fails in every run on {counted(len(never), 'case')}: {_all(never)}."
    if sometimes:
        yield f"It fails in some runs on {counted(len(sometimes), 'case')}: {_all(sometimes)}."
    if not never and not sometimes:
        yield "It fails on no case."


def _record(standings: Standings, label: str) -> str:
    """What one algorithm achieved, in words that follow its name."""
    own, cases, aim = standings.tally(label), standings.cases, target(standings)
    if standings.coarse:
        aim = "that level"
    elif level := cost_level(cases):
        aim += f" ({gap_name(cases)} below {level})"
    aim += " unaided" * (Outcome.BEST in own.misses)
    if not own.costs:
        return f"never reached {aim}"
    cost = counted(own.median, unit(standings))
    if own.runs == 1:
        return f"reached {aim} in {cost}"
    reached = f"reached {aim} in {_share(len(own.costs), own.runs)}"
    if len(cases) > 1 and len(standings.order) > 1:
        return reached
    return f"{reached}, taking {'a median of ' * (len(set(own.costs)) > 1)}{cost}"


def _contrast(standings: Standings, label: str, rival: str) -> str:
    """How a rival did, in words that follow the `_record` of `label`."""
    theirs, subject = standings.tally(rival), f"; {rival}"
    if not theirs.costs:
        return f"{subject} {'never did' if theirs.runs > 1 else 'did not'}"
    own, other = standings.paired_costs(label, rival)
    both = np.maximum(own, other) < math.inf
    record = f"{subject} did so in {_share(len(theirs.costs), theirs.runs)}"
    if not both.any():
        return record
    factors = ratio(other[both], own[both])
    factor = float(np.median(factors))
    as_many = "as many" if factor == 1 else f"{multiple(factor)} times as many"
    if theirs.runs == 1:
        took = f"{subject} took {counted(theirs.median, unit(standings)).split()[0]}"
        return f"{took}, which is {as_many}" if own.all() else took
    took = f"took {'a median of ' * (len(set(factors)) > 1)}{as_many} {plural(unit(standings))}"
    return f"{subject} {took}" if both.all() else f"{record}, and where both succeeded {took}"


def _lead(standings: Standings, label: str, other: str, role: str) -> str:
    """The ratio of two relative costs with its interval, and whether it speaks of other cases."""
    found = standings.versus(other, label)
    if not (found and found.interval and standings.tally(label).costs):
        return ""  # With no success, the ratio would be only the penalty for a miss.
    ratios, named = [found.value, *found.interval], f"{role}, {other}"
    costlier, cheaper = f"{named[0].upper()}{named[1:]},", label
    if found.value < 1:
        ratios, costlier, cheaper = [1 / ratios[j] for j in (0, 2, 1)], label, named
    value, low, high = map(relative_cost, ratios)
    told = (
        f"{costlier} has {value} times the relative cost of {cheaper} ({CONFIDENCE:.0%} interval "
        f"{low} to {high})."
    )
    if not (found.sign and found.over_starts and found.over_cases):
        return told
    if found._replace(over_starts=None).sign:
        return f"{told} The difference stands even if the cases are taken for a random sample."
    return f"{told} That holds for these cases, which differ too much to settle it for others."


def _most_wins(standings: Standings, label: str) -> str:
    """On how many cases it had the lowest relative cost, alone or jointly."""
    solved = [each for each in standings.each_case if each.contenders]
    wins = {
        e: sum(each.place(e) == 1 for each in solved if each.entered[e]) for e in standings.order
    }
    other = max(wins, key=wins.__getitem__)
    told = f"{label} is the cheapest on {_share(wins[label], standings.entered[label], 'case')}"
    return told + f", and {other} on {wins[other]}" * (wins[other] > wins[label]) + "."


def _next_ties(standings: Standings, leaders: Sequence[str]) -> str:
    """Which neighbours are tied, among the leading places after the first."""
    pairs = [
        f"{upper} with {lower}"
        for upper, lower in pairwise(standings.contenders[:_LEADING_PLACES])
        if lower not in leaders and _sign(standings, upper, lower) == 0
    ]
    return (
        f"Also tied near the top: {'; '.join(pairs)}." if pairs and standings.has_intervals else ""
    )


def _unbeaten(standings: Standings, first: str, tied: Sequence[str]) -> Iterator[str]:
    """The algorithms that do not share first place, and yet are not shown to cost more."""
    erratic = []
    for label in standings.order:
        sign = _sign(standings, label, first)
        if label in (first, *tied) or sign in (1, None) or not standings.tally(label).costs:
            continue
        if sign == 0 and label in standings.contenders:
            erratic.append(label)
            continue
        verb = "beats" if sign else "ties with"
        shared = sum(label in e.entered and first in e.entered for e in standings.each_case)
        if shared == standings.entered[label]:
            yield f"{label} applies to only {counted(shared, 'case')}, where it {verb} {first}."
        else:
            yield f"On the {counted(shared, 'case')} that both apply to, {label} {verb} {first}."
    if erratic:
        yield f"Lower down, the costs of {listed(erratic)} vary too much to be told from {first}'s."


def _misses(standings: Standings) -> str:
    """The runs that missed the best maximum, or that reached it and never stopped."""
    everyone, cases = standings.tally(), standings.cases
    unstopped = sum(
        run.status != "converged" and standings.cost(case, run) < math.inf
        for case in cases
        for run in case.runs
    )
    late = f"{counted(unstopped, 'run')} reached {goal(cases)} but never met the stopping rule."
    if not everyone.misses:
        return late if unstopped else "No run failed." * (everyone.runs > 1)
    by_label = {label: standings.tally(label) for label in labels_in(cases)}
    if all(own.runs == 1 for own in by_label.values()):
        told = [
            f"{listed([e for e, own in by_label.items() if miss in own.misses])} {words.verb}."
            for miss, words in MISSES.items()
            if miss in everyone.misses
        ]
    else:
        counts = [f"{count:,} {MISSES[miss].verb}" for miss, count in everyone.misses.items()]
        total = f"{'all ' * (len(by_label) > 1)}{everyone.runs:,} runs"
        told = [f"Of {total}, {listed(counts, len(counts))}.", _least_reliable(standings)]
    return " ".join(filter(None, [*told, f"A further {late}" * bool(unstopped)]))


def _least_reliable(standings: Standings) -> str:
    """Which algorithms broke down most often. Finding another local maximum does not count."""
    kinds, faults = (Outcome.BUDGET, Outcome.FAILURE), {}
    for label in labels_in(standings.cases):
        own = standings.tally(label)
        faults[label] = sum(own.misses.get(kind, 0) for kind in kinds), own.runs
    worst = max(count / runs for count, runs in faults.values())
    labels = [label for label, (count, runs) in faults.items() if count / runs == worst]
    if not worst or len(labels) == len(faults):
        return ""
    verbs = [MISSES[kind].verb for kind in kinds if kind in standings.tally().misses]
    share = "{} of {}".format(*faults[labels[0]]) if len(labels) == 1 else f"{worst:.0%} of their"
    return f"{listed(labels)} {' or '.join(verbs)} most often, in {share} runs."


def _help(standings: Standings) -> str:
    """Whose runs had a fallback or a restart."""
    helped = {run.label for case in standings.cases for run in case.runs if not run.unaided}
    if not helped:
        return ""
    told = f"{listed([e for e in standings.order if e in helped])} had fallbacks or restarts."
    uncredited = " A run that succeeded only after a fallback is ranked as a miss."
    return told + uncredited * (Outcome.BEST in standings.tally().misses)


def _sign(standings: Standings, label: str, other: str) -> int | None:
    """-1 if `label` is cheaper, 0 for a tie, +1 if it costs more, and None if they never met."""
    found = standings.versus(label, other)
    return found.sign if found else None


def _field(standings: Standings) -> str:
    cases = len(standings.cases)
    return counted(len(standings.order), "algorithm") + f" on {cases} cases" * (cases > 1)


def _all(names: Sequence[str]) -> str:
    return listed(names, _MOST_NAMED)


def _ordinal(place: int) -> str:
    suffix = "th" if place % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(place % 10)
    return "first" if place == 1 else f"{place}{suffix or 'th'}"


def _share(part: int, whole: int, noun: str = "run") -> str:
    if part < whole:
        return f"{part:,} of {counted(whole, noun)}" if part else f"no {noun}"
    return {1: f"its one {noun}", 2: f"both {noun}s"}.get(whole, f"all {counted(whole, noun)}")
