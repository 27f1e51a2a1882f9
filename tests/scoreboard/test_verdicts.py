import shutil
from pathlib import Path

import pytest

import emcompare
from emcompare.scoreboard.board import EXPERIMENTS, score
from emcompare.scoreboard.claims import Cause, Verdict, near, numbers

COMMITTED = Path(__file__).parents[2] / "results"


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([1.234, 2.0], Verdict.EXACT),
        ([1.236, 2.0], Verdict.CLOSE),
        ([1.234, 2.2], Verdict.DIFFERS),
        ([1.234, float("nan")], Verdict.DIFFERS),
        ([1.234], Verdict.DIFFERS),
    ],
)
def test_a_verdict_is_computed(ours, verdict):
    assert numbers("e", "r", [1.23, 2], ours, ".2f", band=0.1).verdict is verdict


def test_no_band_passes_zero_and_a_match_by_rounding_is_only_close():
    assert numbers("e", "r", 0.9, 0.0, ".1f", band=1.5).verdict is Verdict.DIFFERS
    assert near("e", "r", 0.9, 0.9, ".1f", 1.5, "").verdict is Verdict.CLOSE


@pytest.fixture
def found():
    return {name: emcompare.load(COMMITTED / name) for name in EXPERIMENTS}


def claim(found, words):
    claims = score(found).claims.values()
    return next(each for paper in claims for each in paper if words in each.result)


def test_the_committed_verdicts_follow_from_the_committed_results(found, tmp_path):
    score(found).write_verdicts(tmp_path)
    for name in ("verdicts.json", "verdicts-set-by-rounding.json"):
        assert (tmp_path / name).read_bytes() == (COMMITTED / name).read_bytes()


def test_a_result_has_a_cause_if_and_only_if_it_differs(found):
    for paper in score(found).claims.values():
        assert all((each.cause is not None) == (each.verdict is Verdict.DIFFERS) for each in paper)
    assert claim(found, "Table 2 (a)").cause is Cause.SLIP
    found["poisson"].cases[0].run("EM").iterations = 9
    assert claim(found, "§5.2, iterates of EM").cause is Cause.UNEXPLAINED


def test_only_the_matrix_as_printed_makes_titterington_slow(found):
    assert claim(found, "Titterington against").verdict is Verdict.DIFFERS
    assert claim(found, "Titterington with the matrix as printed").verdict is Verdict.PATTERN


def test_a_printed_fit_is_refuted_by_its_likelihood(found):
    assert "ℓ = -2892.10" in claim(found, "Table 2 (a)").reason


@pytest.mark.parametrize(
    ("words", "name", "part", "label", "change"),
    [
        ("§5.2, iterates of EM", "poisson", "run", "EM", {"iterations": 2208}),
        ("t = 2, regression", "stack_loss", "run", "EM gradient t = 2", {"iterations": 100}),
        ("EM gradient against EM", "stack_loss", "run", "EM", {"iterations": 75}),
        ("Figure 2, PRE of RES", "errors_simple", "errors", "RES", {"pre": 10.0}),
        ("Figure 2, PRE of SEM12", "errors_simple", "errors", "SEM12", {"pre": 0.0}),
        ("Figure 4", "errors_simple", "errors", "FDM", {"jacobian_digits": 7.0}),
        ("Table 1, example 1", "errors_poisson", "errors", "SEM8", {"pre": 3.5}),
        ("Table 2, increments", "errors_poisson", "errors", "SEM8", {"median_increment": 0.1}),
    ],
)
def test_one_wrong_number_overturns_its_verdict(found, words, name, part, label, change):
    assert claim(found, words).verdict is not Verdict.DIFFERS
    vars(getattr(found[name].cases[0], part)(label)).update(change)
    assert claim(found, words).verdict is Verdict.DIFFERS


def test_a_claim_about_all_five_models_needs_all_five(found):
    for case in found["infant_survival"].cases:
        case.run("EM or ECM").iterations = 2 * case.run("Aitken δ²").iterations
    assert claim(found, "Example 1, Aitken's gain").verdict is Verdict.PATTERN
    case.run("Aitken δ²").iterations *= 2
    assert claim(found, "Example 1, Aitken's gain").verdict is Verdict.DIFFERS


def test_neither_times_nor_our_own_checks_reach_the_tally(found):
    before = score(found)
    runs = [run for results in found.values() for case in results.cases for run in case.runs]
    for place, run in enumerate(runs):
        run.seconds = 10.0 ** (place % 7 - 3)
    found["censored"].cases[0].run("MCEM").delta_loglik = 1.0
    after = score(found)
    assert after.claims == before.claims
    assert ("MCEM" in str(before), "MCEM" in str(after)) == (False, True)


def test_the_regression_check_covers_every_verdict_that_rounding_cannot_change(found, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    for folder in (old, new):
        shutil.copytree(COMMITTED / "censored", folder / "censored")
    board = score(found)
    board.write(old)
    assert "## Our own checks" in (old / "README.md").read_text(encoding="utf-8")
    assert emcompare.diff(old, new).verdicts == 0
    found["poisson"].cases[0].run("IFS 2").iterations = 1800
    found["errors_simple"].cases[0].errors("RES").pre = 14.6  # As rounding error can make it.
    assert claim(found, "Figure 2, PRE of RES").verdict is Verdict.DIFFERS
    score(found).write_verdicts(new)
    comparison = emcompare.diff(old, new)
    stable = [each for paper in board.claims.values() for each in paper if not each.set_by_rounding]
    assert comparison.verdicts == len(stable) + len(board.checks)
    (drift,) = comparison.drifts
    assert "iterates of IFS 2" in drift
    assert drift.endswith("the verdict was close and is differs")
