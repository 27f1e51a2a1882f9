"""The names and phrases that the parts of a report share."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emcompare.reports.ranking import Standings, Tally
from emcompare.results.schema import Case, Kind, Outcome

_MOST_LISTED = 4


class Words(NamedTuple):
    """How a kind of miss is named in a table, in a sentence, and in a table's note."""

    word: str
    verb: str
    meaning: str


MISSES = {
    Outcome.BEST: Words(
        "fallback", "needed the fallback", "got there only after falling back on plain steps"
    ),
    Outcome.STATIONARY: Words(
        "elsewhere", "converged elsewhere", "converged to another local maximum or stationary point"
    ),
    Outcome.SHORT: Words("short", "stopped short", "met the stopping rule too soon"),
    Outcome.BUDGET: Words(
        "budget", "ran out of budget", "used up its budget of iterations or passes"
    ),
    Outcome.FAILURE: Words(
        "failed", "failed", "stalled, degenerated, left the parameter space or raised an error"
    ),
}


def case_name(case: Case) -> str:
    return f"{case.name} (stand-in)" if case.stand_in else case.name


def objective_name(cases: Sequence[Case]) -> str:
    return "log-posterior" if any(case.has_prior for case in cases) else "ℓ"


def gap_name(cases: Sequence[Case]) -> str:
    return "Δ log-posterior" if any(case.has_prior for case in cases) else "Δℓ"


def has_loglik(cases: Sequence[Case]) -> bool:
    """False for a user's map without ℓ. The sign of one is a run that ended normally with no ℓ."""
    runs = [run for case in cases for run in case.runs]
    sound = any(run.status in ("converged", "budget") for run in runs)
    return not sound or any(math.isfinite(run.loglik) for run in runs)


def goal(cases: Sequence[Case]) -> str:
    """What the runs had to reach. It is called a maximum only if it is known to be one."""
    rivalled = any(run.outcome is Outcome.STATIONARY for case in cases for run in case.runs)
    if not has_loglik(cases):
        return "the first fixed point found" if rivalled else "the fixed point"
    doubtful = (Kind.SADDLE, Kind.UNCONFIRMED)
    if any(best.kind in doubtful for case in cases for best in case.maxima):
        return "the best point found"
    return "the best maximum" if rivalled else "the maximum"


def cost_level(cases: Sequence[Case], coarse: bool = False) -> str:
    """The Δℓ at which cost is counted. It is empty if the cases do not share one."""
    level, *others = {case.settings.get("coarse_" * coarse + "cost_level") for case in cases}
    return f"{level:g}" if level and not others and has_loglik(cases) else ""


def target(standings: Standings) -> str:
    """What a run had to reach in order to succeed in these standings."""
    cases = standings.cases
    if not standings.coarse:
        return goal(cases)
    level = cost_level(cases, coarse=True)
    return f"a {gap_name(cases)} below {level}" if level else "the coarse level"


def unit(standings: Standings) -> str:
    """What cost is counted in."""
    by_calls = all(case.ranked_by == "calls" for case in standings.cases)
    return "call" if by_calls and not standings.coarse else "pass"


def cost_meaning(standings: Standings) -> str:
    cases = standings.cases
    if any("cost_level" not in case.settings for case in cases):
        return (
            "Cost is the number of passes over the data in a whole run, including those that the "
            "stopping rule needed."
        )
    by_calls = unit(standings) == "call"
    what = "calls of the map, ℓ and the score" if by_calls else "passes over the data"
    needed = f"Cost is the number of {what} that the algorithm needed to"
    if not has_loglik(cases):
        return f"{needed} converge."
    level = cost_level(cases, standings.coarse) or "the case's level"
    return (
        f"{needed} bring {gap_name(cases)}, the gap to the highest {objective_name(cases)}, below "
        f"{level}. Those made only to test the stopping rule are not counted."
    )


def miss_meanings(misses: Iterable[Outcome]) -> str:
    shown = set(misses)
    words = [MISSES[each] for each in MISSES if each in shown]
    return " ".join(f"“{each.word.capitalize()}”: the run {each.meaning}." for each in words)


def miss_counts(tally: Tally) -> str:
    return ", ".join(f"{count} {MISSES[each].word}" for each, count in tally.misses.items())


def least_gap(case: Case) -> float:
    """The smallest Δℓ that a page prints or draws, since rounding error sets the digits below it.

    It is a power of ten near 1e-12 of ℓ, which leaves about three digits that are the algorithm's.
    """
    size = 1 + abs(case.best.objective) if math.isfinite(case.best.objective) else 1
    return 10.0 ** (math.floor(math.log10(size)) - 12)


def amount(passes: float) -> str:
    """A cost or a count. The fractions that mini-batches make matter only if it is small."""
    return f"{passes:.0f}" if passes >= 10 else f"{passes:.2g}"


def plural(noun: str) -> str:
    return noun + ("es" if noun.endswith("s") else "s")


def counted(count: float, noun: str) -> str:
    shown = f"{count:,.0f}" if count >= 1000 else amount(count)
    return f"{shown} {noun if shown == '1' else plural(noun)}"


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """A, B and C. A long list ends in how many more there are."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def relative_cost(value: float) -> str:
    """Two significant digits, which is all that a ranking can support, or three from 1 to 2."""
    if value < 0.995:
        return f"{value:#.2g}"
    if value >= 10:
        return f"{float(f'{value:.2g}'):.0f}"
    return f"{value:.2f}" if value < 2 else f"{value:.1f}"


def multiple(factor: float) -> str:
    """A ratio, to the digits that matter, and never rounded to 1 from near it."""
    if factor >= 10:
        return f"{factor:,.0f}"
    digits = next((n for n in range(2, 9) if f"{factor:.{n}g}" != "1"), 2)
    return f"{factor:.{digits}g}"
