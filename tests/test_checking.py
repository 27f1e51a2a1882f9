import numpy as np
import pytest

import emcompare
from emcompare.models.poisson_mixture import PoissonMixture
from emcompare.registry import MODELS
from tests.problems import LONDON, run
from tests.uncertainty.samples import heywood


def broken(method, spoil):
    def spoilt(self, *arguments):
        return spoil(getattr(PoissonMixture, method)(self, *arguments), arguments[0])

    return type("Broken", (PoissonMixture,), {method: spoilt})


@pytest.mark.parametrize("name", MODELS.built_in)
def test_built_in_models_pass(name):
    findings = emcompare.check(name)
    assert any("never lowers" in each.subject or "gradient" in each.subject for each in findings)
    assert all(each.passed or "boundary" in each.detail for each in findings), findings
    assert not [each for each in findings if each.passed is False]


@pytest.mark.parametrize(
    ("method", "spoil", "subject", "words"),
    [
        ("score", lambda g, _: g * [1, 1, 1.001], "`score` is the gradient", "for mean[2]"),
        ("score", lambda g, _: g[:2], "right shape", "`score` returned shape (2,)"),
        ("loglik", lambda value, _: -value, "`score` is the gradient", "derivative of ℓ"),
        ("m_step", lambda new, old: 2 * old - new, "never lowers", "step 1 lowers ℓ"),
        ("m_step", lambda new, _: new - 1, "stays in the domain", "leaves the domain"),
        ("report", lambda shown, _: shown[:1], "right shape", "each name in `reported`"),
        ("m_step", lambda new, _: 1 / 0, "never lowers", "ZeroDivisionError"),
        ("observed_information", lambda h, _: -h, "`observed_information`", "entry ("),
        ("complete_information", lambda j, _: j * [1, -1, 1], "positive definite", "mean[1]"),
        ("complete_information", lambda j, _: j + np.eye(3, k=1), "symmetric", "mirror"),
        ("complete_information", lambda j, _: j / 1096, "size of Q", "times the curvature"),
        ("row_scores", lambda pair, _: (pair[0], pair[1] * 0 + 1), "`row_scores`", "they sum to"),
        ("batch_statistics", lambda total, _: total + 1, "`batch_statistics`", "they give"),
    ],
)
def test_a_mistake_is_found_and_placed(method, spoil, subject, words):
    findings = emcompare.check(broken(method, spoil), "london_deaths")
    failed = [each for each in findings if each.passed is False and subject in each.subject]
    assert words in failed[0].detail


def test_a_wrong_hessian_of_q_is_found():
    class Doubled(PoissonMixture):
        def q_information(self, theta, stats):
            return 1.2 * super().q_information(theta, stats)

        def observed_information(self, theta, stats):
            excess = self.q_information(theta, stats) / 6
            return super().observed_information(theta, stats) - excess

    failed = [each for each in emcompare.check(Doubled, "london_deaths") if not each.passed]
    assert [each.subject for each in failed] == ["`q_information` fits the EM map"]


def test_a_model_may_return_lists_and_overwrite_its_theta():
    def careless(result, theta):
        theta[:] = 0
        return result.tolist()

    theirs, ours = (
        run(LONDON, model=each, algorithms=["squarem", "em_lbfgs"]).runs
        for each in (broken("m_step", careless), "poisson_mixture")
    )
    assert [each.estimate for each in theirs] == [each.estimate for each in ours]


@pytest.mark.parametrize(
    ("method", "spoil", "words"),
    [
        ("loglik", lambda *_: None, "`loglik` returned None"),
        ("canonical", lambda *_: None, "`canonical` returned None"),
        ("q_information", lambda q, _: q[0], r"should return shape \(3, 3\)"),
        ("report", lambda *_: {}["typo"], r"KeyError: 'typo' \(test_checking.py, line"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(method, spoil, words):
    with pytest.raises(emcompare.InputError, match=words):
        run(LONDON, model=broken(method, spoil))


def test_a_fault_in_second_derivatives_loses_no_run():
    case = run(LONDON, model=broken("observed_information", lambda *_: {}["typo"]))
    assert case.runs[0].succeeded
    assert "KeyError: 'typo'" in case.best.note


def test_a_right_model_passes_on_a_boundary_and_a_wrong_one_still_fails():
    counts = np.repeat(np.arange(6), [300, 40, 50, 30, 12, 3])
    assert all(each.passed for each in emcompare.check("poisson_mixture", counts))
    doubled = broken("complete_information", lambda j, _: 2 * j)
    assert [each.passed for each in emcompare.check(doubled, counts)].count(False) == 1


def test_a_heywood_case_is_no_fault():
    findings = emcompare.check("factor", heywood())
    assert not [each for each in findings if each.passed is False]


def stepping(move):
    class Mine(emcompare.Algorithm):
        def steps(self, point):
            while True:
                yield emcompare.Step(point := move(point))

    return Mine


def in_place(point):
    following = point.mapped()
    following.loglik  # noqa: B018
    point.theta[0] += 1e-9
    return following


def jittered(point, rng=np.random.default_rng(0)):  # noqa: B008
    return point.moved(rng.uniform(0.9, 1) * (point.update - point.theta))


@pytest.mark.parametrize(
    ("move", "subject", "words"),
    [
        (lambda point: point.maped(), "reaches the maximum", "maped"),
        (lambda point: point.moved(np.nan * point.theta), "own steps", "left the domain"),
        (lambda point: point.moved(0 * point.update), "reaches the maximum", "stalled"),
        (lambda point: point.mapped() if point.score.size else point, "`needs`", "score"),
        (in_place, "in place", "iterate 0"),
        (jittered, "same seed", "differed"),
    ],
)
def test_a_mistake_in_an_algorithm_is_found(move, subject, words, monkeypatch):
    monkeypatch.setattr("emcompare.checking.algorithm._PROBLEMS", 1)
    (failed,) = [each for each in emcompare.check(stepping(move)) if each.passed is False][:1]
    assert subject in failed.subject
    assert words in failed.detail


def test_a_sound_algorithm_passes_with_its_options(cli):
    result = cli("check", "squarem", "-o", "slack=0.5")
    assert (result.exit_code, result.stdout.count("where EM needs")) == (0, 4)
    assert cli("check", "squarem", "--data", "apple_crop").exit_code == 2
