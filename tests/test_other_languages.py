"""The page on R and JAX is run as it is written. Each test is skipped where its tool is absent."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.problems import LONDON_MAXIMUM
from tests.test_docs import ROOT, blocks

PAGE = "docs/r-and-jax.md"
MEANS, ERRORS = [1.2560951, 2.6634044], [0.3500297, 0.2504783]


def execute(*command):
    """Run a program in which Python is this Python, and emcompare is this emcompare."""
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": path}
    return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")


def last_numbers(done):
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    """A function that runs R code, and returns the numbers on the last line that it prints."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    probe = "stopifnot(is.matrix(reticulate::import('numpy')$eye(2L)))"
    if execute("Rscript", "-e", probe).returncode:
        pytest.skip("reticulate is not installed, or cannot use this NumPy")
    script = tmp_path_factory.mktemp("r") / "script.R"

    def run(code):
        script.write_text(code, encoding="utf-8")
        return last_numbers(execute("Rscript", script))

    return run


def test_the_example_in_r(r):
    (example,) = blocks(PAGE, "r")
    loglik, share, *rest = r(
        example
        + """
        succeeded <- sapply(results$cases[[1]]$runs, function(run) run$succeeded)
        options(digits = 12)
        cat(solution$loglik, mean(succeeded), solution$theta$means, errors$values$means)
        """
    )
    assert (loglik, share) == (pytest.approx(LONDON_MAXIMUM, abs=1e-6), 1)
    assert rest == pytest.approx(MEANS + ERRORS, rel=1e-5)


def test_the_vectors_and_matrices_of_r_keep_their_kind_and_layout(r):
    found = r(
        """
        emcompare <- reticulate::import("emcompare")
        update <- function(theta) {
          stopifnot(is.null(dim(theta$vector)))
          list(vector = theta$vector / 2 + 1:2, matrix = matrix(1:6, 2) * theta$vector)
        }
        end <- emcompare$accelerate(update, list(vector = c(0, 0), matrix = matrix(0, 2, 3)))
        number <- emcompare$accelerate(function(x) mean(x * c(0, 1)) + 1, 0)
        cat(end$theta$matrix, number$theta)
        """
    )
    assert found == pytest.approx([2, 8, 6, 16, 10, 24, 2])


def test_r_may_mark_the_domain_by_an_error_or_a_missing_value(r):
    """Anderson's first extrapolation of this map is negative, and its fixed point is 0.01."""
    found = r(
        """
        emcompare <- reticulate::import("emcompare")
        for (outside in list(function() stop("negative"), function() NaN, function() NA)) {
          visits <- 0
          update <- function(x) {
            if (all(x > 0)) return(0.1 * sqrt(x))
            visits <<- visits + 1
            outside()
          }
          end <- emcompare$accelerate(update, c(0.0001, 0.0002), method = "anderson")
          cat(as.numeric(c(visits > 0, end$converged)), end$theta, "")
        }
        """
    )
    assert found == pytest.approx([1, 1, 0.01, 0.01] * 3, abs=1e-6)


def test_an_r_function_that_has_never_worked_has_a_mistake(r):
    assert r(
        """
        end <- reticulate::import("emcompare")$accelerate(function(x) stop("a slip"), 1)
        cat(as.numeric(c(as.character(end$status) == "error", grepl("in R: a slip", end$message))))
        """
    ) == [1, 1]


@pytest.mark.skipif(not find_spec("jax"), reason="JAX is not installed")
@pytest.mark.parametrize("double", [True, False])
def test_the_example_in_jax(double):
    """It has a process of its own, because JAX's precision and threads are global."""
    (example,) = blocks(PAGE, "python")
    program = example.replace('"jax_enable_x64", True', f'"jax_enable_x64", {double}')
    program += f"""
assert solution.converged and solution.evaluations.score
assert ("single precision" in solution.message) == {not double}
assert any("single precision" in note for note in errors.notes) == {not double}
assert "descended" not in set(results.runs()["status"])
print(errors.digits, *solution.theta["means"], *errors.values["means"])
"""
    digits, *rest = last_numbers(execute(sys.executable, "-c", program))
    assert digits == pytest.approx(10 if double else 2, abs=1.5)
    assert rest == pytest.approx(MEANS + ERRORS, rel=1e-5 if double else 1e-2)
