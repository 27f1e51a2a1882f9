"""Zhang's (2025) lecture on advanced EM."""

from collections.abc import Iterator

import numpy as np

from emcompare.results.results import Experiment
from emcompare.results.schema import Case
from emcompare.scoreboard.claims import (
    Claim,
    Experiments,
    Printed,
    data_of,
    listed,
    numbers,
    pattern,
    recovery,
)

TITLE = "Zhang (2025): advanced EM"
EXPERIMENTS = ("censored", "regression_ecm", "posterior_mode")


def claims(found: Experiments, printed: Printed) -> Iterator[Claim]:
    name, case = "censored", found["censored"].cases[0]
    data = data_of(case)
    events, total = data.numbers("event"), data.numbers("time").sum()
    estimate = case.run("EM").estimate["mean"]
    yield numbers(name, "EM's limit is Σt / r", total / events.sum(), estimate, ".4f")
    observed = (case.algorithms[0].observed_rate or np.nan) ** 0.5  # Δℓ is a squared distance.
    yield numbers(name, "EM's observed rate is (n − r) / n", 1 - events.mean(), observed, ".3f")
    gap = case.run("MCEM").delta_loglik
    test = "ℓ ends within 0.01. The printed update counts censored times twice; ours does not."
    yield pattern(
        name, "MCEM against EM (stand-in)", "the same limit", f"Δℓ = {gap:.0e}", gap < 0.01, test
    )

    name, case = "regression_ecm", found["regression_ecm"].cases[0]
    yield recovery(name, "ECM recovers β and Σ (stand-in)", case)
    ours, errors = list(case.best.estimate.values()), list(case.errors("Louis").values.values())
    apart = np.abs(np.subtract(ours, printed["regression"])) / (np.sqrt(2) * np.array(errors))
    shown = listed(printed["regression"], ".3f"), listed(ours, ".3f")
    test = "the two samples' estimates differ by under 3 standard errors of a difference."
    yield pattern(name, "ECM's estimates of β and Σ (stand-in)", *shown, apart.max() < 3, test)
    yield _monotone(found[name], case, "ECM", "ECM never lowers ℓ")
    results = found["posterior_mode"]
    yield _monotone(results, results.case("prior"), "EM", "With a prior, EM never lowers ℓ + R")


def _monotone(results: Experiment, case: Case, label: str, result: str) -> Claim:
    heights = sum(results.column(case, case.run(label), name) for name in ("loglik", "log_prior"))
    least = float(np.diff(heights).min())
    holds, test = least > -1e-13 * abs(case.best.objective), "no fall beyond rounding error."
    return pattern(results.summary.name, result, "monotone", f"least rise {least:.0e}", holds, test)
