"""A user's algorithm in the coordinates of our own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emcompare
from emcompare.algorithms.anderson import Anderson
from emcompare.algorithms.em import Em
from emcompare.algorithms.epsilon import Epsilon
from emcompare.algorithms.squarem import Squarem
from tests import maps
from tests.problems import APPLE, LONDON, run


def freed(algorithm):
    return type("Freed", (algorithm,), {"steps": emcompare.boundary_free(algorithm.steps)})


def test_its_points_are_in_roots_and_their_score_is_the_gradient():
    class Looking(emcompare.Algorithm):
        @emcompare.boundary_free
        def steps(self, point):
            seen.extend([point.update / point.theta, point.score * point.theta])
            seen.append(point.moved(-2 * point.theta).loglik)
            yield emcompare.Step(point.mapped())

    seen, how = [], {"loglik": lambda v: -v[0], "score": lambda v: -1, "method": Looking}
    end = emcompare.accelerate(lambda v: v / 4, [9e6], constraints="positive", **how)
    assert_allclose(np.hstack(seen), [1 / 2, -18e6, -9e6])
    assert end.theta == [9e6 / 4]


@pytest.mark.bitwise
def test_plain_em_is_the_same_in_any_coordinates():
    how = {"loglik": maps.loglik, "constraints": maps.CONSTRAINTS, "tolerance": 1e-3}
    plain, free = (
        emcompare.accelerate(maps.update, maps.START, method=each, **how)
        for each in (Em, freed(Em))
    )
    assert (plain.evaluations, plain.loglik) == (free.evaluations, free.loglik)


@pytest.mark.bitwise
def test_going_back_to_an_earlier_point_costs_no_pass():
    class Hesitant(emcompare.Algorithm):
        @emcompare.boundary_free
        def steps(self, point):
            while True:
                point = point.mapped()
                point.mapped().mapped()
                yield emcompare.Step(point)

    how = {"constraints": maps.CONSTRAINTS, "max_iterations": 20, "method": Hesitant}
    assert emcompare.accelerate(maps.update, maps.START, **how).evaluations.passes == 22


@pytest.mark.parametrize("config", [APPLE, LONDON])
def test_it_works_on_built_in_models(config):
    case = run(config, algorithms=[{"name": freed(Squarem), "label": "a"}, freed(Epsilon)])
    assert all(each.succeeded and each.cost > 0 for each in case.runs)


@pytest.mark.parametrize("how", [{"constraints": "positive"}, {}, {"feasible": lambda v: v >= 0}])
def test_it_reaches_a_boundary_without_crossing_it(how):
    spreads = np.array([0.9, 0.95, 3])

    def update(variances):  # EM for the variances of effects, seen through noise of variance 1.
        share = variances / (1 + variances)
        return share + spreads * share**2

    def loglik(variances):
        return -100 * (np.log1p(variances) + spreads / (1 + variances)).sum()

    end = emcompare.accelerate(update, [1, 1, 1], loglik=loglik, method=freed(Anderson), **how)
    assert (end.converged, end.evaluations.passes < 300) == (True, True)
    assert end.theta.min() >= 0
    assert_allclose(end.theta, [0, 0, 2], atol=1e-3)


def test_a_wrong_yield_is_named_as_it_is_without_the_decorator():
    class Careless(emcompare.Algorithm):
        @emcompare.boundary_free
        def steps(self, point):
            yield point.mapped()

    assert "should yield Step" in emcompare.accelerate(np.cos, 1.0, method=Careless).message
