"""Each check of convergence prevents its failure, whatever the method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare import Algorithm, Step, accelerate
from emcompare.algorithms.shifted_anderson import ShiftedAnderson
from tests import maps
from tests.problems import LONDON_MAXIMUM

map_only = pytest.mark.parametrize("method", maps.MAP_ONLY)
every_method = pytest.mark.parametrize("method", maps.EVERY_METHOD)
TABLE, COUNTS = np.array([[0.8, 0.1], [0.2, 0.9]]), np.array([30, 70])
BEST_WEIGHT = 2 / 7


def reweigh(weights):
    return weights * (COUNTS / (TABLE @ weights) @ TABLE) / COUNTS.sum()


def height(weights):
    return COUNTS @ np.log(TABLE @ weights)


def solved(update, start, method, **how):
    solution = accelerate(update, start, method=method, max_passes=2000, **how)
    assert solution.converged, solution
    return solution.theta


@map_only
@pytest.mark.parametrize("start", [0, 1e14, 1e17])
def test_a_step_lost_to_rounding_is_not_convergence(method, start):
    solution = accelerate(lambda x: x + 1, [start], method=method, max_passes=200)
    lost = solution.status == "stalled" and "lost to rounding" in solution.message
    assert lost or (solution.status == "budget" and start < 1e15)


@map_only
@pytest.mark.parametrize(("start", "end"), [(1, 1e6), (1e-10, 1e-12), (3, 3), (0, 0)])
def test_a_fixed_point_is_found_on_any_scale(method, start, end):
    assert_allclose(solved(lambda x: end + 0.9 * (x - end), [start], method), end, rtol=1e-3)


@map_only
@pytest.mark.parametrize(("start", "error"), [(1, 1e6), (1e12 + 100, 1)])
def test_a_huge_element_is_found_as_closely_as_its_first_step_calls_for(method, start, error):
    assert abs(solved(lambda x: 1e12 + 0.9 * (x - 1e12), [start], method) - 1e12) < error


@map_only
def test_a_huge_element_that_the_map_holds_fixed_is_at_rest(method):
    assert_allclose(solved(lambda x: x * [1, 0.5] + [0, 1], [1e12, 0], method), [1e12, 2])


@map_only
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"loglik": height},
        {"constraints": "simplex"},
        {"feasible": lambda w: w.min() >= 0 and abs(w.sum() - 1) < 1e-12},
    ],
    ids=lambda how: "".join(how),
)
def test_a_tiny_weight_that_grows_is_followed(method, how):
    assert_allclose(solved(reweigh, [1e-30, 1], method, **how)[0], BEST_WEIGHT, atol=1e-6)


@map_only
@pytest.mark.parametrize("start", [1e-300, 1 - 1e-12, 1 - 1e-15])
@pytest.mark.parametrize("constraint", [None, "probability"])
def test_so_is_a_probability_next_to_either_bound(method, start, constraint):
    found = solved(lambda p: reweigh(np.r_[p, 1 - p])[0], start, method, constraints=constraint)
    assert_allclose(found, BEST_WEIGHT, atol=1e-6)


def test_so_is_an_eigenvalue_of_a_covariance():
    def update(matrix):
        return 3 * matrix @ np.linalg.inv(np.eye(2) + 2 * matrix)

    start = np.full((2, 2), 0.5) + 1e-11 * np.eye(2)
    assert_allclose(solved(update, start, "em", constraints="covariance"), np.eye(2), atol=1e-6)


@map_only
def test_a_weight_that_starts_at_zero_stays_there(method):
    assert solved(reweigh, [0, 1], method, constraints="simplex")[0] == 0


@map_only
@pytest.mark.parametrize(("centre", "offset"), [(0, 1e-12), (2, 1e-10), (2, 0.01)])
def test_a_repelling_point_is_left(method, centre, offset):
    found = solved(lambda x: centre + np.tanh(2 * (x - centre)), [centre + offset], method)
    assert_allclose(abs(found - centre), 0.957504, atol=1e-6)


@map_only
@pytest.mark.parametrize("loglik", [None, lambda x: -((x[0] ** 2 - 1) ** 2) - (x[1] - 1) ** 2])
def test_a_saddle_is_left(method, loglik):
    def update(x):
        return [x[0] + 0.1 * x[0] * (1 - x[0] ** 2), 0.8 * x[1] + 0.2]

    assert_allclose(abs(solved(update, [0.001, 3], method, loglik=loglik)), 1, atol=1e-6)


@every_method
def test_components_that_nearly_coincide_are_not_a_maximum(method):
    start = {"weights": [0.5, 0.5], "means": [2, 2.0001]}
    how = {"loglik": maps.loglik, "feasible": lambda theta: theta["weights"] >= 0}
    solution = accelerate(maps.update, start, method=method, max_passes=300, **how)
    assert solution.status == ("converged" if solution.loglik > LONDON_MAXIMUM - 1e-5 else "budget")


@pytest.mark.parametrize("method", ["squarem", "daarem", "anderson", "shifted_anderson"])
def test_a_variance_that_vanishes_slowly_is_followed_until_little_is_left(method):
    def update(variance):  # EM for the variance of effects, seen through noise of variance 1.
        share = variance / (1 + variance)
        return share + 0.9 * share**2

    def loglik(variance):
        return -500 * (np.log1p(variance[0]) + 0.9 / (1 + variance[0]))

    assert loglik(solved(update, [1], method, loglik=loglik)) > loglik([0]) - 5e-4


@map_only
def test_a_failed_proposal_falls_back_on_the_map(method):
    found = solved(lambda n: 1 + np.log(3.2 / n) / np.log(3.6 * n / (n - 1)), 1.001, method)
    assert_allclose(found, 1.328243, atol=1e-6)


@pytest.mark.parametrize("method", ["em", "shifted_anderson", "anderson", "squarem", "acx"])
@pytest.mark.parametrize(("slip", "sign"), [(1.2, 1), (1.001, 1), (1, -1)])
def test_a_map_that_lowers_the_likelihood_is_blamed(method, slip, sign):
    def update(theta):
        image = maps.update(theta)
        return image | {"means": slip * image["means"]}

    how = {"loglik": lambda theta: sign * maps.loglik(theta), "constraints": maps.CONSTRAINTS}
    solution = accelerate(update, maps.START, method=method, **how)
    assert solution.status == "descended"
    assert "lowers the log-likelihood" in solution.message


@every_method
def test_a_correct_em_is_not_blamed_where_an_extrapolate_crosses_an_undeclared_bound(method):
    start = {"weights": [1e-30, 1], "means": [1, 2.2]}
    solution = accelerate(maps.update, start, loglik=maps.loglik, method=method, max_passes=300)
    assert solution.status in ("converged", "budget")


def after_a_jump(target):
    """Plain steps of the map, but for the first of the run, which goes straight to `target`."""
    jumps = [np.array(target, dtype=float)]

    class Jumping(Algorithm):
        def steps(self, point):
            if jumps:
                yield Step(point := point.problem.at(jumps.pop()))
            while True:
                yield Step(point := point.mapped())

    return Jumping


@pytest.mark.parametrize("method", ["em", "squarem", after_a_jump([1e-3])])
def test_any_algorithm_goes_on_while_the_likelihood_rises(method):
    """The steps meet the tolerance at once, but ℓ is steep."""
    how = {"loglik": lambda x: -1e12 * (x[0] - 1e-3) ** 2, "method": method}
    solution = accelerate(lambda x: 1e-3 + 0.9 * (x - 1e-3), [1.01e-3], **how)
    assert (solution.status, solution.loglik > -1e-5) == ("converged", True)


def test_a_users_copy_of_our_default_gets_the_same_counts():
    class Copy(Algorithm):
        def steps(self, point):
            for step in ShiftedAnderson().steps(point):
                yield Step(step.point)

    how = {"loglik": maps.loglik, "constraints": maps.CONSTRAINTS}
    ours, theirs = (
        accelerate(maps.update, maps.START, method=each, **how) for each in (None, Copy)
    )
    assert (ours.status, ours.evaluations) == (theirs.status, theirs.evaluations)


def test_a_tiny_weight_is_enlarged_by_less_if_the_first_trial_overshoots():
    def update(w):  # The fixed point is at 2e-6, below the first trial.
        return w * 1.01 / (1 + 0.01 * w / 2e-6) * [1, 0] + [0, 1]

    found = solved(update, [1e-12, 1], "shifted_anderson", constraints="positive")
    assert_allclose(found[0], 2e-6, rtol=0.5)


def test_a_small_weight_that_is_still_growing_keeps_the_run_going():
    def update(x):  # The second element follows the first, which a trial of the first cannot see.
        return [x[0] * (1 + 3e-4 * (1 - x[0] / 8e-6) + 1e3 * (x[1] - 1 - x[0])), 1 + x[0] * 1.0003]

    solution = accelerate(update, [0.1, 1.1], method=after_a_jump([2e-6, 1 + 2e-6]), max_passes=50)
    assert solution.status == "budget"


@pytest.mark.parametrize("loglik", [None, lambda v: -100 * v[0]])
def test_a_variance_that_hardly_moves_is_moved_towards_zero(loglik):
    def update(x):
        return [x[0] / (1 + x[0]), 1]

    assert solved(update, [1, 1], after_a_jump([1e-6, 1]), loglik=loglik)[0] < 2e-7


def test_a_free_scale_that_has_collapsed_is_not_convergence():
    found = solved(lambda x: 0.9 * x + 0.1 * x.mean(), [1, 3], after_a_jump([1e-8, 3e-8]))
    assert found[0] == pytest.approx(found[1], rel=1e-3)


def test_a_map_may_converge_to_zero_with_rounding_error():
    assert abs(solved(lambda x: (0.9 * x + 100.1) - 100.1 + 3e-15, [1], "em")) < 1e-7


@pytest.mark.parametrize("method", ["em", "squarem", "em_lbfgs"])
def test_a_parameter_that_em_has_frozen_is_moved_by_its_score(method):
    def update(theta):  # As in a Heywood case, the mean moves in proportion to the variance.
        mean, variance = theta["mean"], theta["variance"]
        return {"mean": mean + variance * (3 - mean), "variance": variance / 2}

    how = {
        "loglik": lambda theta: -((theta["mean"] - 3) ** 2) - theta["variance"],
        "score": lambda theta: {"mean": 2 * (3 - theta["mean"]), "variance": -1},
        "constraints": {"variance": "positive"},
    }
    start = {"mean": 1, "variance": 1e-12}
    assert solved(update, start, method, **how)["mean"] == pytest.approx(3, abs=1e-2)


def test_a_saddle_that_no_recent_point_is_near_is_left():
    def update(x):
        return 2 + np.tanh(2 * (x - 2))

    assert solved(update, [5], after_a_jump([2 + 1e-10]))[0] == pytest.approx(2.957504)


@pytest.mark.parametrize("method", ["em", "squarem", "shifted_anderson"])
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_drift_along_a_free_scale_ends_the_run_where_the_likelihood_settled(method, unit):
    def update(theta):  # Only the product matters.
        first = theta[0] * 1.001
        return [first, (theta.prod() / 2 + 3 * unit**2) / first]

    def loglik(theta):
        return 5 - (theta.prod() / unit**2 - 6) ** 2

    solution = accelerate(update, [unit, unit], loglik=loglik, method=method)
    assert (solution.status, "drift" in solution.message) == ("stalled", True)
    assert (solution.evaluations.passes < 300, solution.loglik > 5 - 1e-5) == (True, True)


def test_one_fall_of_the_likelihood_on_the_way_up_is_blamed():
    def loglik(x):
        return -(x[0] ** 2) - 5 * (0.9 < x[0] < 1.1)

    assert accelerate(lambda x: x / 2, [8], loglik=loglik, method="em").status == "descended"


def test_a_stable_fixed_point_costs_the_checks_no_pass():
    end = accelerate(lambda x: x * [0.5, 0.8] + 2, [1, 1], constraints="real", method="em")
    assert (end.converged, end.evaluations.passes) == (True, end.iterations + 1)


def test_a_map_that_circles_has_stalled():
    solution = accelerate(lambda x: [x[1], -x[0]], [1, 0], method="em")
    assert (solution.status, solution.iterations < 1000) == ("stalled", True)


def test_a_rough_likelihood_is_not_blamed_on_the_map():
    def loglik(x):
        return -((x[0] - 2) ** 2) + 1e-7 * np.sin(1e12 * x[0])

    assert solved(lambda x: 2 + 0.8 * (x - 2), [1], "em", loglik=loglik) == pytest.approx(2)


@pytest.mark.parametrize("method", ["em_lbfgs", "lbfgs"])
@pytest.mark.parametrize("factor", [-1, 1e-3, 2])
def test_a_score_that_is_not_the_gradient_is_named(method, factor):
    how = {"loglik": height, "constraints": "simplex", "method": method}
    solution = accelerate(
        reweigh, [0.9, 0.1], score=lambda w: factor * COUNTS / (TABLE @ w) @ TABLE, **how
    )
    assert (solution.status, "score is not the gradient" in solution.message) == ("error", True)


def test_a_wrong_score_is_named_when_it_stops_the_first_line_search():
    how = {"loglik": lambda x: -1e6 * x[0] ** 2, "score": lambda x: 2e6 * x, "method": Stuck}
    assert "score is not the gradient" in accelerate(lambda x: x / 2, [1], **how).message


class Stuck(Algorithm):
    def steps(self, point):
        return iter(())


def test_one_growing_weight_is_seen_among_many_that_are_zero():
    """Enlarging them all must not change their sum, which would make each of them shrink."""
    factors = np.concatenate([[1, 1.002], np.full(500, 1 - 1e-6)])
    how = {"constraints": "simplex", "method": after_a_jump(np.eye(502)[0]), "max_passes": 20}
    solution = accelerate(lambda w: w * factors / (w @ factors), np.full(502, 1 / 502), **how)
    assert (solution.status, solution.theta[1] > 1e-6) == ("budget", True)


def test_without_a_likelihood_no_restart_crosses_zero():
    def update(x):  # The second element is a variance. Beyond zero, the map is nonsense.
        return [
            2 + np.tanh(2 * (x[0] - 2)),
            x[1] if x[1] < 0 else x[1] / 2 + 1e-6 * np.exp(-5 * (x[0] - 2)),
        ]

    found = solved(update, [3, 1], after_a_jump([2 + 1e-10, 2e-6]))
    assert found[1] > 0


def after_a_tour(centre):
    """It visits a point on each axis next to `centre`, lands on that, and takes plain steps."""
    stops = [np.add(centre, 1e-4 * axis) for axis in (*np.eye(len(centre)), 0)]

    class Touring(Algorithm):
        def steps(self, point):
            while stops:
                yield Step(point := point.problem.at(stops.pop(0)))
            while True:
                yield Step(point := point.mapped())

    return Touring


def two_humps(x):
    """Its large constant hides the tour's slight rise from `Descent`."""
    return 1000 - ((x[0] - 2) ** 2 - 0.957504**2) ** 2 - ((x[1:] - 2) ** 2).sum()


@pytest.mark.parametrize("loglik", [None, two_humps])
def test_a_saddle_is_left_along_its_one_unstable_direction(loglik):
    def update(x):
        return [2 + np.tanh(2 * (x[0] - 2)), x[1] / 2 + 1, 0.1 * x[2] + 1.8]

    found = solved(update, [3, 3, 3], after_a_tour([2, 2, 2]), loglik=loglik)
    assert abs(found[0] - 2) == pytest.approx(0.957504)


@pytest.mark.parametrize("constraint", [None, "positive"])
def test_without_a_likelihood_tiny_weights_that_grow_slowly_keep_the_run_going(constraint):
    def update(x):  # Enlarging the pair at once makes each of them shrink.
        growth = 2e-5 * max(1 - x[1:].sum() / 1e-8, -1)
        return x * [1, 1 + growth, 1 + growth]

    class Slow(after_a_jump([1, 1e-10, 1e-10])):
        def steps(self, point):
            for _ in range(250):
                yield Step(point := point.mapped())
            yield from super().steps(point)

    end = accelerate(update, [1, 0.1, 0.1], constraints=constraint, method=Slow, max_passes=300)
    assert end.status == "budget"
