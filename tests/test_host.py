"""A call leaves the process that made it as it was."""

import io
import subprocess
import sys
import threading

import pytest
import threadpoolctl

import emcompare
from emcompare.foundation import kernels, progress
from emcompare.foundation.named_files import load_from_file

EVERY_KIND_OF_CALL = """
import logging, multiprocessing, os, random, signal, sys, threading, warnings
# Some libraries add warning filters of their own as they are imported.
import matplotlib.figure, numba, numpy as np, pandas, scipy.linalg, scipy.sparse, scipy.special
import threadpoolctl
import emcompare, emcompare.foundation.progress

def state():
    return {
        "threads": threading.enumerate(),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "BLAS": {each["filepath"]: each["num_threads"] for each in threadpoolctl.threadpool_info()},
        "path": list(sys.path),
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "warnings": (list(warnings.filters), warnings.formatwarning),
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),
        "random": random.getstate(),
        "matplotlib": dict.copy(matplotlib.rcParams),
        "logging": (list(logging.root.handlers), logging.root.level),
        "signals": [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
    }

threadpoolctl.threadpool_limits(2)
emcompare.foundation.progress._PATIENCE, sys.stderr.isatty = 0, lambda: True
config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
own = config | {"model": "own/halving.py:halve", "start": [1.0]}
before = state()
for call in (
    'fit("apple_crop", "normal")',
    "accelerate(np.cos, [1.0])",
    "standard_errors([0.0], score=np.negative)",
    "check('dirichlet')",
    "run(own)",
    "run(config, 'out', jobs=2, progress=True)",
):
    eval(f"emcompare.{call}")
    changed = [key for key, now in state().items() if now != before[key]]
    assert not changed, (call, changed)
"""

BLAS_LOADED_LATER = """
import threadpoolctl
from emcompare.foundation.kernels import threads
counts = lambda: {each["num_threads"] for each in threadpoolctl.threadpool_info()}
with threads(1):
    pass
import scipy.linalg
threadpoolctl.threadpool_limits(2)
with threads(1):
    assert counts() == {1}
assert counts() == {2}
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("script", [EVERY_KIND_OF_CALL, BLAS_LOADED_LATER], ids=["calls", "BLAS"])
def test_a_fresh_process_is_left_as_it_was(tmp_path, script):
    write(tmp_path, {"own/halving.py": "def halve(theta): return theta / 2"})
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_blas_is_restored_only_when_the_last_of_two_threads_leaves(monkeypatch):
    monkeypatch.setattr(kernels, "_SERIAL_BLAS", kernels._SerialBlas())
    entered, may_leave = threading.Event(), threading.Event()

    def counts():
        found = threadpoolctl.threadpool_info()
        return {each["num_threads"] for each in found if each["user_api"] == "blas"}

    def overlap():
        with kernels.threads(1):
            entered.set()
            may_leave.wait()

    other = threading.Thread(target=overlap)
    with threadpoolctl.threadpool_limits(2):
        with kernels.threads(1):
            other.start()
            entered.wait()
        meanwhile = counts()
        may_leave.set()
        other.join()
        assert (meanwhile, counts()) == ({1}, {2})


@pytest.mark.parametrize(("terminal", "shown"), [(True, True), (True, False), (False, True)])
def test_progress_is_drawn_only_if_wanted_and_on_a_terminal(monkeypatch, terminal, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    with progress.progress("work", "run", 10, initial=3, shown=shown) as advance:
        advance(2, "nearly")
    assert ("5/10" in stream.getvalue()) == bool(stream.getvalue()) == (terminal and shown)


def test_each_file_imports_its_own_neighbours_even_lazily(tmp_path):
    own = """
from helpers import NAME
def names():
    import lazy, tools.inner
    from tools import other
    from plain.deep import NAME as deep
    import colorsys
    return NAME, lazy.NAME, tools.inner.NAME, other.NAME, deep, hasattr(colorsys, "rgb_to_hsv")
"""
    for name in "ab":
        files = {
            "own.py": own,
            "helpers.py": f"NAME = {name!r}",
            "lazy.py": "from helpers import *",
            "tools/__init__.py": "",
            "tools/inner.py": "from helpers import NAME",
            "tools/other.py": "from .inner import NAME",
            "plain/deep.py": "from helpers import NAME",
            "colorsys.py": "raise SystemExit",
        }
        write(tmp_path / name, files)
    first, second = (load_from_file(tmp_path / name / "own.py", "names") for name in "ab")
    assert [second(), first()] == [(*"bbbbb", True), (*"aaaaa", True)]
    assert not {"helpers", "lazy", "tools", "plain"} & sys.modules.keys()


def test_a_neighbour_is_shared_with_a_host_that_has_the_same_file(tmp_path, monkeypatch):
    for name in "ab":
        write(tmp_path / name, {"own.py": "import shared_state", "shared_state.py": ""})
    monkeypatch.syspath_prepend(tmp_path / "a")
    same, other = (load_from_file(tmp_path / name / "own.py", "shared_state") for name in "ab")
    assert same is sys.modules.pop("shared_state")
    assert other.__file__ == str(tmp_path / "b" / "shared_state.py")


def test_a_fault_in_a_neighbour_is_located(tmp_path):
    write(tmp_path, {"own.py": "import helpers", "helpers.py": "\n1 / 0"})
    with pytest.raises(emcompare.InputError, match=r"ZeroDivisionError.*helpers.py, line 2"):
        load_from_file(tmp_path / "own.py", "anything")
