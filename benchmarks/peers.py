"""Time emcompare beside R's SQUAREM, lavaan and msm, and scikit-learn, on the same data.

Each time is the least of several warm rounds. Ours includes reducing the data, and neither side
computes standard errors. Usage: python benchmarks/peers.py [NAME...]
"""

import shutil
import subprocess
import sys
import tempfile
import timeit
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from tabulate import tabulate

from emcompare.algorithms.em import Em
from emcompare.algorithms.em_lbfgs import EmLbfgs
from emcompare.datasets.dataset import Dataset
from emcompare.datasets.memory import from_memory
from emcompare.foundation.bundled import DATA
from emcompare.foundation.kernels import available_cores, threads
from emcompare.models.gaussian_mixture import GaussianMixture
from emcompare.models.markov import Markov
from emcompare.models.normal import Normal
from emcompare.models.poisson_mixture import PoissonMixture
from emcompare.simulators import continuous, gaussian_mixture
from emcompare.solving.driver import drive
from emcompare.solving.stopping import Stop

RESIDUAL = Stop(rule="residual", tolerance=1e-7)
SAME_MAXIMUM = 1e-3
TURNS = 3
"""The sides take turns, so that a slow spell of the machine cannot fall on one alone."""


class Timed(NamedTuple):
    seconds: float
    loglik: float


class Absent(Exception):
    """The peer is not installed."""


def measure(work, rounds):
    """`work` returns how many units it did, and the log-likelihood that it reached."""
    with threads(available_cores()):
        units, loglik = work()
        return Timed(min(timeit.repeat(work, number=1, repeat=rounds)) / units, loglik)


def in_r(*arguments):
    if not shutil.which("Rscript"):
        raise Absent("R is not installed")
    command = ["Rscript", Path(__file__).with_suffix(".R"), *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode == 3:
        raise Absent("its R package is not installed")
    done.check_returncode()
    return Timed(*map(float, done.stdout.split())) if done.stdout else None


def fit(model, algorithm=None, stop=None, start=None):
    start = model.start() if start is None else start
    solution = drive(model, algorithm or EmLbfgs(), start, stop or Stop())
    assert solution.converged, solution
    return solution


def london(folder):
    """A builder of the model, and 100 starts, which are also written out for R."""
    shutil.copy(DATA / "london_deaths.csv", folder / "london.csv")
    deaths, days = np.loadtxt(folder / "london.csv", delimiter=",", skiprows=1).T.copy()
    starts = np.random.default_rng(1).uniform(0, [1, 4, 4], (100, 3))
    np.savetxt(folder / "starts.csv", starts, delimiter=",")
    return lambda: PoissonMixture(Dataset({"deaths": deaths}, frequencies=days)), starts


def london_maximum(folder, style):
    (build, starts), algorithm = london(folder), EmLbfgs()

    def ours():
        logliks = [fit(build(), algorithm, RESIDUAL, start).loglik for start in starts]
        return len(starts), np.median(logliks)

    return in_r("squarem", folder, style), measure(ours, 20)


def london_step(folder, style):
    build, starts = london(folder)

    def ours():
        solution = fit(build(), Em(), RESIDUAL, starts[0])
        return solution.evaluations.passes, solution.loglik

    return in_r("fpiter", folder, style), measure(ours, 60)


def normal(folder):
    rng = np.random.default_rng(1)
    data = continuous.normal(rng, rows=20_000, variables=12, correlation=0.5, missing=0.25)
    frame = pd.DataFrame(data.columns)
    frame.to_csv(folder / "normal.csv", index=False)
    peer = in_r("lavaan", folder)
    return peer, measure(lambda: (1, fit(Normal(from_memory(frame))).loglik), 10)


def markov(folder):
    in_r("cav", folder)
    frame = pd.read_csv(folder / "cav.csv")
    graph = [list(pair) for pair in ("12", "14", "21", "23", "24", "32", "34")]

    def ours():
        return 1, fit(Markov(from_memory(frame), "PTNUM", "years", "state", graph)).loglik

    return in_r("msm", folder), measure(ours, 20)


def mixture(folder):
    """Ten EM steps from one start. Each side's set-up is spread over its ten."""
    try:
        from sklearn.mixture import GaussianMixture as Peer
    except ImportError:
        raise Absent("scikit-learn is not installed") from None
    rng, steps = np.random.default_rng(1), 10
    means = rng.normal(scale=2, size=(5, 4))
    values = gaussian_mixture.simulate(rng, 10**6, [0.2] * 5, means.tolist()).matrix()
    start, spreads = means + 0.5, np.array([np.eye(4)] * 5)

    def ours():
        model = GaussianMixture(from_memory(values), components=5)
        theta = model.start([0.2] * 5, start.tolist(), spreads.tolist())
        solution = drive(model, Em(), theta, Stop(max_iterations=steps))
        return solution.evaluations.passes, solution.loglik

    given = {"weights_init": [0.2] * 5, "means_init": start, "precisions_init": spreads}
    peer = Peer(5, tol=0, max_iter=steps, reg_covar=0, init_params="random_from_data", **given)
    with warnings.catch_warnings(action="ignore"):
        seconds = min(timeit.repeat(lambda: peer.fit(values), number=1, repeat=1))
    # Like ours, its fit ends with one more pass than it has steps.
    return Timed(seconds / (steps + 1), peer.score(values) * len(values)), measure(ours, 3)


CONTESTS = [
    ("London deaths, to the maximum", "squarem, its own example", 3, london_maximum, "documented"),
    ("London deaths, to the maximum", "squarem, map tuned in R", None, london_maximum, "tuned"),
    ("London deaths, one EM step", "fpiter, its own example", 1.5, london_step, "documented"),
    ("London deaths, one EM step", "fpiter, map tuned in R", None, london_step, "tuned"),
    ("Normal, 20,000 × 12, a quarter missing", "lavaan", 10, normal),
    ("Markov panel, cav", "msm", 20, markov),
    ("Gaussian mixture, 1,000,000 × 4, one pass", "scikit-learn", 5, mixture),
]


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def main(names):
    rows = []
    for work, name, target, contest, *options in CONTESTS:
        if names and contest.__name__ not in names:
            continue
        try:
            with tempfile.TemporaryDirectory() as folder:
                turns = [contest(Path(folder), *options) for _ in range(TURNS)]
        except Absent as reason:
            print(f"Skipped {name}: {reason}.")
            continue
        peer, ours = map(min, zip(*turns, strict=True))
        lead, ratio = ours.loglik - peer.loglik, peer.seconds / ours.seconds
        verdict = f"{target}× {'met' if ratio >= target else 'missed'}" if target else ""
        verdict = verdict if abs(lead) < SAME_MAXIMUM else "different maxima"
        times = duration(peer.seconds), duration(ours.seconds)
        rows.append([work, name, *times, f"{ratio:.1f}×", verdict, f"{lead:+.0e}"])
    header = ["Work", "Peer", "Peer's time", "Ours", "Ratio", "Target", "Our ℓ less theirs"]
    print(tabulate(rows, header, "github", disable_numparse=True))


if __name__ == "__main__":
    main(sys.argv[1:])
