"""The algorithm to use when the user names none."""

from emcompare.errors import InputError
from emcompare.registry import ALGORITHMS
from emcompare.solving.stepper import Algorithm

_PREFERRED = ("constrained_newton", "em_lbfgs", "shifted_anderson", "aifs", "newton", "scoring")


def best_algorithm(capabilities: frozenset[str]) -> tuple[str, Algorithm]:
    """The name and the settings of the first preferred algorithm that a model can support."""
    for name in _PREFERRED:
        algorithm: Algorithm = ALGORITHMS.load(name)()
        if not algorithm.lacking(capabilities):
            return name, algorithm
    raise InputError("no built-in algorithm can fit this model; give it an EM map (`m_step`)")
