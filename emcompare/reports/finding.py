"""A report's finding, in two or three sentences: what won, by how much, and what failed.

It never depends on times, so a rerun finds the same.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from emcompare.reports.costs import Miss, contests, labels_in, passes, ranking, ratio, tally
from emcompare.reports.wording import (
    case_name,
    cost_level,
    counted,
    gap_name,
    goal,
    listed,
    multiple,
)
from emcompare.results.schema import Case, Kind, StandardErrors


def finding(cases: Sequence[Case]) -> str:
    if studies_errors(cases):
        sentences = [_precision(cases), _price_of_errors(cases), _lacking_errors(cases)]
    elif not tally(cases).costs:
        sentences = _defeat(cases)
    elif len(labels := list(labels_in(cases))) == 1:
        sentences = [f"{labels[0]} {_feat(cases, labels[0])}.", _misses(cases)]
    else:
        winners = _winners(cases)
        sentences = [_victory(cases, winners), _margin(cases, winners), _misses(cases)]
    return " ".join(filter(None, sentences))


def studies_errors(cases: Sequence[Case]) -> bool:
    """Whether standard errors are the subject, and one algorithm only finds the maximum."""
    return len(labels_in(cases)) == 1 and sum(len(case.standard_errors) for case in cases) > 1


def _defeat(cases: Sequence[Case]) -> list[str]:
    bests = [best for case in cases for best in case.maxima]
    if all(best.kind is Kind.SADDLE for best in bests):
        misses = _misses(cases) * (list(tally(cases).misses) != [Miss.ELSEWHERE])
        return ["No run reached a maximum.", "The best point found is a saddle.", misses]
    if any(best.estimate for best in bests):
        return [f"No run reached {goal(cases)}.", _misses(cases)]
    return ["No run converged, so there is nothing to rank.", _misses(cases)]


def _contenders(cases: Sequence[Case]) -> dict[str, float]:
    """The ranking, less any algorithm that applies to half as many cases as another, or fewer."""
    entered = Counter(each.label for case in cases for each in case.algorithms)
    ranked = {label: mean for label, mean in ranking(cases).items() if tally(cases, label).costs}
    most = max(entered[label] for label in ranked)
    return {label: mean for label, mean in ranked.items() if 2 * entered[label] > most}


def _winners(cases: Sequence[Case]) -> list[str]:
    means = _contenders(cases)
    return [label for label, mean in means.items() if mean == min(means.values())]


def _victory(cases: Sequence[Case], winners: list[str]) -> str:
    means, first = ranking(cases), winners[0]
    field = counted(len(means), "algorithm")
    field += f" on {len(cases)} cases" if len(cases) > 1 else ""
    if above := [label for label, mean in means.items() if mean < means[first]]:
        field += f", leaving aside {listed(above)} (run on few of them)"
    if len(winners) == 1:
        return f"{first} ranks first of {field}: it {_feat(cases, first)}."
    who = "each" if len({_feat(cases, label) for label in winners}) == 1 else first
    tie = (
        f"The {field} tie"
        if len(winners) == len(means)
        else f"{listed(winners)} tie for first of {field}"
    )
    return f"{tie}: {who} {_feat(cases, first)}."


def _feat(cases: Sequence[Case], label: str) -> str:
    own = tally(cases, label)
    cost, level = counted(own.median, "pass"), cost_level(cases)
    target = goal(cases) + (f" ({gap_name(cases)} below {level})" if level else "")
    if own.runs == 1:
        return f"reached {target} in {cost}"
    reached = f"reached {target} in {_share(len(own.costs), own.runs)}"
    if len(cases) == 1 or len(labels_in(cases)) == 1:
        return f"{reached}, taking {'a median of ' * (len(set(own.costs)) > 1)}{cost}"
    wins = _cheapest_on(cases)
    entered = sum(bool(case.runs_of(label)) for case in cases)
    feat = f"{reached}, and took the fewest passes on {_share(wins[label], entered, 'case')}"
    other, most = wins.most_common(1)[0]
    return feat + f" ({other} did on {most})" * (most > wins[label])


def _cheapest_on(cases: Sequence[Case]) -> Counter[str]:
    """On how many cases each algorithm had the least median cost, alone or in a tie."""
    wins: Counter[str] = Counter()
    for case in cases:
        medians = {each.label: tally([case], each.label).median for each in case.algorithms}
        wins.update(each for each in medians if min(medians.values()) == medians[each] < math.inf)
    return wins


def _margin(cases: Sequence[Case], winners: list[str]) -> str:
    """Against plain EM. If that won, or did not run, against the runner-up."""
    first, plain = winners[0], [key for key, name in labels_in(cases).items() if name == "em"]
    if plain and plain[0] not in winners:
        rival = subject = plain[0]
    elif others := [label for label in _contenders(cases) if label not in winners]:
        rival, subject = others[0], f"The runner-up, {others[0]},"
    else:
        return ""
    theirs = tally(cases, rival)
    if not theirs.costs:  # How a single run ended is told with the other misses.
        return f"{subject} never got there." * (theirs.runs > 1)
    factors = [
        ratio(paid[rival], paid[first])
        for case in cases
        for paid in contests(case)
        if max(paid.get(label, math.inf) for label in (first, rival)) < math.inf
    ]
    record = f"got there in {_share(len(theirs.costs), theirs.runs)}"
    if not factors:
        return f"{subject} {record}, none of them from a start where {first} did."
    factor = float(np.median(factors))
    as_many = "as many" if factor == 1 else f"{multiple(factor)} times as many"
    if theirs.runs == 1 and len(cases) == 1:
        cost = f"{subject} took {theirs.median:,.0f}"
        return f"{cost}, which is {as_many}." if tally(cases, first).median else f"{cost}."
    ends = multiple(min(factors)), multiple(max(factors))
    spread = " (a median: the range is {} to {})".format(*ends) * (ends[0] != ends[1])
    if len(factors) == theirs.runs:
        return f"{subject} took {as_many} passes{spread}."
    return f"{subject} {record}, and took {as_many} passes where both did{spread}."


def _misses(cases: Sequence[Case]) -> str:
    everyone = tally(cases)
    unfinished = sum(
        run.status != "converged" and passes(case, run) < math.inf
        for case in cases
        for run in case.runs
    )
    late = f"{counted(unfinished, 'run')} that got there never met the stopping rule"
    if not everyone.misses:
        return (
            f"No run missed, but {late}." if unfinished else "No run failed." * (everyone.runs > 1)
        )
    by_label = {label: tally(cases, label) for label in labels_in(cases)}
    if all(own.runs == 1 for own in by_label.values()):
        names = {
            miss: [label for label, own in by_label.items() if miss in own.misses]
            for miss in everyone.misses
        }
        told = "; ".join(f"{listed(labels)} {miss.verb}" for miss, labels in names.items())
    else:
        counts = [f"{count:,} {miss.verb}" for miss, count in everyone.misses.items()]
        told = f"Of {'all ' * (len(by_label) > 1)}{everyone.runs:,} runs, {listed(counts)}"
        told += _culprits(cases)
    return f"{told}; {late}." if unfinished else f"{told}."


def _culprits(cases: Sequence[Case]) -> str:
    """Who broke down most often. To converge to another local maximum is no fault."""
    faults = {}
    for label in labels_in(cases):
        own = tally(cases, label)
        faults[label] = own.misses.get(Miss.FAILED, 0) + own.misses.get(Miss.BUDGET, 0), own.runs
    worst = max(count / runs for count, runs in faults.values())
    culprits = [label for label, (count, runs) in faults.items() if count / runs == worst]
    if not worst or len(culprits) == len(faults):
        return ""
    verbs = [m.verb for m in (Miss.BUDGET, Miss.FAILED) if m in tally(cases).misses]
    share = (
        "{} of {}".format(*faults[culprits[0]]) if len(culprits) == 1 else f"{worst:.0%} of their"
    )
    return f"; {listed(culprits)} {' or '.join(verbs)} most often, in {share} runs"


def _share(part: int, whole: int, noun: str = "run") -> str:
    if part < whole:
        return f"{part:,} of {counted(whole, noun)}" if part else f"no {noun}"
    return {1: f"its one {noun}", 2: f"both {noun}s"}.get(whole, f"all {counted(whole, noun)}")


def _by_method(cases: Sequence[Case]) -> dict[str, list[tuple[Case, StandardErrors]]]:
    found = defaultdict(list)
    for case in cases:
        for each in case.standard_errors:
            found[each.label].append((case, each))
    return found


def _precision(cases: Sequence[Case]) -> str:
    """Methods are judged by their worst case: by PRE, or failing that, by its estimate."""
    methods = _by_method(cases)
    exact = any(each.pre is not None for case in cases for each in case.standard_errors)
    worst, measured = {}, {}
    for label, results in methods.items():
        digits = [(e.pre if exact else e.pre_estimate, case_name(case)) for case, e in results]
        if known := [(max(pre, 0), name) for pre, name in digits if pre is not None]:
            worst[label], measured[label] = min(known), len(known)
    if not worst:
        return f"The precision of {listed(list(methods))} could not be measured here."
    shown = {label: f"{digits:.1f}" for label, (digits, _) in worst.items()}
    order = sorted(worst, key=lambda label: -worst[label][0])
    best, last = ([e for e in order if shown[e] == shown[end]] for end in (order[0], order[-1]))
    least = f"{'at least' if exact else 'an estimated'} {shown[best[0]]} right digits"
    where = " in every case" * (len(cases) > 1)
    if any(measured[label] < len(cases) for label in best):
        where = " wherever that could be measured"
    if best == last:
        return f"{listed(best)} gave variances with {least}{where}."
    field = f"the {len(worst)} methods" + " that can be checked" * (len(worst) < len(methods))
    at = f", on {worst[last[0]][1]}" if len(cases) > 1 and len(last) == 1 else ""
    return (
        f"Of {field}, {listed(best)} gave the most precise variances, with {least}"
        f"{where}; {listed(last)} gave the least precise, with as few as {shown[last[0]]}{at}."
    )


def _price_of_errors(cases: Sequence[Case]) -> str:
    medians = {
        label: float(np.median(counts))
        for label, results in _by_method(cases).items()
        if (counts := [each.passes for _, each in results if each.values and each.passes])
    }
    if len(set(medians.values())) < 2:
        return ""
    low, high = min(medians.values()), max(medians.values())
    cheap, dear = (listed([e for e in medians if medians[e] == end]) for end in (low, high))
    median = "a median of " * (len(cases) > 1)
    return f"{cheap} took the fewest passes, {median}{low:,.0f}, and {dear} the most, {high:,.0f}."


def _lacking_errors(cases: Sequence[Case]) -> str:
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
