"""Lange (1995), on the EM gradient algorithm."""

from collections.abc import Iterator

import numpy as np

from emcompare.scoreboard.claims import Claim, Experiments, Printed, numbers, pattern, recovery

TITLE = "Lange (1995): the EM gradient algorithm"
EXPERIMENTS = ("ducklings_gradient", "stack_loss", "melanoma")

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
    for name in ("ducklings_gradient", "stack_loss"):
        plain, doubled = (
            found[name].cases[0].run(label).iterations
            for label in ("EM gradient", "EM gradient t = 2")
        )
        shown, holds = f"{doubled} against {plain}", 0.4 <= doubled / plain <= 0.6
        yield pattern(name, "§3, iterations at t = 2", "about half", shown, holds, "40% to 60%.")
    yield from _regression(found, printed["regression"])
    yield from _markov(found, printed["markov_speed_up"])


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


def _markov(found: Experiments, speed_up: float) -> Iterator[Claim]:
    case = found["melanoma"].cases[0]
    gradient = case.run("EM gradient")
    for label in ("ECM", "Multicycle ECM"):
        run = case.run(label)
        time, passes = (
            run.seconds / gradient.seconds,
            run.evaluations["passes"] / gradient.evaluations["passes"],
        )
        yield pattern(
            "melanoma",
            f"§2.3, the cost of {label} over that of EM gradient (stand-in)",
            f"at least {speed_up:g}",
            f"{time:.1f} in time, {passes:.1f} in passes",
            time >= speed_up,
            f"at least {speed_up:g} in time. A pass dominates the cost of both, and a "
            "one-parameter maximisation needs none.",
        )
    yield recovery("melanoma", "§2.3, the true rates and hazard ratios (stand-in)", case)
