from contextlib import nullcontext
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

import emcompare
from benchmarks.noise import last_bit_noise
from emcompare.cli import main
from emcompare.config.yaml_file import read_yaml
from emcompare.foundation.kernels import threads
from emcompare.scoreboard.board import EXPERIMENTS

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--noise",
        type=int,
        metavar="SEED",
        help="imitate another processor: every model evaluates θ with an error in its last bit",
    )


@pytest.fixture(autouse=True, scope="session")
def _noise(request):
    seed = request.config.getoption("noise")
    with nullcontext() if seed is None else last_bit_noise(seed):
        yield


def pytest_collection_modifyitems(items):
    """Keep together the tests that need `papers`, so that only one parallel worker computes it."""
    items.sort(key=lambda item: "papers" not in item.fixturenames)


def pytest_runtest_setup(item):
    if item.config.getoption("noise") is not None and item.get_closest_marker("bitwise"):
        pytest.skip("it relies on exact arithmetic, or on a process that the noise does not reach")


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    with threads(1):
        yield


@pytest.fixture(scope="session")
def papers():
    """The results of the papers' experiments, by name, without the repeats that time them."""
    found = {}
    for name in EXPERIMENTS:
        config = read_yaml(Path(__file__).parents[1] / "configs" / f"{name}.yaml")
        for part in (config, *config.get("cases", ())):
            if "timing" in part:
                part["timing"] = None
        found[name] = emcompare.run(config)
        found[name].summary.name = name
    return found


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder. An uncaught exception fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
