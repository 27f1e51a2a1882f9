"""Lange (1995), on the EM gradient algorithm."""

from collections.abc import Iterator

import numpy as np

from emcompare.reports.document import Table, Times, number
from emcompare.reports.tables import timing
from emcompare.results.results import Experiment
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    ABOUT,
    Cause,
    Claim,
    Exhibit,
    Experiments,
    OwnCheck,
    Printed,
    formatted,
    numbers,
    paired,
    pattern,
    recovery,
    within,
)

TITLE = "Lange (1995): the EM gradient algorithm"
EXPERIMENTS = ("ducklings_gradient", "stack_loss", "melanoma")
NOTATION = (
    "The paper has no tables or figures, so its results are listed by section. The steplength t "
    "multiplies each step of the EM gradient algorithm."
)

_FORMS_OF_ECM = ("ECM", "Multicycle ECM")
_FINAL = 1e-5
"""The paper prints ℓ to five decimals, so ℓ counts as final once it is this near the maximum."""


def exhibits(found: Experiments, printed: Printed) -> Iterator[Exhibit]:
    says = "On the ducklings, scoring reaches the maximum far sooner than EM gradient."
    claims = _dirichlet(found["ducklings_gradient"], printed["ducklings"])
    yield Exhibit("§2.1", "a Dirichlet distribution", says, list(claims))
    says = (
        "In a robust regression, the EM gradient algorithm takes as many iterations as EM, and "
        "Titterington's algorithm takes far more. The data are unavailable, so we use stack loss."
    )
    claims = _regression(found["stack_loss"].cases, printed["regression"])
    yield Exhibit("§2.2", "a t regression", says, list(claims))
    says = "On a panel of melanoma patients, EM gradient is at least ten times as fast as ECM."
    case = found["melanoma"].cases[0]
    claim = _markov(case, printed["markov_speed_up"])
    yield Exhibit("§2.3", "a Markov chain", says, [claim], [_markov_costs(case)])
    says = "Doubling each step about halves the iterations, in the examples of §2.1 and §2.2."
    yield Exhibit("§3", "doubled steps", says, list(_doubling(found)))


def checks(found: Experiments) -> Iterator[OwnCheck]:
    yield recovery("melanoma", "The true rates and hazard ratios", found["melanoma"].cases[0])


def _dirichlet(results: Experiment, printed: Printed) -> Iterator[Claim]:
    name, case = results.summary.name, results.cases[0]
    reason = "The printed value is the maximum rounded to four decimals."
    maximum = paired(printed["loglik"], case.best.loglik, ".5f")
    yield numbers(name, "§2.1, the maximum", maximum, _FINAL, reason)
    yield numbers(
        name, "§2.1, α", paired(printed["alpha"], list(case.best.estimate.values()), ".2f")
    )
    for label, count in printed["iterates"].items():
        gaps = results.column(case, case.run(label), "delta_loglik")
        first, later = (1 + int(np.argmax(gaps < limit)) for limit in (_FINAL, _FINAL / 2))
        reason = f"The paper gives no criterion. Ours is within {_FINAL / 2:g} at iterate {later}."
        result = f"§2.1, the iterate at which {label} is within {_FINAL:g}"
        yield numbers(name, result, paired(count, first), 0.05 * count, reason)


def _doubling(found: Experiments) -> Iterator[Claim]:
    examples = {"ducklings_gradient": "Dirichlet", "stack_loss": "regression (stand-in)"}
    for name, example in examples.items():
        plain, doubled = (
            found[name].cases[0].run(label).iterations
            for label in ("EM gradient", "EM gradient t = 2")
        )
        shown, holds = f"{doubled} against {plain}", within(0.5, doubled / plain, ABOUT * 0.5)
        result = f"§3, iterations at t = 2, {example}"
        test = f"the ratio to the count at t = 1 is within {ABOUT:.0%} of a half."
        yield pattern(name, result, "about half", shown, holds, test)


def _markov_costs(case: Case) -> Table:
    runs = [case.run(label) for label in ("EM gradient", *_FORMS_OF_ECM)]
    return Table(
        "lange-markov",
        "What a run costs on our simulated panel. The paper prints no such table.",
        ["Algorithm", "Passes", "Milliseconds"],
        [[run.label, number(run.evaluations["passes"], "g"), timing(run)] for run in runs],
        times=Times(["Milliseconds"], "Our times for Lange's §2.3."),
    )


def _regression(cases: list[Case], theirs: Printed) -> Iterator[Claim]:
    """The first case has Titterington's matrix corrected, and the second has it as printed."""

    def counts(case: Case, label: str) -> tuple[str, str]:
        ours = f"{case.run(label).iterations} against {case.run('EM').iterations}"
        return f"{theirs[label]} against {theirs['EM']}", ours

    gradient, em = (cases[0].run(label).iterations for label in ("EM gradient", "EM"))
    yield pattern(
        "stack_loss",
        "§2.2, iterations of EM gradient against EM (stand-in)",
        *counts(cases[0], "EM gradient"),
        0.9 <= gradient / em <= 1.1,
        "the two counts are within 10% of each other.",
    ).explained_by(Cause.DATA)

    def titterington(case: Case, which: str) -> Claim:
        run, (printed, ours) = case.run("Titterington"), counts(case, "Titterington")
        halvings = run.evaluations["loglik"] - run.iterations - 1
        return pattern(
            "stack_loss",
            f"§2.2, iterations of Titterington{which} against EM (stand-in)",
            f"{printed}, with many steps halved",
            f"{ours}, with {halvings} halvings",
            run.iterations >= 2 * case.run("EM").iterations and halvings > 0,
            "it takes at least twice as many iterations as EM, and needs step halving. The size "
            "of the ratio is not tested, because it depends on the data and their units.",
        )

    yield titterington(cases[0], "").explained_by(
        Cause.SLIP,
        "The printed information matrix has βᵀz where βᵀz/α belongs. This run uses the corrected "
        "matrix.",
    )
    for case in cases[1:]:
        yield titterington(case, " with the matrix as printed,")


def _markov(case: Case, speed_up: float) -> Claim:
    passes = {run.label: run.evaluations["passes"] for run in case.runs}
    ratios = [passes[label] / passes["EM gradient"] for label in _FORMS_OF_ECM]
    return pattern(
        "melanoma",
        "§2.3, the cost of ECM, and of multicycle ECM, over that of EM gradient (stand-in)",
        f"at least {speed_up:g}",
        formatted(ratios, ".1f"),
        max(ratios) >= speed_up,
        f"one of the two forms of ECM takes {speed_up:g} times as many passes, since the paper "
        "does not say which it ran. We compare passes, which take most of the time.",
    ).explained_by(Cause.DATA, "The melanoma panel is unavailable, so ours is simulated.")
