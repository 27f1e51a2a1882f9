"""What compilation adds to each model's first `emcompare fit`, in CPU time.

Each fit is a fresh process, on the model's small example in configs/examples.yaml. The first has
an empty cache of compiled code, and the second has the cache that the first left.
Usage: python benchmarks/first_fit.py [MODEL...]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from timing import choose, duration, publish, show

from emcompare.registry import SIMULATORS

EXAMPLES = Path(__file__).parents[1] / "configs" / "examples.yaml"


def examples():
    """For each model's name, its options and its dataset as a config gives them."""
    found = {}
    for case in yaml.safe_load(EXAMPLES.read_text(encoding="utf-8"))["cases"]:
        options = {"name": case["model"]} if isinstance(case["model"], str) else dict(case["model"])
        found[options.pop("name")] = options, case["dataset"]
    return found


def data_argument(dataset, folder):
    """The name of a bundled dataset, or else a file of the simulated data."""
    if isinstance(dataset, str):
        return dataset
    options = dict(dataset["simulate"])
    data = SIMULATORS.load(options.pop("name"))(np.random.default_rng(1), **options)
    pd.DataFrame(data.columns).to_csv(folder / "data.csv", index=False)
    return folder / "data.csv"


def cpu_seconds(command, cache):
    before = os.times()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])  # The user and system times of child processes.


def first_and_second(name, options, dataset):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        command = [sys.executable, "-m", "emcompare", "fit", data_argument(dataset, folder)]
        command += ["--model", name]
        for key, value in options.items():
            command += ["-o", f"{key}={json.dumps(value)}"]
        return [cpu_seconds(command, folder / "cache") for _ in range(2)]


def main():
    cases = examples()
    names, _ = choose(__doc__, cases)
    times = np.array([first_and_second(name, *cases[name]) for name in names])
    columns = ["First fit", "Later fits"]
    rows = [[name, *map(duration, own)] for name, own in zip(names, times, strict=True)]
    show(rows, ["Model", *columns])
    summaries = {"Median": np.median(times, axis=0), "Slowest": times.max(axis=0)}
    rows = [[name, *map(duration, own)] for name, own in summaries.items()]
    publish("first-fit", [f"CPU time, over {len(names)} models", *columns], rows)


if __name__ == "__main__":
    main()
