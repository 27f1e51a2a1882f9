"""For users who have their own EM as plain functions: accelerate it, or compare accelerators."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emcompare.api.results import Results
from emcompare.config.plan import function_plan, require_rule
from emcompare.config.recipes import Recipe, make_start
from emcompare.config.schema import CaseConfig
from emcompare.errors import InputError, located
from emcompare.foundation import progress as bars
from emcompare.foundation.settings import Count, Settings, Whole, as_plain, parse
from emcompare.registry import ALGORITHMS
from emcompare.solving.driver import drive
from emcompare.solving.solution import Solution
from emcompare.solving.stepper import Algorithm
from emcompare.solving.stopping import Stop
from emcompare.user_code.form import Form
from emcompare.user_code.functions import FunctionModel

Function = Callable[..., Any]


class _Draws(Settings):
    count: Count
    seed: Whole


def accelerate(
    update: Function,
    start: Any,
    *,
    loglik: Function | bool | None = None,
    score: Function | bool | None = None,
    constraints: Any = None,
    feasible: Function | None = None,
    args: tuple[Any, ...] = (),
    method: str | type[Algorithm] | None = None,
    options: Mapping[str, Any] | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
    max_passes: int | None = None,
    progress: bool = False,
) -> Solution:
    """Run your own EM, or any fixed-point iteration, in far fewer steps.

    Only `update` and `start` are needed. Each of `loglik`, `score` and `constraints` makes a hard
    problem safer or quicker. docs/own-em.md has a tutorial.

    Parameters
    ----------
    update
        One step of the EM, called as `update(theta, *args)`. Outside its domain it may raise
        ValueError or return NaN.
    start
        The first θ: a number, an array, or a dict, tuple or dataclass of those.
    loglik
        The log-likelihood ℓ, or any function that `update` raises. True means that `update`
        returns the pair (the new θ, ℓ at the θ that it was given).
    score
        The partial derivatives of ℓ, in the form of θ. True, together with `loglik=True`, means
        that `update` returns (the new θ, ℓ, the score).
    constraints
        For each array in θ, `positive`, `probability`, `simplex`, `covariance`, `real` (for no
        bound) or None (if you do not know).
    feasible
        A function that is true inside any further domain.
    args
        Further arguments for each of your functions.
    method
        The name of an algorithm, or your own subclass of `Algorithm`. The default is `em_lbfgs` if
        you give ℓ and the score, and otherwise `shifted_anderson`.
    options
        The options of the method. If you give no `method`, they select SQUAREM, and are its
        options.
    tolerance
        The run may stop once the length of update(θ) − θ is below this, and ℓ has stopped rising.
        Very large or very small parameters are first divided by their size.
    max_iterations
        The most steps of the method.
    max_passes
        The most points at which your functions are called.
    progress
        Whether to show a counter in a terminal.

    Returns
    -------
    Solution
        A run that does not converge is returned too, so look at `converged` or `status`.

    Examples
    --------
    >>> import emcompare
    >>> def update(p):  # The linkage example of Dempster, Laird and Rubin (1977).
    ...     hidden = 125 * p / (2 + p)
    ...     return (hidden + 34) / (hidden + 72)
    >>> solution = emcompare.accelerate(update, 0.5, constraints="probability")
    >>> print(solution.status, f"{solution.theta:.4f}")
    converged 0.6268
    """
    functions = {"update": update, "loglik": loglik, "score": score, "feasible": feasible}
    model = function_model(functions, start, constraints, args)
    method = method or _default_method(model, options)
    algorithm = Recipe(method, options or {}).method(ALGORITHMS, Algorithm)
    if lacking := algorithm.lacking(model.capabilities):
        raise InputError(f"{method} needs {' and '.join(lacking)}")
    stop = parse(Stop, _stop(tolerance, max_iterations, max_passes))
    require_rule(stop, model.capabilities)
    with located("start"):
        theta = make_start(model, start)
    with bars.progress("accelerate", "iteration", shown=progress) as advance:
        solution = drive(model, algorithm, theta, stop, ceiling=stop.max_passes, on_step=advance)
    return replace(solution, theta=model.form.value(solution.theta))


def compare(
    update: Function,
    start: Any = None,
    *,
    starts: Sequence[Any] | Callable[[np.random.Generator], Any] | None = None,
    count: int = 10,
    seed: int = 1,
    loglik: Function | bool | None = None,
    score: Function | bool | None = None,
    constraints: Any = None,
    feasible: Function | None = None,
    args: tuple[Any, ...] = (),
    algorithms: Any = "all",
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
    max_passes: int | None = 10_000,
    out: str | Path | None = None,
    progress: bool = False,
) -> Results:
    """Compare algorithms on your own EM, from the same starts and with the same stopping rule.

    Parameters
    ----------
    update, start, loglik, score, constraints, feasible, args, tolerance, max_iterations, progress
        As for `accelerate`.
    starts
        In place of `start`: a list of starts, or a function that draws one from a NumPy generator.
    count, seed
        How many starts that function draws, and from what seed.
    algorithms
        A list of names, or of mappings with a `name` and options. By default, all that apply.
    max_passes
        The most passes that an algorithm may ask for in each run.
    out
        A folder. If you give one, the results and reports are written to `out/<the map's name>`.

    Returns
    -------
    Results
        Print it to see the ranking. If `loglik` or `score` is a function of its own, each call is
        another E-step, so the algorithms are ranked by their calls and not by their passes.

    Examples
    --------
    >>> import emcompare
    >>> results = emcompare.compare(lambda x: 0.99 * x + 1, 0.0, algorithms=["em", "squarem"])
    >>> plain, squarem = results.cases[0].runs
    >>> squarem.evaluations["passes"] < plain.evaluations["passes"] / 10
    True
    """
    from emcompare.api.experiments import run

    points = _listed_starts(start, starts, parse(_Draws, as_plain({"count": count, "seed": seed})))
    functions = {"update": update, "loglik": loglik, "score": score, "feasible": feasible}
    model = function_model(functions, points[0], constraints, args)
    name = getattr(update, "__name__", "")
    settings = {"model": name if name.isidentifier() else "map", "algorithms": algorithms}
    settings |= {"seed": seed, "stop": _stop(tolerance, max_iterations, max_passes)}
    plan = function_plan(model, Recipe(update, {}), points, parse(CaseConfig, as_plain(settings)))
    return run(plan, out, progress=progress)


def function_model(
    functions: Mapping[str, Function | bool | None],
    example: Any,
    constraints: Any,
    args: tuple[Any, ...],
) -> FunctionModel:
    if not isinstance(args, tuple):
        raise InputError(f"args should be a tuple, as in args=(data,), not {type(args).__name__}")

    with located("θ"):
        form = Form(example, constraints)
    return FunctionModel(functions, form, args=args)


def _default_method(model: FunctionModel, options: Mapping[str, Any] | None) -> str:
    if options:  # SQUAREM was the default in the first release, so these are its options.
        return "squarem"
    return "em_lbfgs" if {"loglik", "score"} <= model.capabilities else "shifted_anderson"


def _stop(tolerance: float, max_iterations: int, max_passes: int | None) -> Any:
    budgets = {"max_iterations": max_iterations, "max_passes": max_passes}
    return as_plain({"rule": "residual", "tolerance": tolerance, "settle": True, **budgets})


def _listed_starts(start: Any, starts: Any, draws: _Draws) -> list[Any]:
    if (start is None) == (starts is None):
        raise InputError("give either `start` or `starts`")
    if callable(starts):
        return [starts(rng) for rng in np.random.default_rng(draws.seed).spawn(draws.count)]
    if starts is None:
        return [start]
    if not isinstance(starts, Sequence | np.ndarray) or not len(starts):
        raise InputError("`starts` should be a list of starts, or a function of a random generator")
    return list(starts)
