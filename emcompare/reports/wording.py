"""The names and phrases that the parts of a report share."""

import math
from collections.abc import Iterable, Sequence

from emcompare.reports.costs import Miss
from emcompare.results.schema import Case, Kind, Outcome

_MOST_LISTED = 4
_MEANINGS = {
    Miss.ELSEWHERE: "converged to another local maximum or stationary point",
    Miss.SHORT: "met the stopping rule too soon",
    Miss.BUDGET: "used up its budget of iterations or passes",
    Miss.FAILED: "stalled, degenerated, left the parameter space or raised an error",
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


def cost_level(cases: Sequence[Case]) -> str:
    """The Δℓ at which cost is counted. It is empty if the cases do not share one."""
    level, *others = {case.settings.get("cost_level") for case in cases}
    return f"{level:g}" if level and not others and has_loglik(cases) else ""


def cost_meaning(cases: Sequence[Case]) -> str:
    if any("cost_level" not in case.settings for case in cases):
        return (
            "Cost is the number of passes over the data in a whole run, including those that the "
            "stopping rule needed."
        )
    if not has_loglik(cases):
        return "Cost is the number of passes over the data that the algorithm needed to converge."
    level = cost_level(cases) or "the case's cost_level"
    return (
        "Cost is the number of passes over the data that the algorithm needed to bring "
        f"{gap_name(cases)}, the gap to the highest {objective_name(cases)}, below {level}. "
        "Passes made only to test the stopping rule are not counted."
    )


def miss_meanings(misses: Iterable[Miss]) -> str:
    shown = set(misses)
    return " ".join(f"“{m.word.capitalize()}”: the run {_MEANINGS[m]}." for m in Miss if m in shown)


def counted(count: float, noun: str) -> str:
    plural = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,.10g} {noun}{plural}"


def listed(names: Sequence[str]) -> str:
    """A, B and C. A long list ends in how many more there are."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def relative_cost(value: float) -> str:
    """Two significant digits, which is all that a ranking can support, or three below 2."""
    if value >= 10:
        return f"{float(f'{value:.2g}'):.0f}"
    return f"{value:.2f}" if value < 2 else f"{value:.1f}"


def multiple(factor: float) -> str:
    """A ratio, to the digits that matter, and never rounded to 1 from near it."""
    if factor >= 10:
        return f"{factor:,.0f}"
    digits = next((n for n in range(2, 9) if f"{factor:.{n}g}" != "1"), 2)
    return f"{factor:.{digits}g}"
