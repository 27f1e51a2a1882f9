import os
import subprocess
import sys

import numba

from emcompare.foundation import kernels
from emcompare.parameters.symmetric import Triangle
from tests.problems import APPLE, run

COUNT_COMPILATIONS = """
import sys, emcompare
from emcompare.models.poisson_mixture import _sweep as sweep
emcompare.run({"dataset": "london_deaths", "model": "poisson_mixture", "algorithms": ["em"]})
print(sum(sweep.stats.cache_misses.values()), "emcompare.models.markov" in sys.modules)
"""


def test_a_second_process_compiles_nothing_and_none_loads_what_it_does_not_use(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", COUNT_COMPILATIONS]
    said = [
        subprocess.check_output(command, env=environment, encoding="utf-8").split() for _ in "12"
    ]
    assert said == [["1", "False"], ["0", "False"]]


def test_a_kernel_works_where_no_cache_can_be_written():
    source = {}
    exec("def double(x): return 2 * x", source)  # With no file, it has no place for a cache.
    compiled = kernels.kernel(source["double"])
    assert (compiled(2), numba.extending.is_jitted(compiled)) == (4, True)


def test_fifty_variables_need_no_matrix_of_the_parameters(monkeypatch):
    formed = []
    monkeypatch.setattr(Triangle, "trace_form", lambda *_: formed.append(True))
    sample = {"name": "normal", "rows": 400, "variables": 50, "missing": 0.05}
    case = run(APPLE, dataset={"simulate": sample}, algorithms=["em", "aifs", "em_lbfgs"])
    assert (case.dimension, formed) == (1325, [])
    assert all(each.succeeded for each in case.runs)
