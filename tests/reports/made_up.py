"""Made-up results, whose costs are known."""

import math

from emcompare.reports.experiment import experiment_report
from emcompare.results.results import Experiment
from emcompare.results.schema import Best, Case, Contender, Kind, Outcome, Run, Summary

ENDINGS = {
    "budget": ("budget", Outcome.BUDGET),
    "failed": ("stalled", Outcome.FAILURE),
    "elsewhere": ("converged", Outcome.STATIONARY),
    "rescued": ("converged", Outcome.BEST),
}


def case(name="a", loglik=-1.0, **costs):
    """Each algorithm has, for each start, a cost or one of the `ENDINGS`."""
    runs = []
    for label, own in costs.items():
        for start, cost in enumerate(own):
            status, outcome = ENDINGS.get(cost, ("converged", Outcome.BEST))
            runs.append(
                Run(
                    algorithm=label.lower(),
                    label=label,
                    start=start,
                    status=status,
                    outcome=outcome,
                    iterations=5,
                    loglik=loglik,
                    estimate={},
                    seconds=0.1,
                    evaluations={"passes": 999, "em_map": 5, "loglik": 0},
                    cost=None if cost in ENDINGS else cost,
                    delta_loglik=2.0 if cost in ENDINGS else 0.0,
                )
            )
            if cost == "rescued":
                runs[-1].cost, runs[-1].fallbacks, runs[-1].fell_back_at = 9, 2, 1
    found = any(run.status == "converged" for run in runs)
    best = Best(
        kind=Kind.INTERIOR if found else Kind.UNCONVERGED,
        loglik=loglik if found else math.nan,
        estimate={"x": 1} if found else {},
    )
    return Case(
        name=name,
        dataset="d",
        model="m",
        observations=9,
        dimension=1,
        settings={"cost_level": 1e-6, "stop": {"rule": "residual", "tolerance": 1e-8}},
        algorithms=[Contender(algorithm=each.lower(), label=each, settings={}) for each in costs],
        maxima=[best],
        runs=runs,
    )


def report(*cases, traces=None, **more):
    about = {"name": "n", "title": "t", "versions": {"python": "3"}, "machine": "abacus"}
    return experiment_report(Experiment(Summary(**about, cases=list(cases), **more), traces or {}))


def named(document, kind, name):
    (block,) = (each for each in document.all(kind) if each.name == name)
    return block
