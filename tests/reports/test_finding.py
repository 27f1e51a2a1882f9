"""The ranking and the finding, on made-up runs whose costs are known."""

import math

import pytest

from emcompare.reports.costs import passes, performance_ratios, ranking
from emcompare.reports.document import HeatMap, Note, Part, Table, text_of
from emcompare.reports.experiment import experiment_report
from emcompare.reports.files import write_document
from emcompare.reports.finding import finding
from emcompare.results.results import Experiment
from emcompare.results.schema import (
    Best,
    Case,
    Contender,
    Kind,
    Outcome,
    Run,
    StandardErrors,
    Summary,
)

ENDINGS = {
    "budget": ("budget", Outcome.BUDGET),
    "failed": ("stalled", Outcome.FAILURE),
    "elsewhere": ("converged", Outcome.STATIONARY),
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
                )
            )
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


def report(*cases):
    summary = Summary(name="n", title="t", versions={}, machine="m", cases=list(cases))
    return experiment_report(Experiment(summary, {}))


FINDINGS = [
    ([case(EM=[1])], "EM reached the maximum in 1 pass."),
    (
        [case(EM=[1200], A=[10], B=["failed"], C=["elsewhere"])],
        "A ranks first of 4 algorithms. It reached the best maximum in 10 passes. "
        "EM took 1,200, which is 120 times as many. C converged elsewhere. B failed.",
    ),
    (
        [case(A=[10], B=[25])],
        "A ranks first of 2 algorithms. It reached the maximum in 10 passes. "
        "The next best, B, took 25, which is 2.5 times as many. No run failed.",
    ),
    (
        [case(EM=[0], A=[0])],
        "The 2 algorithms are tied. Each reached the maximum in 0 passes. No run failed.",
    ),
    (
        [case(EM=["budget"], A=[7], B=[7], loglik=math.nan)],
        "A and B tie for first of 3 algorithms. Each reached the fixed point in 7 passes. "
        "EM ran out of budget.",
    ),
    (
        [case(EM=["budget"], A=["failed"])],
        "No run converged, so there is nothing to rank. EM ran out of budget. A failed.",
    ),
    (
        [case(EM=[40, 120, "budget"], A=[10, 20, 60])],
        "The 2 algorithms are tied: the runs cannot tell them apart. A reached the maximum in all "
        "3 runs, taking a median of 20 passes. Its cost relative to the cheapest algorithm from "
        "each start is 1.00 (95% interval 1.00 to 1.00), and that of EM is "
        "29 (1.00 to 1000). EM succeeded in 2 of 3 runs. Where both succeeded, it took a "
        "median of 5 times as many passes as A (range 4 to 6). Of all 6 runs, 1 ran out of budget. "
        "EM ran out of budget most often, in 1 of 3 runs.",
    ),
    (
        [case("a", EM=[30], A=[10], B=[5]), case("b", EM=[60], A=[20]), case("c", EM=[9], A=[3])],
        "A ranks first of 3 algorithms on 3 cases, not counting B (run on too few of the cases). "
        "It reached the maximum in all 3 runs, and took the fewest passes on 2 of 3 cases. "
        "EM took 3 times as many passes as A. No run failed.",
    ),
]


@pytest.mark.parametrize(("cases", "words"), FINDINGS)
def test_the_finding_says_what_happened(cases, words):
    assert report(*cases).finding.replace(" (Δℓ below 1e-06)", "") == words


@pytest.mark.parametrize("cases", [FINDINGS[j][0] for j in (3, 4, 5)])
def test_a_report_opens_with_its_finding_even_if_nothing_can_be_drawn(cases, tmp_path):
    document = report(*(cases[0].model_copy(update={"name": name}) for name in "abc"))
    write_document(document, tmp_path)
    assert (tmp_path / "report.md").read_text(encoding="utf-8").split("\n\n")[1] == document.finding


def test_the_finding_says_how_near_counts_as_there():
    assert finding([case(EM=[3])]) == "EM reached the maximum (Δℓ below 1e-06) in 3 passes."


def test_a_saddle_is_not_called_a_maximum():
    stuck = case(EM=["elsewhere"], A=["elsewhere"])
    stuck.best.kind = Kind.SADDLE
    assert finding([stuck]) == "No run reached a maximum. The best point found is a saddle point."


def test_the_very_slow_rank_above_those_that_missed():
    assert list(ranking([case(A=["failed"], B=[9000], C=[5000], D=[2])])) == ["D", "C", "B", "A"]


def test_a_miss_costs_infinity():
    ratios = performance_ratios([case(A=[10, "failed"], B=[30, 40])], passes)
    assert (ratios["A"][0].tolist(), ratios["B"][0].tolist()) == ([1, math.inf], [3, 1])


def test_a_run_that_came_close_enough_is_ranked_though_it_then_spent_its_budget():
    both = case(EM=[50], A=[10])
    both.run("A").status, both.run("A").outcome = ENDINGS["budget"]
    assert ranking([both]) == {"A": 1, "EM": 5}
    assert finding([both]).endswith("1 run reached the maximum but never met the stopping rule.")
    del both.settings["cost_level"]
    assert passes(both, both.run("EM")) == 999
    assert list(ranking([both])) == ["EM", "A"]


def test_another_maximum_is_told_from_a_failure_and_a_note_goes_with_its_case():
    cases = [case(name, A=[4, 8], B=["elsewhere"] * 2, C=[9, "failed"]) for name in "abc"]
    cases[1].notes = ["Mind this."]
    document = report(*cases)
    table = next(each for each in document.all(Table) if each.name == "passes-by-case")
    assert list(map(text_of, table.rows[0])) == ["a", "6", "9 (1/2)", "elsewhere"]
    (heat,) = document.all(HeatMap)
    assert [[miss.word for miss in cell.misses] for cell in heat.cells[0]] == [
        [],
        ["failed"],
        ["elsewhere"],
    ]
    assert not document.notes
    assert [part.title for part in document.all(Part) if Note("Mind this.") in part.blocks] == ["b"]


def test_a_study_of_standard_errors_has_a_finding_of_its_own():
    study = case(EM=[9])
    study.standard_errors = [
        StandardErrors(method="m", label=label, values=values, pre=pre, passes=count)
        for label, values, pre, count in [
            ("RES", {"x": 1, "y": 2}, 11, 8),
            ("SEM", {"x": 1, "y": math.nan}, 2.5, 90),
            ("FDM", {}, None, None),
        ]
    ]
    assert finding([study]) == (
        "Of the 2 methods that can be checked, RES gave the most precise variances, with at least "
        "11.0 correct digits. SEM gave the least precise, with as few as 2.5. RES took the fewest "
        "passes over the data (8), and SEM took the most (90). SEM gave only some standard errors; "
        "FDM gave no standard errors."
    )
