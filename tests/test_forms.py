"""An EM is taken as people write it: in their containers, their precision and their languages."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emcompare
from tests.ems import LatentClasses, MultivariateT, NormalMixture, ThroughFloat
from tests.problems import LONDON

MIXTURE = NormalMixture()
START = {"weights": np.array([0.5, 0.5]), "means": np.array([-1.0, 1.0])}
KINDS = [NormalMixture, MultivariateT, LatentClasses]


def starts(em, count=3):
    return [em.start(np.random.default_rng(seed)) for seed in range(count)]


def maximum(em):
    """By plain EM, which uses neither the score nor any extrapolation."""
    end = emcompare.accelerate(em.update, starts(em)[0], method="em", **em.arguments("loglik"))
    assert end.converged
    return end


def test_a_whole_float_is_a_count():
    model = {"name": "poisson_mixture", "components": 2.0}
    config = LONDON | {"model": model, "algorithms": ["em"], "stop": {"max_iterations": 1e1}}
    assert emcompare.run(config).cases[0].runs[0].iterations == 10
    with pytest.raises(emcompare.InputError, match="whole number"):
        emcompare.accelerate(abs, 1, max_passes=2.5)


# One E-step for the new θ, ℓ and the score


class Shared:
    """An `update` that also returns the values of the functions named, and counts its calls."""

    def __init__(self, *names):
        self.names, self.calls = names, 0
        self.arguments = dict.fromkeys(names, True) | MIXTURE.arguments()

    def __call__(self, theta):
        self.calls += 1
        return tuple(getattr(MIXTURE, name)(theta) for name in ("update", *self.names))


SHARED = [("loglik",), ("loglik", "score")]


@pytest.mark.parametrize("names", SHARED)
def test_a_shared_e_step_gives_the_same_run_with_one_call_a_pass(names):
    update = Shared(*names)
    end = emcompare.accelerate(update, START, **update.arguments)
    apart = emcompare.accelerate(MIXTURE.update, START, **MIXTURE.arguments(*names))
    assert end.converged
    assert (end.loglik, end.evaluations) == (apart.loglik, apart.evaluations)
    assert update.calls == end.evaluations.passes + 1  # One call checks the start.


@pytest.mark.parametrize("names", SHARED)
def test_a_comparison_shares_the_e_step(names):
    update = Shared(*names)
    runs = emcompare.compare(update, START, **update.arguments).runs()
    apart = emcompare.compare(MIXTURE.update, START, **MIXTURE.arguments(*names)).runs()
    assert ("em_lbfgs" in set(runs["algorithm"])) == ("score" in names)
    assert list(runs["passes"]) == list(apart["passes"])
    assert runs["passes"].sum() <= update.calls < 1.5 * runs["passes"].sum()


@pytest.mark.parametrize("names", SHARED)
def test_standard_errors_share_the_e_step(names):
    update, theta = Shared(*names), maximum(MIXTURE).theta
    found = emcompare.standard_errors(theta, update=update, **update.arguments)
    apart = emcompare.standard_errors(theta, **MIXTURE.arguments("score"))
    assert_allclose(found.covariance, apart.covariance, rtol=1e-5)


def test_a_config_shares_the_e_step(cli):
    Path("shared.py").write_text(
        "def update(theta):\n"
        "    return (theta + 3) / 2, -((theta - 3) ** 2).sum(), 6 - 2 * theta\n",
        encoding="utf-8",
    )
    Path("shared.yaml").write_text(
        "model: {name: 'shared.py:update', loglik: true, score: true}\n"
        "start: [0, 1]\nalgorithms: [em, squarem, em_lbfgs]\n",
        encoding="utf-8",
    )
    assert cli("run", "shared.yaml").exit_code == 0
    case = emcompare.load("results/shared").cases[0]
    assert [run.succeeded for run in case.runs] == [True] * 3
    assert list(case.best.estimate.values()) == pytest.approx([3, 3], abs=1e-4)


def test_the_shared_values_may_come_by_name():
    def update(theta):
        return {"loglik": MIXTURE.loglik(theta), "new": MIXTURE.update(theta)}

    end = emcompare.accelerate(update, START, loglik=True, **MIXTURE.arguments())
    assert end.loglik == pytest.approx(maximum(MIXTURE).loglik, abs=1e-8)


@pytest.mark.parametrize(
    ("update", "flags", "message"),
    [
        (lambda x: x / 2, ["loglik"], r"should return a tuple of \(the new θ, ℓ\), not array"),
        (lambda x: (x / 2, 0.0, x), ["loglik"], r"a tuple of \(the new θ, ℓ\), not \("),
        (lambda x: (x / 2, 0.0), ["loglik", "score"], r"\(the new θ, ℓ, the score\)"),
        (lambda x: (0.0, x / 2), ["loglik"], r"in the new θ that `update` returned: .*shape"),
        (lambda x: (x / 2, x), ["loglik"], "in ℓ that `update` returned: .*one number"),
        (lambda x: (x / 2, {}), ["loglik"], "in ℓ that `update` returned: {} is not numbers"),
        (lambda x: (x / 2, 0.0, 1.0), ["loglik", "score"], "in the score that `update` returned"),
        (lambda x: (x / 2, x), ["score"], "`score=True` needs `loglik=True`"),
    ],
)
@pytest.mark.parametrize("call", [emcompare.accelerate, emcompare.compare])
def test_a_wrong_tuple_is_named(call, update, flags, message):
    with pytest.raises(emcompare.InputError, match=message):
        call(update, [1.0, 2.0], **dict.fromkeys(flags, True))


def test_a_forgotten_flag_is_suggested():
    end = emcompare.accelerate(lambda x: (x / 2, -x @ x), [1.0, 2.0])
    assert end.status == "error"
    assert "say so with `loglik=True`" in end.message


# Single precision


@pytest.mark.parametrize("names", [(), *SHARED])
@pytest.mark.parametrize("kind", [*KINDS, ThroughFloat])
def test_an_em_in_single_precision_converges_under_every_method(kind, names):
    em, best = kind(np.float32), maximum(kind())
    results = emcompare.compare(em.update, starts=starts(em), **em.arguments(*names))
    runs = results.cases[0].runs
    assert {str(run.status) for run in runs} <= {"converged", "stalled"}
    converged = [run for run in runs if run.status == "converged"]
    assert len(converged) >= 0.95 * len(runs)
    assert all("tolerance was raised" in run.message for run in converged)
    assert all("single precision" in run.message for run in converged)
    expected = emcompare.compare(kind().update, best.theta, algorithms=["em"], **em.arguments())
    for run in runs:
        assert run.estimate == pytest.approx(expected.cases[0].runs[0].estimate, abs=1e-3)


def test_an_em_in_double_precision_keeps_its_tolerance():
    em = ThroughFloat()
    end = emcompare.accelerate(em.update, START, **em.arguments("loglik", "score"))
    assert (end.converged, end.message) == (True, "")


# Labelled arrays. The map goes halfway to a target, so a value read by position has a wrong limit.

SERIES = pd.Series({"a": 20.0, "b": 2.0, "c": 5.0})
FRAME = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], ["x", "y"], ["a", "b", "c"])
REORDERED = {
    "series": (SERIES, lambda x: x.iloc[::-1]),
    "sorted by value": (SERIES, lambda x: x.sort_values()),
    "whole-number labels": (SERIES.reset_index(drop=True), lambda x: x.iloc[::-1]),
    "series as a column": (SERIES, lambda x: x.iloc[::-1].to_frame()),
    "column as a series": (SERIES.to_frame(), lambda x: x.iloc[::-1, 0]),
    "rows and columns": (FRAME, lambda x: x.iloc[::-1, [1, 2, 0]]),
    "transposed": (FRAME, lambda x: x.T.iloc[::-1]),
}


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("case", REORDERED)
def test_labelled_arrays_are_read_by_their_labels(case, nested):
    target, reorder = REORDERED[case]
    wrap = (lambda x: {"part": x}) if nested else (lambda x: x)
    unwrap = (lambda theta: theta["part"]) if nested else (lambda theta: theta)

    def update(theta):
        assert type(unwrap(theta)) is np.ndarray
        return wrap(reorder((target + unwrap(theta)) / 2))

    def loglik(theta):  # The variance of each element is its target.
        return -((target - unwrap(theta)) ** 2 / target).to_numpy().sum() / 2

    def score(theta):
        return wrap(reorder((target - unwrap(theta)) / target))

    for how in ({}, {"loglik": loglik, "score": score}):
        end = emcompare.accelerate(update, wrap(0 * target), **how)
        assert end.converged
        assert_allclose(unwrap(end.theta), target, atol=1e-6)
    errors = emcompare.standard_errors(wrap(target), score=score)
    assert_allclose(unwrap(errors.values) ** 2, target, rtol=1e-6)


def test_each_start_is_read_by_its_labels():
    points = [0 * SERIES, SERIES.iloc[::-1]]
    results = emcompare.compare(lambda x: (SERIES + x) / 2, starts=points, algorithms=["em"])
    assert [run.iterations > 0 for run in results.cases[0].runs] == [True, False]


@pytest.mark.parametrize(
    ("given", "returned"), [([1, 2], None), (None, [1, 2]), (["a", "b"], None)]
)
def test_default_labels_are_read_by_position(given, returned):
    end = emcompare.accelerate(
        lambda x: pd.Series(x / 2 + [1, 2], returned), pd.Series([0.0, 0.0], given)
    )
    assert_allclose(end.theta, [2, 4], atol=1e-7)


@pytest.mark.parametrize("labels", ["abd", "aab"])
def test_labels_that_match_in_part_are_refused(labels):
    end = emcompare.accelerate(lambda x: pd.Series(x / 2, list(labels)), SERIES)
    assert end.status == "error"
    assert "cannot be matched one to one" in end.message


# Dataclasses


@dataclasses.dataclass(frozen=True, slots=True)
class Mixing:
    weights: np.ndarray

    def __post_init__(self):
        if abs(self.weights.sum() - 1) > 1e-9 or self.weights.min() < 0:
            raise ValueError("these are not weights")


@dataclasses.dataclass(kw_only=True)
class Theta:
    mixing: Mixing
    means: np.ndarray
    components: int = 2
    family: str = "normal"
    gap: float = dataclasses.field(init=False)

    def __post_init__(self):
        self.gap = self.means[1] - self.means[0]

    @classmethod
    def of(cls, parts):
        return cls(mixing=Mixing(parts["weights"]), means=parts["means"])

    def parts(self):
        assert (type(self.components), self.family) == (int, "normal")
        return {"weights": self.mixing.weights, "means": self.means}

    def update(self):
        return Theta.of(MIXTURE.update(self.parts()))

    def loglik(self):
        return MIXTURE.loglik(self.parts())

    def score(self):
        """A dict, because a gradient would not pass the check in `Mixing`."""
        score = MIXTURE.score(self.parts())
        return {"mixing": {"weights": score["weights"]}, "means": score["means"]}


@pytest.mark.parametrize("score", [None, Theta.score])
def test_a_nested_dataclass_serves_in_all_three_calls(score):
    how = {
        "loglik": Theta.loglik,
        "score": score,
        "constraints": {"mixing": {"weights": "simplex"}},
    }
    best = maximum(MIXTURE).theta
    theta = emcompare.accelerate(Theta.update, Theta.of(START), **how).theta
    assert_allclose(theta.mixing.weights, best["weights"], atol=1e-6)
    assert theta.gap == pytest.approx(np.diff(best["means"])[0], abs=1e-6)

    runs = emcompare.compare(Theta.update, Theta.of(START), **how).cases[0].runs
    assert all(run.succeeded for run in runs)
    assert list(runs[0].estimate)[1:3] == ["mixing.weights[2]", "means[1]"]

    errors = emcompare.standard_errors(theta, **how).values
    expected = emcompare.standard_errors(best, **MIXTURE.arguments("score")).values
    assert_allclose(errors.mixing.weights, expected["weights"], rtol=1e-5)
    assert_allclose(errors.means, expected["means"], rtol=1e-5)


def test_the_check_in_a_dataclass_marks_out_the_domain():
    runs = emcompare.compare(Theta.update, Theta.of(START), loglik=Theta.loglik).cases[0].runs
    assert all(run.succeeded for run in runs)


@dataclasses.dataclass
class Scalar:
    value: float = 0  # A whole number, and yet a parameter.
    count: "int | None" = 3
    function: Callable = np.cos
    names: tuple = ("a", "b")


@pytest.mark.parametrize("count", [3, np.int64(3)])
def test_the_settings_in_a_dataclass_are_left_alone(count):
    def update(theta):
        assert (len(range(theta.count)), theta.names) == (3, ("a", "b"))
        return dataclasses.replace(theta, value=theta.function(theta.value))

    end = emcompare.accelerate(update, Scalar(count=count))
    assert end.theta.value == pytest.approx(0.7390851)


def test_a_setting_that_the_map_estimates_is_not_silently_held_fixed():
    end = emcompare.accelerate(lambda theta: Scalar(theta.value / 2, theta.count / 2), Scalar())
    assert end.status == "error"
    assert "count has changed from 3 to 1.5" in end.message


# Scores, wrong and right


def with_mistake(em, mistake):
    """The score and ℓ of an EM, where the score has the mistake named."""
    key = list(em.constraints)[-1]

    def score(theta):
        right = em.score(theta)
        if mistake == "one component":
            right[key].flat[0] *= -1
        factor = {"sign": -1, "mean": 1 / len(em.data), "times n": len(em.data)}.get(mistake, 1)
        return {name: factor * each for name, each in right.items()}

    return {"score": score, **em.arguments("loglik")}


METHODS = ["em_lbfgs", "lbfgs"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mistake", ["sign", "mean", "times n", "one component"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_score_is_named_or_does_no_harm(kind, mistake, method):
    em = kind()
    how = with_mistake(em, mistake) | {"method": method, "max_passes": 500}
    ends = [emcompare.accelerate(em.update, start, **how) for start in starts(em, 5)]
    named = ["the score is not the gradient" in end.message for end in ends]
    assert any(named)
    for end, was_named in zip(ends, named, strict=True):
        assert end.status == ("error" if was_named else "converged")
        assert was_named or end.loglik == pytest.approx(maximum(em).loglik, abs=1e-6)


class WithPrior(NormalMixture):
    """The means have a standard normal prior, which the inherited score leaves out."""

    def loglik(self, theta):
        return super().loglik(theta) - theta["means"] @ theta["means"] / 2

    def update(self, theta):
        new = super().update(theta)
        counts = new["weights"] * len(self.data)
        return new | {"means": new["means"] * counts / (counts + 1)}


@pytest.mark.parametrize("method", METHODS)
def test_a_score_that_lacks_the_prior_is_named(method):
    em = WithPrior()
    how = em.arguments("loglik", "score") | {"method": method, "max_passes": 500}
    for start in starts(em, 5):
        end = emcompare.accelerate(em.update, start, **how)
        assert end.status == "error"
        assert "includes any prior" in end.message


@pytest.mark.parametrize("declared", [0, 1, None])
@pytest.mark.parametrize("kind", KINDS)
def test_a_right_score_needs_no_declared_constraints(kind, declared):
    em = kind()
    constraints = None if declared is None else dict([list(em.constraints.items())[declared]])
    how = em.arguments("loglik", "score") | {"constraints": constraints}
    for start in starts(em):
        end = emcompare.accelerate(em.update, start, **how)
        assert end.converged, end.message
        assert end.loglik == pytest.approx(maximum(em).loglik, abs=1e-6)


# A scale that is not identified


@pytest.mark.parametrize("method", [None, "squarem", "em"])
def test_a_drift_is_named_even_if_the_map_slightly_overshoots_the_maximum(method):
    """So does statsmodels' DynamicFactorMQ, whose M-step leaves out the initial state."""

    def update(theta):
        scale, product = 1.002 * theta[0], theta[0] * theta[1] / 2 + 3.001
        return scale, product / scale

    def loglik(theta):
        return -((theta[0] * theta[1] - 6) ** 2)

    end = emcompare.accelerate(update, [2.0, 1.0], loglik=loglik, method=method, max_passes=500)
    assert end.status == "stalled"
    assert "drift" in end.message
    assert "ℓ has settled" in end.message
    assert end.loglik > -1e-4
