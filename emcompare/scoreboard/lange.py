"""Lange (1995), on the EM gradient algorithm."""

from collections.abc import Iterator

import numpy as np

from emcompare.reports.document import Table, number
from emcompare.reports.run_tables import timing
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    ABOUT,
    Check,
    Claim,
    Experiments,
    Printed,
    listed,
    numbers,
    pattern,
    recovery,
    within,
)

TITLE = "Lange (1995): the EM gradient algorithm"
EXPERIMENTS = ("ducklings_gradient", "stack_loss", "melanoma")

_FORMS_OF_ECM = ("ECM", "Multicycle ECM")
_FINAL = 1e-5
"""The paper prints ℓ to five decimals, so it has its final value within this."""


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    name, theirs = "ducklings_gradient", printed["ducklings"]
    case = found[name].cases[0]
    reason = "The printed value is the maximum rounded to four decimals."
    yield numbers(
        name, "§2.1, the maximum", theirs["loglik"], case.best.loglik, ".5f", _FINAL, reason
    )
    yield numbers(name, "§2.1, α", theirs["alpha"], list(case.best.estimate.values()), ".2f")
    for label, count in theirs["iterates"].items():
        gaps = found[name].column(case, case.run(label), "delta_loglik")
        first, later = (1 + int(np.argmax(gaps < limit)) for limit in (_FINAL, _FINAL / 2))
        reason = f"The paper's criterion is unprinted: within {_FINAL / 2:g} it is {later}."
        result = f"§2.1, the iterate at which {label} is within {_FINAL:g}"
        yield numbers(name, result, count, first, "g", 0.05 * count, reason)
    examples = {"ducklings_gradient": "Dirichlet", "stack_loss": "regression (stand-in)"}
    for name, example in examples.items():
        plain, doubled = (
            found[name].cases[0].run(label).iterations
            for label in ("EM gradient", "EM gradient t = 2")
        )
        shown, holds = f"{doubled} against {plain}", within(0.5, doubled / plain, ABOUT * 0.5)
        result, test = f"§3, iterations at t = 2, {example}", f"within {ABOUT:.0%} of a half."
        yield pattern(name, result, "about half", shown, holds, test)
    yield from _regression(found, printed["regression"])
    yield _markov(found["melanoma"].cases[0], printed["markov_speed_up"])


def checks(found: Experiments) -> Iterator[Check]:
    yield recovery("melanoma", "The true rates and hazard ratios", found["melanoma"].cases[0])


def exhibits(found: Experiments, printed: Printed) -> Iterator[Table]:
    case = found["melanoma"].cases[0]
    runs = [case.run(label) for label in ("EM gradient", *_FORMS_OF_ECM)]
    yield Table(
        "lange-markov",
        "Lange's §2.3: the mean time of a solve on a stand-in panel, with its standard deviation.",
        ["Algorithm", "Milliseconds", "Relative to EM gradient"],
        [[run.label, timing(run), number(run.seconds / runs[0].seconds, ".1f")] for run in runs],
        "Times have no verdict: they depend on the machine, its load and the language.",
    )


def _regression(found: Experiments, theirs: Printed) -> Iterator[Claim]:
    ours = {label: found["stack_loss"].cases[0].run(label).iterations for label in theirs}
    tests = {
        "EM gradient": (0.9, 1.1, "within 10% of each other."),
        "Titterington": (
            10,
            np.inf,
            "at least 10 times as many. The printed information matrix has βᵀz where βᵀz/α "
            "belongs; we use the right one.",
        ),
    }
    for label, (least, most, test) in tests.items():
        holds = least <= ours[label] / ours["EM"] <= most
        printed, mine = (f"{each[label]} against {each['EM']}" for each in (theirs, ours))
        result = f"§2.2, iterations of {label} against EM (stand-in)"
        yield pattern("stack_loss", result, printed, mine, holds, test)


def _markov(case: Case, speed_up: float) -> Claim:
    passes = {run.label: run.evaluations["passes"] for run in case.runs}
    ratios = [passes[label] / passes["EM gradient"] for label in _FORMS_OF_ECM]
    return pattern(
        "melanoma",
        "§2.3, the cost of ECM, and of multicycle ECM, over that of EM gradient (stand-in)",
        f"at least {speed_up:g}",
        listed(ratios, ".1f"),
        max(ratios) >= speed_up,
        f"either form takes {speed_up:g} times the passes, since the paper does not say which it "
        "ran. Passes stand for time, which they dominate.",
    )
