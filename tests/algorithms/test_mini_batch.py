from functools import cache

import numpy as np
import pytest

import emcompare
from emcompare.algorithms.em import Em
from emcompare.algorithms.mini_batch import IncrementalEm, OnlineEm, VarianceReducedEm
from emcompare.algorithms.stochastic import LatestHalf, StochasticApproximationEm
from emcompare.maxima.confirmation import polish
from emcompare.solving.driver import drive
from emcompare.solving.problem import Problem
from emcompare.solving.stopping import Stop
from tests.problems import APPLE, example, instance

ROWS = 6000


@cache
def sorted_mixture():
    rng = np.random.default_rng(0)
    values = np.sort(rng.normal(size=ROWS) + 3 * (rng.random(ROWS) < 0.4))
    model, start = instance({"dataset": {"values": {"y": values}}, "model": "gaussian_mixture"})
    return model, start, polish(model, start).loglik


def after(algorithm, iterations, seed=0):
    model, start, _ = sorted_mixture()
    return drive(model, algorithm, start, Stop(max_iterations=iterations), seed=seed)


def test_a_batch_is_charged_as_its_share_of_a_pass():
    model, start, _ = sorted_mixture()
    problem = Problem(model)
    batches = emcompare.Batches(problem.at(start), 1500)
    epoch = batches.epoch()
    assert sorted(np.concatenate(epoch)) == list(range(ROWS))
    batches.statistics(problem.at(start), epoch[0])
    assert problem.asked == problem.evaluations.passes == 0.25


@pytest.mark.parametrize(
    "algorithm",
    [IncrementalEm(batch_size=ROWS), VarianceReducedEm(batch_size=ROWS, steplength=1, warm_up=0)],
)
def test_one_batch_of_all_the_rows_gives_em(algorithm):
    assert after(algorithm, 4).theta == pytest.approx(after(Em(), 4).theta, rel=1e-9)


def test_the_second_step_of_online_em_mixes_the_first_two_statistics():
    model, start, _ = sorted_mixture()
    first = model.batch_statistics(start, np.arange(ROWS))
    second = model.batch_statistics(model.batch_m_step(first), np.arange(ROWS))
    expected = model.batch_m_step(first + 2**-0.75 * (second - first))
    online = OnlineEm(batch_size=ROWS, decay=0.75, averaging=False)
    assert after(online, 2).theta == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("algorithm", [IncrementalEm, VarianceReducedEm])
def test_the_exact_maximum_of_sorted_rows_is_reached_in_fewer_epochs_than_ems(algorithm):
    solution = after(algorithm(batch_size=200), 1000)
    assert solution.converged
    assert solution.loglik == pytest.approx(sorted_mixture()[2], abs=1e-7)
    assert solution.iterations < 0.7 * after(Em(), 1000).iterations


def test_averaging_brings_online_em_nearer_and_the_seed_decides_the_batches():
    def gap(averaging, seed):
        online = OnlineEm(batch_size=200, averaging=averaging)
        return sorted_mixture()[2] - after(online, 4, seed).loglik

    assert gap(True, 0) == gap(True, 0) != gap(True, 1)
    assert sum(gap(True, s) for s in range(4)) < sum(gap(False, s) for s in range(4)) / 2


def test_online_em_waits_until_its_statistics_give_a_covariance():
    model, start = instance({"dataset": "old_faithful", "model": {"name": "t", "df": 5}})
    solution = drive(model, OnlineEm(batch_size=1, epochs=2), start, Stop())
    assert solution.iterations == 2


def test_the_average_is_of_the_latest_half():
    iterates = LatestHalf()
    for value in range(1, 10):
        iterates.add(np.array([float(value)]))
    assert iterates.mean() == [7]


def test_averaged_normal_statistics_are_taken_about_one_centre():
    model, start = instance(APPLE)
    other, units = model.random_start(np.random.default_rng(0)), np.arange(model.batch_units)
    averaged = model.averaged_stats(model.e_step(other), model.e_step(start), 0.3)
    mixed = 0.7 * model.batch_statistics(other, units) + 0.3 * model.batch_statistics(start, units)
    assert model.m_step(start, averaged) == pytest.approx(model.batch_m_step(mixed))


def test_saem_converges_with_one_draw_in_each_iteration():
    model = example("censored_exponential")
    solution = drive(
        model, StochasticApproximationEm(draws=1, iterations=3000), model.start(), Stop()
    )
    assert solution.loglik == pytest.approx(polish(model, model.start()).loglik, abs=0.01)


class Censored(emcompare.Model):
    """Exponential times, with statistics that are a tuple in a pass and a list in a batch."""

    parameters = ("mean",)

    def start(self):
        return [1.0]

    def batch_statistics(self, theta, units):
        time, event = self.data.numbers("time")[units], self.data.numbers("event")[units]
        return [len(units), np.sum(time + (1 - event) * theta[0])]

    def batch_m_step(self, statistics):
        return statistics[1] / statistics[0]

    def e_step(self, theta):
        return tuple(self.batch_statistics(theta, np.arange(len(self.data))))

    def mc_e_step(self, theta, draws, rng):
        censored = np.sum(1 - self.data.numbers("event"))
        excess = rng.gamma(censored * draws, theta[0]) / draws
        return len(self.data), self.data.numbers("time").sum() + excess

    def m_step(self, theta, stats):
        return self.batch_m_step(stats)


@pytest.mark.parametrize("name", ["incremental", "online", "variance_reduced", "saem"])
def test_a_users_model_runs_under_each(name):
    rng = np.random.default_rng(0)
    time, limit = rng.exponential(5, 3000), rng.uniform(0, 8, 3000)
    data = {"time": np.minimum(time, limit), "event": 1.0 * (time <= limit)}
    fit = emcompare.fit(data, Censored, algorithm=name, errors=False)
    assert fit.converged
    assert fit.estimates["mean"] == pytest.approx(data["time"].sum() / data["event"].sum(), 2e-3)
