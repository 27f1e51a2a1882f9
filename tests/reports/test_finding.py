"""What a report says first, on made-up runs whose costs are known."""

import math

import pytest

from emcompare.reports.document import Table, text_of
from emcompare.reports.text import markdown, terminal
from emcompare.results.schema import Kind, StandardErrors
from tests.reports.made_up import ENDINGS, case, named, report

FINDINGS = [
    ([case(EM=[1])], ["EM reached", "Δℓ below 1e-06", "in 1 pass."], []),
    ([case(EM=[2.345], A=[0.512])], ["A ranks first", "0.51 passes", "EM took 2.3"], []),
    (
        [case(EM=[1200], A=[10], B=["failed"], C=["elsewhere"])],
        ["A ranks first of 4", "best maximum", "10 passes", "EM took 1,200", "120 times"],
        ["C converged elsewhere", "B failed"],
    ),
    ([case(A=[10], B=[25])], ["A ranks first", "B took 25", "2.5 times"], ["No run failed"]),
    ([case(EM=[0], A=[0])], ["are tied", "Each reached", "0 passes"], []),
    (
        [case(EM=["budget"], A=[7], B=[7], loglik=math.nan)],
        ["A and B tie for first of 3", "fixed point", "EM did not"],
        ["EM ran out of budget"],
    ),
    ([case(EM=["budget"], A=["failed"])], ["nothing to rank", "A failed"], []),
    (
        [case(EM=[40, 120, "budget"], A=[10, 20, 60])],
        ["tied", "cannot tell them apart", "median of 20 passes", "2 of 3 runs", "5 times"],
        ["EM, has 29 times", "1 ran out of budget", "most often"],
    ),
    (
        [case("a", EM=[30], A=[10], B=[5]), case("b", EM=[60], A=[20]), case("c", EM=[9], A=[3])],
        ["A ranks first of 3 algorithms on 3 cases", "not counting B", "3 times"],
        ["cheapest on 2 of 3 cases", "B applies to only 1 case, where it beats A"],
    ),
    (
        [case(A=[10, 11, 12], B=[50, 70, 60], C=[60, 50, 71], D=[900, 950, 990])],
        ["A ranks first"],
        ["near the top: B with C."],
    ),
]


def missing(words, text):
    return [each for each in words if each not in text]


@pytest.mark.parametrize(("cases", "main", "lesser"), FINDINGS)
def test_the_finding_says_what_happened(cases, main, lesser):
    document = report(*cases)
    assert not missing(main, document.finding)
    assert not missing(lesser, " ".join(document.details))
    assert document.finding.count(". ") <= 1 or "nothing to rank" in document.finding
    assert markdown(document).split("\n\n")[1] == document.finding


def test_a_lead_on_these_cases_is_told_from_a_lead_on_others():
    def details(*levels):
        return report(*(case(A=[100, 101], B=[x, x + 1]) for x in levels)).details[0]

    assert "stands" in details(200, 210, 220, 190, 205)
    assert "differ too much" in details(900, 50, 800, 60, 300)


def test_a_rival_that_ran_on_more_cases_is_not_said_to_apply_to_few():
    cases = [case(name, A=[20], B=[10], C=[10]) for name in "ab"] + [case("c", B=[900], C=[1])]
    cases += [case("d", B=[1], C=[900]), case("e", A=[20], B=[10], C=[10])]
    assert "On the 3 cases that both apply to, B beats A." in report(*cases).details


def test_no_rival_is_called_cheaper_on_a_case_that_nobody_solved():
    cases = case("a", EM=[5], Mine=[9]), case("b", EM=["budget"], Mine=["budget"])
    details = report(*cases, challengers=["Mine"]).details
    assert "it fails or" in next(each for each in details if "wins no case" in each)


def test_a_saddle_is_not_called_a_maximum():
    stuck = case(EM=["elsewhere"], A=["elsewhere"])
    stuck.best.kind = Kind.SADDLE
    assert not missing(["No run reached a maximum", "saddle"], report(stuck).finding)


def test_a_run_that_never_stopped_is_mentioned():
    both = case(EM=[50], A=[10])
    both.run("A").status, both.run("A").outcome = ENDINGS["budget"]
    assert "never met the stopping rule" in report(both).details[-1]


