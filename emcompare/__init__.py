"""Compare EM algorithms, their accelerators and their standard errors.

The names below are the public API, which docs/python.md describes. Each is imported at its first
use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emcompare.algorithms.base import Algorithm, Step
    from emcompare.algorithms.safeguard import Safeguarded
    from emcompare.checking import check
    from emcompare.datasets.dataset import Dataset
    from emcompare.errors import InputError, Interrupted
    from emcompare.experiments import report, reproduce, run
    from emcompare.fitting import fit
    from emcompare.functions import accelerate, standard_errors
    from emcompare.listing import catalogue
    from emcompare.models.base import Model
    from emcompare.results.diff import diff
    from emcompare.results.fit import Fit
    from emcompare.results.results import Results, load
    from emcompare.solving.driver import Solution
    from emcompare.solving.problem import Point, Stalled

__all__ = [
    "Algorithm",
    "Dataset",
    "Fit",
    "InputError",
    "Interrupted",
    "Model",
    "Point",
    "Results",
    "Safeguarded",
    "Solution",
    "Stalled",
    "Step",
    "accelerate",
    "catalogue",
    "check",
    "diff",
    "fit",
    "load",
    "report",
    "reproduce",
    "run",
    "standard_errors",
]

_HOMES = {
    "algorithms.base": ("Algorithm", "Step"),
    "algorithms.safeguard": ("Safeguarded",),
    "checking": ("check",),
    "datasets.dataset": ("Dataset",),
    "errors": ("InputError", "Interrupted"),
    "experiments": ("report", "reproduce", "run"),
    "fitting": ("fit",),
    "functions": ("accelerate", "standard_errors"),
    "listing": ("catalogue",),
    "models.base": ("Model",),
    "results.diff": ("diff",),
    "results.fit": ("Fit",),
    "results.results": ("Results", "load"),
    "solving.driver": ("Solution",),
    "solving.problem": ("Point", "Stalled"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"emcompare.{module}"), name)
    raise AttributeError(f"module 'emcompare' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
