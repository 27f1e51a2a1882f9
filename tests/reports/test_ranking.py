"""Relative costs, their intervals and ties, on made-up runs whose true costs are known."""

import math

import numpy as np
import pytest
from scipy import stats

from emcompare.reports.ranking import coarse_cost, iterations, own_cost, rank, seconds
from emcompare.results.schema import Outcome
from tests.reports.made_up import ENDINGS, case


def noisy(rng, level, starts, spread=0.3):
    return np.round(level * np.exp(spread * rng.normal(size=starts))).astype(int).tolist()


def relative_costs(*cases, cost=own_cost):
    found = rank(cases, cost)
    return {label: found.relative_cost(label) for label in found.order}


def test_every_case_weighs_the_same_however_many_starts_it_has():
    found = rank([case(A=[10] * 9, B=[40] * 9), case(A=["budget"], B=[7])])
    assert found.relative_cost("A") == pytest.approx(math.sqrt(1 * 1000))
    assert found.relative_cost("B") == pytest.approx(math.sqrt(4 * 1))
    assert found.estimate("B").value == pytest.approx(2)
    assert found.versus("A", "B").value == pytest.approx(math.sqrt(1000) / 2)
    assert found.share("A") == found.share("A", Outcome.BUDGET) == 0.5
    assert found.profile("B", np.array([1, 3.9, 4])).tolist() == [0.5, 0.5, 1]


def test_the_very_slow_rank_above_those_that_missed_and_equals_share_a_place():
    found = rank([case(A=["failed"], B=[9000], C=[5000], D=[2], E=[2])])
    assert found.order == ["D", "E", "C", "B", "A"]
    assert list(map(found.place, found.order)) == [1, 1, 3, 4, 5]
    assert found.contenders == ["D", "E", "C", "B"]
    assert found.largest_ratio == 4500


def test_a_cost_of_nothing_counts_as_one_pass_and_fractions_stay_fractions():
    assert relative_costs(case(A=[0], B=[3], C=[0.5])) == {"A": 1, "C": 1, "B": 3}
    assert relative_costs(case(A=[0.25], B=[0.5])) == {"A": 1, "B": 2}


@pytest.mark.parametrize(
    ("applies_to", "first_listed", "first_named"),
    [(2, "A", "A"), (3, "B", "A"), (4, "B", "A"), (5, "B", "B")],
)
def test_an_algorithm_of_few_cases_is_not_first(applies_to, first_listed, first_named):
    found = rank([case(A=[20], B=[10])] * applies_to + [case(A=[20])] * (8 - applies_to))
    assert (found.order[0], found.contenders[0]) == (first_listed, first_named)


def test_a_run_that_came_close_enough_is_ranked_though_it_then_spent_its_budget():
    both = case(EM=[50], A=[10])
    both.run("A").status, both.run("A").outcome = ENDINGS["budget"]
    assert relative_costs(both) == {"A": 1, "EM": 5}
    del both.settings["cost_level"]
    assert own_cost(both, both.run("EM")) == 999
    assert rank([both]).order == ["EM", "A"]


def test_each_miss_is_filed_under_how_it_ended():
    study = case(A=[5, "budget", "failed", "elsewhere", "rescued", 6, "elsewhere", 7])
    study.runs[5].cost = None  # It converged before it came within the level.
    study.runs[6].cost, study.runs[6].fallbacks, study.runs[6].fell_back_at = 3, 1, 1
    study.runs[7].fallbacks, study.runs[7].fell_back_at = 1, 7  # It was there already.
    own = rank([study]).tally("A")
    assert (own.costs, own.runs, own.median) == ([5, 7], 8, 6)
    assert own.misses == dict.fromkeys(Outcome, 1) | {Outcome.STATIONARY: 2}
    assert own.commonest_miss is Outcome.STATIONARY


@pytest.mark.parametrize("cost", [own_cost, iterations, seconds])
def test_no_measure_credits_a_run_with_the_work_of_the_fallback(cost):
    found = rank([case(A=["rescued"], EM=[500])], cost)
    assert found.contenders == ["EM"]
    assert found.tally("A").misses == {Outcome.BEST: 1}


def test_the_coarse_level_has_a_ranking_of_its_own():
    study = case(A=[10], B=["elsewhere"], C=["rescued"])
    for run, cost in zip(study.runs, (4, 0.5, 3), strict=True):
        run.coarse_cost = cost
    assert relative_costs(study, cost=coarse_cost) == {"B": 1, "A": 8, "C": 1000}
    assert rank([study], coarse_cost).tally().misses == {Outcome.BEST: 1}


