"""Reasons to doubt that the maximum reported is the right one: first as values, then as words.

These come from comparing runs. What second derivatives show at the maximum itself is a `Finding`
of uncertainty/examination/.
"""

from collections import Counter
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from emcompare.maxima.ranking import SAME_MAXIMUM, RankedRuns
from emcompare.solving.solution import Solution, Status

_NOTABLE_SHARE = 0.1
"""Among many starts a few always degenerate, so a smaller share is not mentioned. A judgement."""


class Code(Enum):
    """The kinds of caveat."""

    RUNS_FAILED = auto()
    NOT_SEARCHED = auto()
    ONLY_SPURIOUS = auto()
    RARELY_REACHED = auto()
    HIGHER_SPURIOUS = auto()
    HIGHER_UNCONVERGED = auto()
    OFTEN_DEGENERATE = auto()


class Caveat(NamedTuple):
    """A code, and whichever of the other fields its sentence needs."""

    code: Code
    runs: int = 0
    """How many runs it concerns."""
    starts: int = 0
    """How many starts were tried."""
    gap: float = 0.0
    """How far another run ended above the maximum reported."""
    reason: str | None = None
    """The model's or the run's own explanation."""
    status: Status | None = None


_SENTENCES = {
    Code.RUNS_FAILED: '{runs} of {starts} runs ended with the status "{status}", such as this '
    "one: {reason}.",
    Code.NOT_SEARCHED: "The model is `multimodal`, but it could not be searched, so there may be a "
    "higher maximum. Give it `random_start` or `nearby_starts`, or compare fits from several "
    "values of `start`.",
    Code.ONLY_SPURIOUS: "This maximum is spurious, and no proper one was found: {reason}.",
    Code.RARELY_REACHED: "Only {runs} of {starts} starts reached this maximum, so there may be a "
    "higher one; try other seeds.",
    Code.HIGHER_SPURIOUS: "A maximum higher by {gap:.3g} was set aside as spurious: {reason}.",
    Code.HIGHER_UNCONVERGED: "A run rose {gap:.3g} above this maximum, but did not converge: "
    "{reason}.",
    Code.OFTEN_DEGENERATE: "{runs} of {starts} starts degenerated, and were set aside: {reason}.",
}
_ONE_RUN_FAILED = 'A run ended with the status "{status}": {reason}.'


def caveats_of(ranking: RankedRuns) -> Iterator[Caveat]:
    """What the runs give reason to doubt, with one caveat for each cause."""
    best, others, starts = ranking.best, ranking.in_order[1:], ranking.starts
    if not best.solution.converged:
        yield from _failures([run.solution for run in ranking.in_order])
        return
    if best.why_spurious:
        yield Caveat(Code.ONLY_SPURIOUS, reason=best.why_spurious)
    if ranking.best_is_rare:
        yield Caveat(Code.RARELY_REACHED, len(ranking.at_best), starts)
    higher = [run for run in others if run.height > best.height + SAME_MAXIMUM]
    if run := next((each for each in higher if each.why_spurious), None):
        yield Caveat(Code.HIGHER_SPURIOUS, gap=run.height - best.height, reason=run.why_spurious)
    unfinished = (each for each in higher if not (each.solution.converged or each.degenerate))
    if run := next(unfinished, None):
        gap = run.height - best.height
        yield Caveat(Code.HIGHER_UNCONVERGED, gap=gap, reason=run.solution.message)
    degenerate = [each.solution for each in others if each.degenerate]
    if len(degenerate) >= _NOTABLE_SHARE * starts:
        yield Caveat(Code.OFTEN_DEGENERATE, len(degenerate), starts, reason=_commonest(degenerate))


def describe_caveat(caveat: Caveat) -> str:
    alone = caveat.code is Code.RUNS_FAILED and caveat.runs == 1
    return (_ONE_RUN_FAILED if alone else _SENTENCES[caveat.code]).format(**caveat._asdict())


def _failures(runs: list[Solution]) -> Iterator[Caveat]:
    """Runs are grouped by status, because their messages differ in the numbers that they quote."""
    for status, count in Counter(run.status for run in runs).most_common():
        reason = _commonest([run for run in runs if run.status is status])
        yield Caveat(Code.RUNS_FAILED, count, len(runs), reason=reason, status=status)


def _commonest(runs: list[Solution]) -> str:
    return Counter(run.message for run in runs).most_common(1)[0][0]
