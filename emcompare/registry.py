"""One registry per axis. A name leads to a built-in, an entry point, or a user's `file.py:Name`.

Entries are import paths, so that nothing is imported or compiled until it is used.
"""

import importlib
import importlib.metadata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from emcompare.errors import InputError, unknown
from emcompare.foundation.named_files import load_from_file, user_file


@dataclass(frozen=True)
class Registry:
    kind: str
    """What to call one of its entries in a message."""
    group: str
    """Installed packages register entries under the entry-point group `emcompare.<group>`."""
    package: str
    """The package that holds the built-in entries."""
    built_in: Mapping[str, str]

    @cached_property
    def _entry_points(self) -> dict[str, importlib.metadata.EntryPoint]:
        found = importlib.metadata.entry_points(group=f"emcompare.{self.group}")
        return {each.name: each for each in found if each.name not in self.built_in}

    @property
    def names(self) -> list[str]:
        return [*self.built_in, *self._entry_points]

    def load(self, name: str) -> Any:
        """The class or function that `name` stands for. Naming a user's file runs that file."""
        if name in self.built_in:
            module, attribute = self.built_in[name].split(":")
            return getattr(importlib.import_module(f"emcompare.{self.package}.{module}"), attribute)
        if source := user_file(name):
            return load_from_file(source, name.rpartition(":")[2])
        if name not in self._entry_points:
            hint = f"; name what to take from it, as {name}:Name" if name.endswith(".py") else ""
            raise InputError(unknown(self.kind, name, self.names) + hint)
        try:
            return self._entry_points[name].load()
        except Exception as error:
            raise InputError(f"the installed {self.kind} {name!r} fails: {error!r}") from error


MODELS = Registry(
    "model",
    "models",
    "models",
    {
        "normal": "normal:Normal",
        "t": "student_t:StudentT",
        "poisson_mixture": "poisson_mixture:PoissonMixture",
        "gaussian_mixture": "gaussian_mixture:GaussianMixture",
        "dirichlet": "dirichlet:Dirichlet",
        "exponential_mean": "exponential_mean:ExponentialMean",
        "censored_exponential": "censored_exponential:CensoredExponential",
        "loglinear": "loglinear:LogLinear",
        "t_regression": "t_regression:TRegression",
        "multivariate_regression": "multivariate_regression:MultivariateRegression",
        "markov": "markov:Markov",
        "factor": "factor:Factor",
        "linear_mixed": "linear_mixed:LinearMixed",
        "latent_class": "latent_class:LatentClass",
        "hidden_markov": "hidden_markov:HiddenMarkov",
        "interval_censored": "interval_censored:IntervalCensored",
        "normal_means": "normal_means:NormalMeans",
        "admixture": "admixture:Admixture",
    },
)

ALGORITHMS = Registry(
    "algorithm",
    "algorithms",
    "algorithms",
    {
        "em": "em:Em",
        "pxem": "em:PxEm",
        "ecm": "em:Ecm",
        "mcem": "stochastic:MonteCarloEm",
        "saem": "stochastic:StochasticApproximationEm",
        "incremental": "mini_batch:IncrementalEm",
        "online": "mini_batch:OnlineEm",
        "variance_reduced": "mini_batch:VarianceReducedEm",
        "ifs": "ifs:Ifs",
        "aifs": "ifs:Aifs",
        "hybrid": "ifs:Hybrid",
        "em_gradient": "gradient:EmGradient",
        "titterington": "gradient:Titterington",
        "scoring": "gradient:Scoring",
        "newton": "gradient:Newton",
        "louis_aitken": "gradient:LouisAitken",
        "aitken": "aitken:Aitken",
        "squarem": "squarem:Squarem",
        "daarem": "daarem:Daarem",
        "parabolic": "parabolic:Parabolic",
        "zal": "zal:Zal",
        "decme": "decme:Decme",
        "nesterov": "nesterov:Nesterov",
        "epsilon": "epsilon:Epsilon",
        "acx": "acx:Acx",
        "anderson": "anderson:Anderson",
        "shifted_anderson": "shifted_anderson:ShiftedAnderson",
        "lbfgs": "quasi_newton.lbfgs:Lbfgs",
        "em_lbfgs": "quasi_newton.em_lbfgs:EmLbfgs",
        "constrained_newton": "constrained_newton:ConstrainedNewton",
    },
)

STANDARD_ERRORS = Registry(
    "standard-error method",
    "inference",
    "uncertainty.methods",
    {
        "louis": "exact:Louis",
        "ifs_variance": "numerical:IfsVariance",
        "res": "numerical:Res",
        "rem": "numerical:Rem",
        "fdm": "numerical:Fdm",
        "sem": "numerical:Sem",
        "hessian": "hessian:Hessian",
        "empirical": "exact:Empirical",
        "sandwich": "exact:Sandwich",
        "bootstrap": "bootstrap:Bootstrap",
    },
)

SIMULATORS = Registry(
    "simulator",
    "simulators",
    "simulators",
    {
        "normal": "continuous:normal",
        "t": "continuous:student_t",
        "dirichlet": "continuous:dirichlet",
        "poisson_mixture": "mixtures:poisson_mixture",
        "gaussian_mixture": "mixtures:gaussian_mixture",
        "censored_exponential": "coarsened:censored_exponential",
        "loglinear": "coarsened:loglinear",
        "t_regression": "continuous:t_regression",
        "multivariate_regression": "continuous:multivariate_regression",
        "markov": "coarsened:markov",
        "factor": "continuous:factor",
        "linear_mixed": "continuous:linear_mixed",
        "latent_class": "mixtures:latent_class",
        "skewed_clusters": "mixtures:skewed_clusters",
        "latent_trait": "mixtures:latent_trait",
        "hidden_markov": "mixtures:hidden_markov",
        "interval_censored": "coarsened:interval_censored",
        "normal_means": "mixtures:normal_means",
        "admixture": "mixtures:admixture",
    },
)