def test_on_one_case_the_interval_is_students():
    costs = [300, 420, 350, 510, 280]
    found = rank([case(A=[100] * 5, B=costs)]).estimate("B")
    exact = stats.ttest_1samp(np.log(costs) - np.log(100), 0).confidence_interval()
    assert np.log(found.interval) == pytest.approx(exact)
    assert found.over_cases is None


def test_on_two_cases_with_unequal_starts_the_interval_is_welchs():
    one, two = [300, 420, 350, 510, 280], [200, 900, 450]
    found = rank([case(A=[100] * 5, B=one), case(A=[100] * 3, B=two)]).versus("B", "A")
    halves = np.log(np.divide(one, 100)) / 2, -np.log(np.divide(two, 100)) / 2
    exact = stats.ttest_ind(*halves, equal_var=False).confidence_interval()
    assert np.log(found.interval) == pytest.approx(exact)


def test_with_one_start_each_the_interval_is_over_five_or_more_cases():
    costs = [300, 420, 350, 510, 280]
    cases = [case(A=[100], B=[each]) for each in costs]
    exact = stats.ttest_1samp(np.log(costs) - np.log(100), 0).confidence_interval()
    assert np.log(rank(cases).estimate("B").interval) == pytest.approx(exact)
    assert rank(cases).has_intervals
    assert not rank(cases[:4]).has_intervals
    assert not rank([case(A=costs)]).has_intervals  # There is nothing to rank.
    assert [rank(cases[:1]).versus(*pair).sign for pair in ("AB", "BB", "BA")] == [-1, 0, 1]


def test_an_interval_stays_within_the_possible_and_other_cases_never_narrow_it():
    found = rank([case(A=[10, "failed"], B=[20, 20])] * 5)
    assert found.estimate("A").over_starts == found.estimate("A").over_cases == (1, 1000)
    assert found.versus("A", "B").interval == (0.001, 1000)


def test_algorithms_are_compared_in_pairs_so_shared_luck_cancels():
    luck = [10, 300, 40, 900, 20, 100]
    found = rank([case(Z=[5] * 6, A=luck, B=[round(1.3 * each) for each in luck])])
    assert found.estimate("A").interval[1] > found.relative_cost("B")
    assert found.versus("A", "B").sign == -1


def test_cases_that_repeat_each_others_luck_add_no_certainty():
    one = case(A=[100] * 4, B=[90, 150, 130, 170])
    alone = rank([one]).versus("B", "A")
    models = [one.model_copy(update={"model": each}) for each in "abcd"]
    grid = [each.model_copy(update={"varied": {"model": each.model}}) for each in models]
    seeds = [one.model_copy(update={"settings": one.settings | {"seed": j}}) for j in range(4)]
    assert rank([one] * 4).versus("B", "A") == rank(grid).versus("B", "A") == alone
    assert [rank(each).versus("B", "A").sign for each in ([one], models, seeds)] == [0, 1, 1]


def test_equal_algorithms_are_seldom_told_apart_and_ten_starts_narrow_the_interval():
    def costs(level, starts):  # One run in ten misses.
        return [each if rng.random() > 0.1 else "budget" for each in noisy(rng, level, starts)]

    rng, widths = np.random.default_rng(1), {}
    for starts in (3, 10):
        found = [
            rank([case(A=costs(x, starts), B=costs(x, starts)) for x in (90, 300, 900)]).versus(
                *"AB"
            )
            for _ in range(150)
        ]
        assert sum(each.sign != 0 for each in found) <= 15  # Binomial(150, 0.05): once in 280.
        widths[starts] = np.median([np.ptp(np.log(each.interval)) for each in found])
    assert widths[10] < widths[3] / 2


def test_the_starts_of_one_replicate_count_as_one_unit():
    study = case(A=[10] * 40, B=[12] * 20 + [90] * 20)
    assert rank([study]).versus("A", "B").sign == -1
    study.maxima *= 2
    for run in study.runs:
        run.replicate, run.start = divmod(run.start, 20)
    assert rank([study]).versus("A", "B").sign == 0
    assert rank([study]).relative_cost("B") == pytest.approx(math.sqrt(1.2 * 9))


def test_two_algorithms_are_compared_on_the_cases_that_both_ran():
    # B looks cheaper than A only because it sat out the cases where A did badly.
    found = rank([case(Z=[10], A=[20], B=[30])] * 5 + [case(Z=[10], A=[5000], C=[1])] * 20)
    assert found.relative_cost("B") < found.relative_cost("A")
    assert found.versus("B", "A").value == 1.5
    assert [each.tolist() for each in found.paired_costs("B", "A")] == [[30] * 5, [20] * 5]
    assert found.versus("B", "C") is None
