"""What a comparison of the runs says of the maximum that is reported, in whole sentences."""

from collections import Counter
from collections.abc import Iterator

from emcompare.maxima.ranking import SAME_MAXIMUM, RankedRuns
from emcompare.solving.solution import Solution

_NOTABLE_SHARE = 0.1
"""Among many starts a few always degenerate, so a smaller share is not mentioned. A judgement."""


def doubts_about_best(ranking: RankedRuns) -> Iterator[str]:
    """Reasons to think that the best run ended at no proper maximum, or not at the highest."""
    best, starts = ranking.best, ranking.starts
    if not best.solution.converged:
        yield from _failures([run.solution for run in ranking.in_order])
        return
    if best.why_spurious:
        yield f"This maximum is spurious, and no proper one was found: {best.why_spurious}."
    if ranking.best_is_rare:
        yield (
            f"Only {len(ranking.at_best)} of {starts} starts reached this maximum, so there may be "
            "a higher one; try other seeds."
        )


def runs_set_aside(ranking: RankedRuns) -> Iterator[str]:
    """The runs that lost to the best maximum although they were higher, or that degenerated."""
    best, others = ranking.best, ranking.in_order[1:]
    if not best.solution.converged:
        return
    higher = [run for run in others if run.height > best.height + SAME_MAXIMUM]
    if run := next((each for each in higher if each.why_spurious), None):
        gap = run.height - best.height
        yield f"A maximum higher by {gap:.3g} was set aside as spurious: {run.why_spurious}."
    unfinished = (each for each in higher if not (each.solution.converged or each.degenerate))
    if run := next(unfinished, None):
        gap, reason = run.height - best.height, run.solution.message
        yield f"A run rose {gap:.3g} above this maximum, but did not converge: {reason}."
    degenerate = [each.solution for each in others if each.degenerate]
    if len(degenerate) >= _NOTABLE_SHARE * ranking.starts:
        yield (
            f"{len(degenerate)} of {ranking.starts} starts degenerated, and were set aside: "
            f"{_commonest(degenerate)}."
        )


def _failures(runs: list[Solution]) -> Iterator[str]:
    """Runs are grouped by status, because their messages differ in the numbers that they quote."""
    for status, count in Counter(run.status for run in runs).most_common():
        reason = _commonest([run for run in runs if run.status is status])
        if count == 1:
            yield f'A run ended with the status "{status}": {reason}.'
        else:
            yield (
                f'{count} of {len(runs)} runs ended with the status "{status}", such as this one: '
                f"{reason}."
            )


def _commonest(runs: list[Solution]) -> str:
    return Counter(run.message for run in runs).most_common(1)[0][0]
