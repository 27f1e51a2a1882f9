"""Every success and every cost that is credited to an algorithm is its own."""

import numpy as np
import pytest

import emcompare
from emcompare import Algorithm, Step, accelerate, compare
from tests.problems import LONDON, run


class Broken(Algorithm):
    def steps(self, point):
        while True:
            yield Step(point.moved(np.full_like(point.theta, np.nan)))


class FailsOnce(Algorithm):
    """Plain steps, and a NaN after the first `fails_at` passes of the run."""

    fails_at: int

    def steps(self, point):
        while True:
            point = point.mapped()
            failing = point.problem.asked == self.fails_at
            yield Step(point.moved(np.nan) if failing else point)


class Endless(Algorithm):
    """A line search that never yields, and that swallows exceptions."""

    def steps(self, point):
        for tries in range(1, 1000):
            try:
                _ = point.moved((point.update - point.theta) / (1 + tries)).loglik
            except Exception:
                continue
        yield Step(point)


class Hasty(Algorithm):
    stochastic = True
    count: int = 3

    def steps(self, point):
        for _ in range(self.count):
            point = point.mapped()
            yield Step(point)


def test_a_run_that_plain_em_rescued_is_ranked_as_a_miss():
    case = run(LONDON, algorithms=["em", Broken])
    plain, broken = case.runs
    assert (plain.fallbacks, plain.restarts, plain.unaided) == (0, 0, True)
    assert broken.succeeded
    assert broken.fallbacks > 0
    assert (case.own_cost(plain), case.own_cost(broken)) == (plain.cost, None)


def test_a_fallback_after_the_level_was_reached_takes_nothing_away():
    case = run(LONDON, algorithms=["em", {"name": FailsOnce, "fails_at": 1000}])
    assert (case.runs[1].fallbacks, case.runs[1].fell_back_at) == (1, 1000)
    assert case.own_cost(case.runs[1]) == case.runs[0].cost < 1000


def test_the_fallback_can_be_switched_off():
    (broken,) = run(LONDON, algorithms=[Broken], stop={"fallback": False}).runs
    assert (broken.status, broken.fallbacks) == ("left the domain", 0)


def test_a_restart_from_a_saddle_point_is_counted():
    # Newton's step on the residual goes from 1.05 to the repelling fixed point at 1.
    end = accelerate(lambda x: x + (x - 1) * (1 - (x - 1) ** 2) / 10, 1.05, method="anderson")
    assert end.restarts > 0
    assert abs(end.theta - 1) == pytest.approx(1)


def test_the_budget_holds_within_an_iteration():
    (endless,) = run(LONDON, algorithms=[Endless], stop={"max_passes": 50}).runs
    assert (endless.status, endless.evaluations["passes"]) == ("budget", 50)


@pytest.mark.parametrize("name", ["aitken", "epsilon"])
def test_the_stopping_rules_passes_do_not_spend_the_budget(name):
    cost = run(LONDON, algorithms=[name]).runs[0].cost
    tight = run(LONDON, algorithms=[name, "em_lbfgs"], stop={"max_passes": cost}).runs[0]
    assert tight.cost == cost < tight.evaluations["passes"]


@pytest.mark.parametrize("name", ["em", "squarem", "aitken", "shifted_anderson"])
@pytest.mark.parametrize("most", [5, 6, 7])
def test_accelerate_calls_the_functions_at_no_more_points_than_allowed(name, most):
    points, rates = set(), np.linspace(0.9, 0.999, 20)

    def seen(theta):
        points.add(theta.tobytes())
        return theta

    how = {"loglik": lambda x: -seen(x) @ x, "method": name, "max_passes": most}
    assert accelerate(lambda x: rates * np.sin(seen(x)), np.ones(20), **how).status == "budget"
    assert len(points) <= most


def test_separate_functions_are_costed_by_their_calls():
    rates = np.array([0.5, 0.9, 0.99])

    def update(x):
        return rates * x

    def loglik(x):
        return -(1 - rates) @ x**2 / 2

    def score(x):
        return -(1 - rates) * x

    how = {"algorithms": ["em", "em_lbfgs"]}
    (case,) = compare(update, np.ones(3), loglik=loglik, score=score, **how).cases
    plain, ours = case.runs
    assert case.own_cost(plain) == plain.cost
    assert 2 * ours.cost < case.own_cost(ours) <= 3 * ours.cost
    together = {"loglik": True, "score": True, **how}
    (case,) = compare(lambda x: (update(x), loglik(x), score(x)), np.ones(3), **together).cases
    assert (case.ranked_by, case.own_cost(case.runs[1])) == ("passes", ours.cost)


@pytest.mark.parametrize(("count", "status"), [(3, "stalled"), (1000, "converged")])
def test_a_stochastic_algorithm_has_converged_only_near_the_maximum(count, status):
    (end,) = run(LONDON, algorithms=[{"name": Hasty, "count": count}], start=[0.5, 1, 2]).runs
    assert end.status == status
    assert end.outcome == ("stopped short" if status == "stalled" else "best maximum")
    assert (end.delta_loglik < 0.01) == (status == "converged")
    of_map = accelerate(lambda x: 0.99 * x + 1, 0.0, method=Hasty, options={"count": count})
    assert of_map.status == status


def test_the_trace_reaches_the_level_at_the_cost():
    results = emcompare.run(LONDON | {"algorithms": ["aitken"]})
    first = results.trace().query("delta_loglik < 1e-4").iloc[0]
    assert results.cases[0].runs[0].cost == first.asked < first.passes


def test_work_that_bypasses_the_count_has_no_cost():
    class Uncounted(Algorithm):
        def steps(self, point):
            model = point.problem.model
            while True:
                point = point.problem.at(model.m_step(point.theta, model.e_step(point.theta)))
                yield Step(point)

    (end,) = emcompare.run(LONDON | {"algorithms": [Uncounted]}).cases[0].runs
    assert end.cost is None
    assert "unknown" in end.message
