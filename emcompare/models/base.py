"""What a model is: a tiny required core, and optional capabilities that unlock methods."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.information import Information
from emcompare.parameters.blocks import Constraint
from emcompare.parameters.structure import Structure

Stats = TypeVar("Stats")

CAPABILITIES = {
    "loglik": "the log-likelihood",
    "m_step": "the EM map",
    "score": "the score",
    "complete_information": "the expected complete-data information",
    "q_information": "the Hessian of Q",
    "q_score": "the gradient of Q away from its centre",
    "observed_information": "the exact observed information",
    "fisher_information": "the expected information of the observed data",
    "px_step": "the PX-EM map",
    "cm_step": "conditional maximisation steps",
    "mc_e_step": "a Monte Carlo E-step",
    "batch_statistics": "the sufficient statistics of a batch of the data",
    "batch_m_step": "an M-step from sufficient statistics",
    "row_scores": "the score of each case",
    "random_start": "random starts",
}
"""Each optional method of a model that some method needs, and what to call it in a message."""


class Model(ABC, Generic[Stats]):
    """The base class of a model: its mathematics, with no loop over iterations.

    θ is a flat vector. The one costly operation is `e_step`, a pass over the data. The methods
    that take its result, `stats`, should be cheap, and must not change it.

    Define `start`, and either declare the `structure` of θ or list its `parameters`. Every other
    method is optional, and each lets more algorithms run. Names that this class does not define are
    free for your own use. docs/own-model.md has a tutorial.

    With a prior, `loglik` stays the log-likelihood and `log_prior` is added to it, while every
    map, score and information is that of the log-posterior.

    Parameters
    ----------
    data
        The `Dataset`. Any keyword arguments of your constructor become the model's options.

    Examples
    --------
    >>> import numpy as np
    >>> import emcompare
    >>> class Linkage(emcompare.Model):
    ...     structure = emcompare.Structure(emcompare.Block("p", (), "probability"))
    ...     def start(self):
    ...         return [0.5]
    ...     def m_step(self, theta, stats):
    ...         a, b, c, d = self.data.numbers("count")
    ...         hidden = a * theta / (2 + theta)
    ...         return (hidden + d) / (hidden + b + c + d)
    ...     def loglik(self, theta, stats):
    ...         (p,) = theta
    ...         return self.data.numbers("count") @ np.log([2 + p, 1 - p, 1 - p, p])
    >>> fit = emcompare.fit({"count": [125, 18, 20, 34]}, Linkage)
    >>> print(f"{fit.estimates['p']:.4f}")
    0.6268
    """

    structure: Structure
    """The named blocks of θ, with their constraints."""
    multimodal: bool = False
    """True if local maxima are usual, so that a fit should try several starts."""
    cm_blocks: int = 0
    """The number of conditional maximisations in one cycle of ECM."""
    prior: Any = None
    """The settings of the prior, if there is one."""
    notes: Sequence[str] = ()
    """What the user must know about how the data were taken: rows left out, rescaling."""

    def __init__(self, data: Dataset) -> None:
        self.data = data

    @abstractmethod
    def start(self) -> Vector:
        """A sound default start. Keyword options added here become the keys of `start:`."""

    def e_step(self, theta: Vector) -> Stats:
        """One pass over the data at θ. Its result is the `stats` of the other methods."""
        return None  # type: ignore[return-value]

    def feasible(self, theta: Vector) -> bool:
        """Whether a finite θ lies inside the domain. No pass is ever made outside it."""
        structure = structure_of(self)
        return structure is None or structure.feasible(theta)

    # Capabilities.

    def loglik(self, theta: Vector, stats: Stats) -> float:
        """ℓ(θ), with every constant of the density."""
        raise NotImplementedError

    def m_step(self, theta: Vector, stats: Stats) -> Vector:
        """The EM map M(θ): the maximiser of Q(· | θ)."""
        raise NotImplementedError

    def score(self, theta: Vector, stats: Stats) -> Vector:
        """The gradient of ℓ, which equals that of Q(· | θ) at θ."""
        raise NotImplementedError

    def complete_information(self, theta: Vector) -> Information:
        """The expected information of the whole complete sample, n·J_com."""
        raise NotImplementedError

    def q_information(self, theta: Vector, stats: Stats) -> Information:
        """Minus the Hessian of Q(· | θ) at θ."""
        raise NotImplementedError

    def q_score(self, theta: Vector, stats: Stats) -> Vector:
        """The gradient at θ of the Q-function of `stats`, which come from an earlier θ."""
        raise NotImplementedError

    def observed_information(self, theta: Vector, stats: Stats) -> Matrix:
        """Minus the Hessian of ℓ, exact at any θ. It may sweep the data, and counts as a pass."""
        raise NotImplementedError

    def fisher_information(self, theta: Vector) -> Matrix:
        """The expected information of the observed data. It counts as a pass."""
        raise NotImplementedError

    def px_step(self, theta: Vector, stats: Stats) -> Vector:
        """The map of parameter-expanded EM."""
        raise NotImplementedError

    def cm_step(self, theta: Vector, stats: Stats, block: int) -> Vector:
        """Maximise Q over one block, from θ. The `stats` may come from an earlier θ."""
        raise NotImplementedError

    def mc_e_step(self, theta: Vector, draws: int, rng: np.random.Generator) -> Stats:
        """The `stats` of `e_step`, averaged over `draws` simulations of the missing data."""
        raise NotImplementedError

    def batch_statistics(self, theta: Vector, units: Indices) -> Vector:
        """The E-step on some of the `batch_units`: the sum of their expected sufficient statistics.

        The statistics are averaged across values of θ, so they must not be centred at θ. They leave
        out any prior.
        """
        raise NotImplementedError

    def batch_m_step(self, statistics: Vector) -> Vector:
        """The θ that maximises Q, given an estimate of the statistics of all the units."""
        raise NotImplementedError

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        """The score of ℓ (no prior) for each independent case, as rows, and their frequencies."""
        raise NotImplementedError

    def random_start(self, rng: np.random.Generator) -> Vector:
        """A feasible start, spread widely over the plausible ones."""
        raise NotImplementedError

    # Refinements, each with a default that suits most models.

    def log_prior(self, theta: Vector) -> float:
        """The log of the prior density, up to a constant."""
        return 0.0

    @cached_property
    def parameters(self) -> Sequence[str]:
        """The name of each element of θ."""
        structure = structure_of(self)
        return structure.names if structure else ()

    @cached_property
    def reported(self) -> Sequence[str]:
        """The names of the values that `report` returns."""
        structure = structure_of(self)
        return structure.reported if structure else self.parameters

    @cached_property
    def reported_constraints(self) -> Sequence[Constraint | None]:
        """For each reported value, `positive`, `probability` or None: the scale of its interval.

        By default, that of the element of the structure that has the same name.
        """
        structure = structure_of(self)
        known = dict(zip(structure.reported, structure.ranges, strict=True)) if structure else {}
        return [known.get(name) for name in self.reported]

    def report(self, theta: Vector) -> Vector:
        """θ in the terms that users think in. Standard errors follow by the delta method."""
        structure = structure_of(self)
        return structure.report(theta) if structure else theta

    def latent_columns(self, theta: Vector) -> Mapping[str, ArrayLike] | None:
        """What the E-step knows, as named columns: where it can, a row for each row of the data."""
        return None

    def nearby_starts(self, theta: Vector, rng: np.random.Generator) -> Iterator[Vector]:
        """Starts that may lead from a local maximum to a higher one, the most hopeful first."""
        return iter(())

    def why_spurious(self, theta: Vector) -> str | None:
        """Why a maximum is an artefact of a few rows, and the remedy. A proper one is preferred."""
        return None

    def canonical(self, theta: Vector) -> Vector:
        """One fixed choice among the equivalent labellings of θ."""
        return theta

    def degeneracy(self, theta: Vector) -> str | None:
        """Why θ is running off to no proper maximum, if it is. Asked after every update."""
        return None

    def resample(self, rng: np.random.Generator) -> Dataset:
        """A bootstrap sample of the independent cases."""
        return self.data.resample(rng)

    @cached_property
    def observations(self) -> float:
        """The number of independent cases that were used: the n of BIC."""
        return float(self.data.weights.sum())

    @cached_property
    def batch_units(self) -> int:
        """The number of independent units from which batches are drawn: by default, the rows."""
        return len(self.data)

    @cached_property
    def dimension(self) -> int:
        """The number of free parameters that AIC, BIC and degrees of freedom count."""
        structure = structure_of(self)
        return structure.dimension if structure else len(self.parameters)


def structure_of(model: Model[Any]) -> Structure | None:
    """The declared structure. A model that declares none is free to use that name as it likes."""
    structure = getattr(model, "structure", None)
    return structure if isinstance(structure, Structure) else None


@cache
def defined_capabilities(model: type[Model[Any]]) -> frozenset[str]:
    """The capabilities that a class has, which are the optional methods that it defines."""
    public = frozenset(name for name in CAPABILITIES if overrides(model, name))
    return public.union(vars(model).get("_internal_capabilities", ()))


def overrides(model: type[Model[Any]], method: str) -> bool:
    """Whether a class has its own version of one of `Model`'s methods."""
    own = getattr(model, method)
    return callable(own) and own is not getattr(Model, method)