def test_the_fallback_earns_no_praise_and_is_always_shown():
    study = case(EM=[500] * 3, A=["rescued"] * 3, B=[600] * 3)
    study.runs_of("B")[0].restarts = 1
    document = report(study)
    assert document.finding.startswith("EM ranks first")
    assert "3 needed the fallback" in terminal(document).replace("\n ", "")
    rows = [list(map(text_of, row)) for row in named(document, Table, "fallbacks").rows]
    assert rows == [["B", "1/3", "0", "1", "3/3", "2/3"], ["A", "3/3", "6", "0", "3/3", "0/3"]]
    assert "unaided" in report(case(A=["rescued"])).finding
    assert "allback" not in terminal(report(case(EM=[5, 6], A=[2, 3])))


def test_each_exception_is_shown_once_with_its_place():
    study = case(EM=[5] * 30, A=["failed"] * 30)
    for run in study.runs_of("A"):
        first = run.start < 10
        run.status = "error"
        run.message = (
            f"KeyError: {'x' * 900} (a.py, line 3)"
            if first
            else f"ValueError: {run.start} (a.py, line 9)"
        )
    notes = report(study, study).notes
    assert not missing(["A raised", "20 runs", "KeyError", "(a.py, line 3)"], notes[0])
    assert ["(a.py, line 9)" in note for note in notes[1:]] == [True] * 10 + [False]
    assert "20 more runs" in notes[-1]


def test_separate_functions_are_ranked_by_their_calls():
    study = case(A=[30], B=[50])
    study.ranked_by = "calls"
    for run, calls in zip(study.runs, (90, 56), strict=True):
        run.cost_in_calls, run.evaluations["score"] = calls, 30
    document = report(study)
    assert not missing(["B ranks first", "56 calls"], document.finding)
    assert not missing(["calls of the map", "Score calls"], terminal(document))


def test_a_coarse_level_is_ranked_too():
    study = case(A=[10, 11, 12], B=[50, 52, 56])
    study.settings["coarse_cost_level"] = 1
    for run in study.runs:
        run.coarse_cost = 6 if run.label == "A" else 0.5
    document = report(study)
    assert document.finding.startswith("A ranks first")
    assert not missing(["Δℓ below 1,", "B ranks first", "0.5 passes"], document.details[0])
    assert text_of(named(document, Table, "coarse-ranking").rows[0][0]) == "B"


def test_the_finding_begins_with_the_challenger():
    rivals = {"Fast": [10, 11, 12], "Same": [52, 47, 50], "EM": [900, 950, 990]}
    cases = [case(f"c{j}", **rivals, Mine=[50, 50, 50]) for j in range(9)]
    cases += [case("easy", **rivals, Mine=[1, 1, 1]), case("other", **rivals)]
    cases += [case("hard", **rivals, Mine=["failed"] * 3)]
    cases += [case("mixed", **rivals, Mine=[50, 50, "budget"])]
    document = report(*cases, challengers=["Mine"], notes=["Reused."])
    assert document.finding.startswith("Mine ranks 3rd of 4 algorithms on 12 cases")
    told = ["beats EM.", "ties with Same.", "loses to Fast.", "cheaper: “easy”.", "case: “hard”."]
    told += ["“mixed” (1 of 3)", "leaves out 1 case", "cost of the best rival, Fast"]
    assert not missing(told, " ".join(document.details))
    assert document.notes[0] == "Reused."


def test_of_several_challengers_the_best_speaks_and_the_others_are_no_rivals():
    document = report(case(EM=[90], A=[40], B=[20], C=[20]), challengers=["A", "B", "C"])
    assert not missing(["B, the best of 3 challengers, ranks first", "beats EM"], document.finding)
    assert not missing(["C ranks first (a tie", "A ranks 3rd"], document.details[-1])


@pytest.mark.parametrize("rival", [9, "budget"])
def test_a_challenger_that_never_succeeds_still_comes_first(rival):
    assert report(case(EM=[rival], Mine=["failed"]), challengers=["Mine"]).finding[:4] == "Mine"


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
    document = report(study)
    assert not missing(
        ["RES gave the most precise", "11.0", "SEM gave the least"], document.finding
    )
    told = ["fewest passes over the data (8)", "SEM gave only some", "FDM gave no"]
    assert not missing(told, " ".join(document.details))


def test_an_erratic_algorithm_does_not_jump_the_queue_into_a_tie_for_first():
    document = report(case(A=[10, 11, 12], B=[20, 21, 25], C=[30, 35, "budget"]))
    assert document.finding.startswith("A ranks first")
    assert any("C vary too much" in each for each in document.details)
