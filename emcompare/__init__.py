"""Compare EM algorithms, their accelerators and their standard errors.

The names below are the public API, which docs/python.md describes. Each is imported at its first
use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emcompare.algorithms.coordinates import boundary_free
    from emcompare.algorithms.safeguard import Safeguarded
    from emcompare.api.checking import check
    from emcompare.api.experiments import challenge, report, reproduce, run
    from emcompare.api.fit_result import Fit
    from emcompare.api.fitting import fit
    from emcompare.api.functions import accelerate, compare
    from emcompare.api.listing import catalogue
    from emcompare.api.results import Results, load
    from emcompare.api.uncertainty import standard_errors
    from emcompare.datasets.dataset import Dataset
    from emcompare.errors import InputError, Interrupted
    from emcompare.models.base import Model
    from emcompare.parameters.blocks import Block
    from emcompare.parameters.structure import Structure
    from emcompare.results.diff import diff
    from emcompare.solving.batches import Batches
    from emcompare.solving.problem import Point, Stalled
    from emcompare.solving.solution import Solution
    from emcompare.solving.stepper import Algorithm, Step

__version__ = "1.1.0"

__all__ = [
    "Algorithm",
    "Batches",
    "Block",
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
    "Structure",
    "accelerate",
    "boundary_free",
    "catalogue",
    "challenge",
    "check",
    "compare",
    "diff",
    "fit",
    "load",
    "report",
    "reproduce",
    "run",
    "standard_errors",
]

_HOMES = {
    "solving.stepper": ("Algorithm", "Step"),
    "algorithms.coordinates": ("boundary_free",),
    "algorithms.safeguard": ("Safeguarded",),
    "api.checking": ("check",),
    "datasets.dataset": ("Dataset",),
    "errors": ("InputError", "Interrupted"),
    "api.experiments": ("challenge", "report", "reproduce", "run"),
    "api.fit_result": ("Fit",),
    "api.fitting": ("fit",),
    "api.functions": ("accelerate", "compare"),
    "api.uncertainty": ("standard_errors",),
    "api.listing": ("catalogue",),
    "models.base": ("Model",),
    "results.diff": ("diff",),
    "parameters.blocks": ("Block",),
    "parameters.structure": ("Structure",),
    "api.results": ("Results", "load"),
    "solving.batches": ("Batches",),
    "solving.solution": ("Solution",),
    "solving.problem": ("Point", "Stalled"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"emcompare.{module}"), name)
    raise AttributeError(f"module 'emcompare' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
