"""Intervals and ties in the ranking, on made-up runs whose true costs are known."""

import numpy as np
import pytest
from scipy import stats

from emcompare.reports.document import Table, text_of
from emcompare.reports.finding import finding
from emcompare.reports.ranking_intervals import bootstrap_ranking
from tests.reports.test_finding import case, report


def noisy(rng, level, spread, starts):
    return np.round(level * np.exp(spread * rng.normal(size=starts))).astype(int).tolist()


def test_on_one_case_the_interval_is_students():
    costs = [300, 420, 350, 510, 280]
    interval = bootstrap_ranking([case(A=[100] * 5, B=costs)]).interval("B")
    exact = stats.ttest_1samp(np.log(costs) - np.log(100), 0).confidence_interval()
    assert np.log(interval) == pytest.approx(exact, abs=0.015)


def test_algorithms_are_compared_in_pairs_so_shared_luck_cancels():
    luck = [10, 300, 40, 900, 20, 100]
    found = bootstrap_ranking([case(Z=[5] * 6, A=luck, B=[round(1.3 * each) for each in luck])])
    assert found.interval("A")[1] > found.costs["B"]
    assert not found.tied("A", "B")


@pytest.mark.parametrize(("cases", "starts"), [(1, 3), (8, 3)])
def test_equal_algorithms_are_seldom_told_apart_and_intervals_hold_the_truth(cases, starts):
    rng, apart, covered = np.random.default_rng(1), 0, 0
    for _ in range(200):
        levels = 3000 * np.exp(0.3 * rng.normal(size=(cases, 2)) * (cases > 1))
        study = [
            case(Z=[100] * starts, A=noisy(rng, a, 0.3, starts), B=noisy(rng, b, 0.3, starts))
            for a, b in levels
        ]
        found = bootstrap_ranking(study)
        low, high = found.interval("A")
        apart, covered = apart + (not found.tied("A", "B")), covered + (low < 30 < high)
    assert apart <= 18  # Binomial(200, 0.05) exceeds this once in 170.
    assert 182 <= covered < 200


def test_the_finding_calls_a_close_race_a_tie_until_there_are_starts_enough():
    def race(starts):
        rng = np.random.default_rng(1)
        costs = {"A": 100, "B": 120, "C": 5000}
        return finding([case(**{k: noisy(rng, x, 0.3, starts) for k, x in costs.items()})])

    assert "tie for first of 3 algorithms: the runs cannot tell them apart" in race(3)
    assert race(200).startswith("A ranks first")
    assert race(3) == race(3)


def test_the_starts_of_one_replicate_are_resampled_together():
    study = case(A=[10] * 40, B=[12] * 20 + [90] * 20)
    assert not bootstrap_ranking([study]).tied("A", "B")
    study.maxima *= 2
    for run in study.runs:
        run.replicate, run.start = divmod(run.start, 20)
    assert bootstrap_ranking([study]).tied("A", "B")


def test_two_algorithms_are_compared_on_the_cases_that_both_ran():
    # B looks cheaper than A only because it sat out the cases where A did badly.
    shared = [case(Z=[10], A=[20], B=[30]) for _ in range(5)]
    found = bootstrap_ranking(shared + [case(Z=[10], A=[5000]) for _ in range(20)])
    assert found.costs["B"] < found.costs["A"]
    assert found.tied("A", "B")


def test_one_run_each_has_no_interval_and_the_table_names_the_tied_places():
    assert not bootstrap_ranking([case(A=[10], B=[11])]).has_intervals
    document = report(case(A=[10, 12, 10], B=[11, 10, 12], C=[12, 11, 10], D=[900, 1000, 950]))
    table = next(each for each in document.all(Table) if each.name == "ranking")
    assert [text_of(row[-1]) for row in table.rows] == ["2–3", "1, 3", "1–2", ""]
