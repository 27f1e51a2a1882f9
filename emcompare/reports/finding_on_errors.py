"""The finding of a study of standard errors: which method is precise, and what each costs."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from emcompare.reports.wording import case_name, counted, listed
from emcompare.results.schema import Case, StandardErrors


def sentences_on_errors(cases: Sequence[Case]) -> list[str]:
    """Up to three sentences. One that has nothing to say is empty."""
    return [_precision(cases), _passes_taken(cases), _failures(cases)]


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
        digits = [(e.pre if exact else e.pre_estimate, case_name(case)) for case, e in results]
        if known := [(max(pre, 0), name) for pre, name in digits if pre is not None]:
            worst[label], measured[label] = min(known), len(known)
    if not worst:
        return f"The precision of {listed(list(methods))} could not be measured here."
    shown = {label: f"{digits:.1f}" for label, (digits, _) in worst.items()}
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
