"""Fit one model with one set of options: plan it, find its maximum, and compute its errors."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emcompare.algorithms.choice import best_algorithm
from emcompare.config.cases import Variant
from emcompare.config.plan import CasePlan, plan_case
from emcompare.config.recipes import Recipe
from emcompare.config.schema import CaseConfig
from emcompare.fitting.request import Request
from emcompare.foundation.progress import Advance, ticking
from emcompare.foundation.settings import parse
from emcompare.maxima.best import BestMaximum, Solver, best_maximum
from emcompare.maxima.confirmation import Purpose
from emcompare.maxima.polishing import MAX_ITERATIONS, PLAIN_EM_STOP
from emcompare.models.shared.origin import start_origin
from emcompare.results.schema import StandardErrors
from emcompare.uncertainty.assessment import errors_at

_LARGEST_COVARIANCE = 500
"""The most parameters whose covariance matrix is kept. At this size it is about 5 MB of JSON."""


@dataclass(frozen=True)
class Estimation:
    """A model that has been maximised."""

    request: Request
    plan: CasePlan
    best: BestMaximum

    @property
    def algorithm(self) -> str:
        """The name of the algorithm that made the runs."""
        return "em" if self.best.by_plain_em else self.plan.algorithms[0].recipe.name

    def standard_errors(self) -> StandardErrors | None:
        """The errors, or None if the user wanted none."""
        if self.request.purpose is Purpose.ESTIMATES:
            return None
        plan, maximum = self.plan, self.best.maximum
        chosen = next(((each.recipe.name, each.method) for each in plan.standard_errors), None)
        start, keep = plan.instances[0].starts[0], len(maximum.theta) <= _LARGEST_COVARIANCE
        return errors_at(self.best.model, maximum, chosen, start, plan.recipe.model, keep)

    def config(self, error_method: str | None) -> dict[str, Any]:
        """The config that repeats this fit. After a search, it starts at the maximum found."""
        best, config = self.best, {"dataset": self.request.dataset, **self.plan.variant.config}
        if best.by_plain_em:
            config |= {"algorithms": ["em"], "stop": {"rule": PLAIN_EM_STOP.rule}}
        if best.searched and best.found and best.ranking.starts > 1:
            config["start"] = (best.ranking.best.solution.theta + start_origin(best.model)).tolist()
        method = self.request.error_method or error_method
        config["standard_errors"] = [method] if error_method else []
        return {key: value for key, value in config.items() if value}


def estimate(request: Request, purpose: Purpose, advance: Advance) -> Estimation:
    """Build the model and find its maximum."""
    with ticking(advance, "preparing"):
        plan = _plan(request)
    instance = plan.instances[0]
    solver = Solver(
        instance.model,
        plan.algorithms[0].method,
        plan.config.stop,
        instance.starts,
        request.seed,
        advance,
        may_search=request.starts is None,
        may_use_plain_em=request.algorithm is None,
    )
    best = best_maximum(instance.model, solver.run_each_start(), purpose, solver)
    return Estimation(request, plan, best)


def _plan(request: Request) -> CasePlan:
    """Check the request as the config of one case would be checked."""
    recipe = Recipe.of(request.model, request.options, Path(), request.start)
    model = recipe.model(request.source.samples[0])
    config: dict[str, Any] = {
        "model": {"name": request.model, **request.options},
        "start": request.start,
        "algorithms": [request.algorithm or best_algorithm(model.capabilities)[0]],
        "standard_errors": [request.error_method] if request.error_method else [],
    }
    if request.starts and request.starts > 1:
        config["starts"] = {"random": request.starts - 1, "seed": request.seed, "also_start": True}
    checked = parse(CaseConfig, config | {"stop": {"max_iterations": MAX_ITERATIONS}})
    variant = Variant("default", {}, config)
    return plan_case(variant, checked, request.source, recipe, [model], Path())
