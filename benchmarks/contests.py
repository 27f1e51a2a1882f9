"""The contests of peers.py. Each makes its data, and gives the peer's result and then ours."""

import importlib
import shutil
import subprocess
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import recorded, timed

import emcompare

DEATHS = pd.DataFrame({"deaths": range(10), "n": [162, 267, 271, 185, 111, 61, 27, 8, 3, 1]})
LONDON = {
    "dataset": "london_deaths",
    "model": "poisson_mixture",
    "stop": {"rule": "residual", "tolerance": 1e-7},
}
LAST_GAIN = 1e-4
"""A peer's EM stops when a step adds less than this to ℓ: loose, but enough to reach our ℓ."""


class Timed(NamedTuple):
    seconds: float
    logliks: list[float]
    """One for each start."""


class Absent(Exception):
    """The peer is not installed."""


def _in_r(package, task, folder, data=None, *options):
    if not shutil.which("Rscript"):
        raise Absent("R is not installed")
    if data is not None:
        data.to_csv(folder / "data.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("peers.R"), package, task, folder, *options]
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode == 3:
        raise Absent(f"the R package {package} is not installed")
    done.check_returncode()
    numbers = [float(word.replace("NA", "nan")) for word in done.stdout.split()]
    return Timed(numbers[0], numbers[1:]) if numbers else None


def _imported(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Absent(f"{module} is not installed") from None


def _fit(data, model, **options):
    seconds, fit = timed(lambda: emcompare.fit(data, model, starts=1, **options))
    return Timed(seconds, [fit.loglik])


def _london_starts(folder, scale):
    starts = np.random.default_rng(1).uniform(0, [1, 4, 4], (round(100 * scale), 3))
    np.savetxt(folder / "starts.csv", starts, delimiter=",")
    return [{"weights": [weight, 1 - weight], "means": means} for weight, *means in starts.tolist()]


def london_fit(folder, scale, style):
    starts = _london_starts(folder, scale)
    peer = _in_r("SQUAREM", "squarem", folder, DEATHS, style)
    how = {"frequency": "n", "starts": 1}
    seconds, fits = timed(
        lambda: [emcompare.fit(DEATHS, "poisson_mixture", start=each, **how) for each in starts]
    )
    return peer, Timed(seconds / len(starts), [fit.loglik for fit in fits])


def london_solve(folder, scale, style):
    starts = _london_starts(folder, scale)
    peer = _in_r("SQUAREM", "squarem", folder, DEATHS, style)
    default = emcompare.fit("london_deaths", "poisson_mixture", starts=1).algorithm
    seconds, runs = recorded(LONDON | {"starts": starts, "algorithms": [default]})
    return peer, Timed(seconds, [run.loglik for run in runs])


def london_step(folder, scale, style):
    start = _london_starts(folder, scale)[0]
    peer = _in_r("SQUAREM", "fpiter", folder, DEATHS, style)
    seconds, (run,) = recorded(LONDON | {"start": start, "algorithms": ["em"]})
    return peer, Timed(seconds / run.iterations, [run.loglik])


def _frame(values):
    return pd.DataFrame(values).add_prefix("x")


def normal(folder, scale):
    rng, rows = np.random.default_rng(1), round(20_000 * scale)
    values = rng.multivariate_normal(np.zeros(12), (1 + np.eye(12)) / 2, rows)
    data = _frame(np.where(rng.random(values.shape) < 0.25, np.nan, values))
    return _in_r("lavaan", "lavCor", folder, data), _fit(data, "normal", errors=False)


def markov(folder, scale):
    _in_r("msm", "cav", folder)
    graph = [list(pair) for pair in ("12", "14", "21", "23", "24", "32", "34")]
    how = {"subject": "PTNUM", "time": "years", "state": "state", "transitions": graph}
    return _in_r("msm", "msm", folder), _fit(pd.read_csv(folder / "data.csv"), "markov", **how)


def gaussian_mixture(folder, scale):
    mixture, rng, steps = _imported("sklearn.mixture"), np.random.default_rng(1), 10
    centres = rng.normal(scale=2, size=(5, 4))
    values = rng.normal(rng.choice(centres, round(10**6 * scale)))
    start = {"weights": [0.2] * 5, "means": centres + 0.5, "covariances": np.array([np.eye(4)] * 5)}
    given = dict(
        zip(("weights_init", "means_init", "precisions_init"), start.values(), strict=True)
    )
    given |= {"tol": 0, "max_iter": steps, "reg_covar": 0, "init_params": "random_from_data"}
    with warnings.catch_warnings(action="ignore"):
        theirs, peer = timed(lambda: mixture.GaussianMixture(5, **given).fit(values))
    _frame(values).to_csv(folder / "data.csv", index=False)
    ours, (run,) = recorded(
        {
            "dataset": {"path": str(folder / "data.csv")},
            "model": {"name": "gaussian_mixture", "components": 5},
            "start": start,
            "stop": {"max_iterations": steps},
            "algorithms": ["em"],
        }
    )
    # Each side ends with one more pass than it has steps.
    return (
        Timed(theirs / (steps + 1), [peer.score(values) * len(values)]),
        Timed(ours / (run.iterations + 1), [run.loglik]),
    )


def hidden_markov(folder, scale, form="log"):
    hmm, rng = _imported("hmmlearn.hmm"), np.random.default_rng(1)
    moves = rng.choice(3, round(100_000 * scale), p=[0.9, 0.05, 0.05])
    values = rng.normal(np.array([0.0, 2, 4])[moves.cumsum() % 3])[:, None]
    initial, transitions = np.full(3, 1 / 3), 0.1 + 0.7 * np.eye(3)
    means, variances = np.array([-1.0, 2.5, 5]), np.full(3, 2.0)

    def theirs():
        how = {"implementation": form, "covars_prior": 0, "init_params": ""}
        peer = hmm.GaussianHMM(3, n_iter=10_000, tol=LAST_GAIN, **how)
        peer.startprob_, peer.transmat_ = initial, transitions
        peer.means_, peer.covars_ = means[:, None], variances[:, None]
        return peer.fit(values)

    seconds, peer = timed(theirs)
    start = {"initial": initial, "transitions": transitions, "means": means, "variances": variances}
    ours = _fit(_frame(values), "hidden_markov", components=3, start=start)
    return Timed(seconds, [peer.score(values)]), ours


def latent_class(folder, scale):
    stepmix, rng, rows = _imported("stepmix"), np.random.default_rng(1), round(50_000 * scale)
    chances = rng.choice(rng.uniform(0.2, 0.8, (4, 20)), rows, p=[0.4, 0.3, 0.2, 0.1])
    values = (rng.random(chances.shape) < chances).astype(int)
    how = {"measurement": "binary", "abs_tol": LAST_GAIN / rows, "progress_bar": 0}
    seconds, peer = timed(lambda: stepmix.StepMix(4, random_state=1, **how).fit(values))
    ours = _fit(_frame(values), "latent_class", components=4)
    return Timed(seconds, [peer.score(values) * rows]), ours


def linear_mixed(folder, scale):
    rng, groups = np.random.default_rng(1), round(5000 * scale)
    group = np.arange(groups).repeat(rng.integers(4, 13, groups))
    intercepts, slopes = rng.multivariate_normal([1, 0.5], [[1, 0.2], [0.2, 0.3]], groups)[group].T
    x = rng.normal(size=len(group))
    data = pd.DataFrame({"group": group, "x": x, "y": rng.normal(intercepts + slopes * x)})
    how = {"response": "y", "predictors": ["x"], "group": "group", "slopes": ["x"]}
    return _in_r("lme4", "lmer", folder, data), _fit(data, "linear_mixed", **how)


def factor(folder, scale, errors=False):
    rng, rows = np.random.default_rng(1), round(2000 * scale)
    common = rng.normal(size=(rows, 5)) @ rng.normal(scale=0.5, size=(5, 50))
    data = _frame(rng.normal(common, rng.uniform(0.5, 1, 50)))
    peer = _in_r("stats", "factanal", folder, data)
    return peer, _fit(data, "factor", factors=5, errors=errors)


def normal_means(folder, scale):
    rng, rows = np.random.default_rng(1), round(20_000 * scale)
    means = rng.normal(scale=rng.choice([0, 1, 3], rows, p=[0.6, 0.3, 0.1]))
    data = pd.DataFrame({"value": rng.normal(means)})
    return _in_r("mixsqp", "mixsqp", folder, data), _fit(data, "normal_means", grid=200)
