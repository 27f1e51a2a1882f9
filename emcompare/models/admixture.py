"""Individuals whose genes come from several ancestral populations."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import Diagonal
from emcompare.foundation.kernels import vector_kernel
from emcompare.foundation.settings import NonNegative
from emcompare.models.internal import InternalModel, Work
from emcompare.models.shared.mixtures import ComponentCount, guess_classes
from emcompare.models.shared.screening import left_out, spread_over
from emcompare.models.shared.zeros import per_case, ratio, require_possible
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure


class Pass(NamedTuple):
    loglik: float
    of_ancestry: Matrix
    """ℓ's partial derivatives, by individual and population."""
    of_alleles: Matrix
    """Those in the frequencies of the counted alleles, and then in those of the other alleles."""


class Admixture(InternalModel[Pass]):
    """Genotypes 0, 1 and 2 of individuals with mixed ancestry (Tang, Peng, Wang and Risch 2005).

    A row is an individual and a column a marker. Genotype (i, j) is binomial, with probability
    Σₖ qᵢₖpₖⱼ. θ holds each individual's ancestry q, named by its row, then each population's allele
    frequencies p. The complete data add the population that each allele came from.
    """

    unitless = True
    multimodal = True

    def __init__(self, data: Dataset, components: ComponentCount = 2) -> None:
        super().__init__(data)
        genotypes = _genotypes(data)
        typed = ~np.isnan(genotypes)
        self._used = typed.any(axis=1) & (data.weights > 0)
        kept = typed[self._used].any(axis=0)
        self.notes = left_out(int((~typed.any(axis=1)).sum()), "with no genotype")
        if not kept.all():
            first = data.names[kept.argmin()]
            self.notes.append(f"Left out the markers never typed ({(~kept).sum()}, as {first!r}).")
        genotypes, self._cases = genotypes[self._used][:, kept], data.weights[self._used]
        if components > min(genotypes.shape):
            raise InputError(
                f"{data.source}: {len(genotypes)} individuals (rows) typed at {kept.sum()} markers "
                f"(columns) cannot identify {components} populations; lower `components`"
            )
        self._k, self._markers = components, genotypes.shape[1]
        self._copies = np.nan_to_num(np.hstack([genotypes, 2 - genotypes])).astype(np.uint8, "C")
        """How many copies each row has of each counted allele, and then of each other allele."""
        self._typed = 2 * self._cases[:, None] * ~np.isnan(genotypes)
        """How many alleles were read, by row and marker."""
        self._constant = math.log(2) * self._cases.dot((genotypes == 1).sum(axis=1))
        individuals = [str(row + 1) for row in np.flatnonzero(self._used)]
        self.structure = Structure(
            Block("ancestry", (individuals, components), "simplex"),
            Block("frequency", (components, np.array(data.names)[kept].tolist()), "probability"),
        )

    def start(
        self,
        ancestry: list[list[NonNegative]] | None = None,
        frequencies: list[list[NonNegative]] | None = None,
    ) -> Vector:
        """By default, from clusters of the standardised genotypes."""
        pooled = self._frequencies(np.ones((len(self._cases), 1)))
        counted, others = np.hsplit(self._copies, 2)
        residuals = (counted - (counted + others) * pooled) / np.sqrt(pooled * (1 - pooled))
        shares = guess_classes(residuals, self._cases, self._k)
        default = self.structure.pack(shares, self._frequencies(shares))
        return self.structure.read(default, ancestry=ancestry, frequencies=frequencies)

    def random_start(self, rng: np.random.Generator) -> Vector:
        shares = rng.dirichlet(np.ones(self._k), len(self._cases))
        return self.structure.pack(shares, rng.uniform(0.1, 0.9, (self._k, self._markers)))

    def work(self) -> Work:
        return Work(self._copies.size * self._k)

    def e_step(self, theta: Vector) -> Pass:
        ancestry, alleles = self._arrays(theta)
        partials = np.zeros(ancestry.shape), np.zeros(alleles.shape)
        work = np.empty(alleles.shape[1])
        loglik = _sweep(self._copies, self._cases, ancestry, alleles, work, *partials)
        require_possible(partials[1])
        return Pass(loglik + self._constant, *partials)

    def loglik(self, theta: Vector, stats: Pass) -> float:
        return stats.loglik

    def m_step(self, theta: Vector, stats: Pass) -> Vector:
        ancestry, alleles = self._arrays(theta)
        origins, copies, m = ancestry * stats.of_ancestry, alleles * stats.of_alleles, self._markers
        frequencies = ratio(copies[:, :m], copies[:, :m] + copies[:, m:], alleles[:, :m])
        return self.structure.pack(origins / origins.sum(axis=1, keepdims=True), frequencies)

    def score(self, theta: Vector, stats: Pass) -> Vector:
        of_frequencies = stats.of_alleles[:, : self._markers] - stats.of_alleles[:, self._markers :]
        return self.structure.gradient(theta, stats.of_ancestry, of_frequencies)

    def complete_information(self, theta: Vector) -> Diagonal:
        ancestry, frequencies = self.structure.unpack(theta)
        of_ancestry = ancestry / self._typed.sum(axis=1, keepdims=True)
        of_frequencies = per_case(frequencies * (1 - frequencies), ancestry.T @ self._typed)
        return Diagonal(self.structure.pack(of_ancestry, of_frequencies))

    def canonical(self, theta: Vector) -> Vector:
        """The populations in falling order of their total ancestry."""
        ancestry, frequencies = self.structure.unpack(theta)
        order = np.argsort(-self._cases @ ancestry, kind="stable")
        return self.structure.pack(ancestry[:, order], frequencies[order])

    def why_flat(self) -> str | None:
        """ℓ depends only on the product QP, which equals (QA)(A⁻¹P) for any invertible A."""
        if self._k == 1:
            return None
        return "a change in the populations' allele frequencies can be offset by the ancestries"

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The share of each individual's alleles that came from each population."""
        columns = spread_over(self._used, self.structure.unpack(theta)[0]).T
        return {f"ancestry[{j}]": each for j, each in enumerate(columns, start=1)}

    def resample(self, rng: np.random.Generator) -> Dataset:
        raise InputError(
            "every individual and every marker has parameters of its own, so neither can be "
            "resampled"
        )

    @cached_property
    def observations(self) -> float:
        return float(self._cases.sum())

    def _arrays(self, theta: Vector) -> tuple[Matrix, Matrix]:
        """The ancestries, and the frequencies of the counted alleles and then of the others."""
        ancestry, frequencies = self.structure.unpack(theta)
        return ancestry, np.concatenate([frequencies, np.maximum(1 - frequencies, 0)], axis=1)

    def _frequencies(self, shares: Matrix) -> Matrix:
        """Those of groups in which the rows have these shares, with half a copy of each added."""
        counted = (shares.T * self._cases) @ self._copies[:, : self._markers]
        return (counted + 0.5) / (shares.T @ self._typed + 1)


def _genotypes(data: Dataset) -> Matrix:
    values = data.matrix(missing=True)
    valid = np.isnan(values) | np.isin(values, (0, 1, 2))
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        reason = (
            "a genotype must be 0, 1 or 2; list a code for no call under `missing`, and pick the "
            "markers with `columns`"
        )
        data.refuse(row, data.names[column], reason)
    return values


_ALLELES_PER_LOG = 64
"""This many alleles share one logarithm, unless their product is near to underflow."""
_SMALL = 1e-280
"""A product below this is near to underflow, which begins at about 1e-308."""


@vector_kernel
def _sweep(
    copies: NDArray[np.uint8],
    cases: Vector,
    ancestry: Matrix,
    alleles: Matrix,
    work: Vector,
    of_ancestry: Matrix,
    of_alleles: Matrix,
) -> float:
    """Σᵢⱼ nᵢcᵢⱼ log Σₖ qᵢₖpₖⱼ, where individual i carries cᵢⱼ copies of allele j.

    `ancestry` is q and `alleles` is p. The derivatives in them are added to `of_ancestry` and
    `of_alleles`.
    """
    populations, width = alleles.shape
    loglik = 0.0
    for i in range(len(cases)):
        for j in range(width):
            work[j] = copies[i, j] == 0  # Avoids 0/0 for an allele that is not carried.
        for k in range(populations):
            share = ancestry[i, k]
            for j in range(width):
                work[j] += share * alleles[k, j]
        logs = 0.0
        for first in range(0, width, _ALLELES_PER_LOG):
            probabilities, carried = (
                work[first : first + _ALLELES_PER_LOG],
                copies[i, first : first + _ALLELES_PER_LOG],
            )
            product = 1.0
            for j in range(len(probabilities)):
                chance = probabilities[j]
                product *= (chance if carried[j] > 0 else 1.0) * (chance if carried[j] > 1 else 1.0)
            if product > _SMALL:
                logs += math.log(product)
            else:
                for j in range(len(probabilities)):
                    logs += carried[j] * math.log(probabilities[j])
        weight = cases[i]
        loglik += weight * logs
        for j in range(width):
            work[j] = weight * copies[i, j] / work[j]
        for k in range(populations):
            share, partial = ancestry[i, k], 0.0
            for j in range(width):
                partial += work[j] * alleles[k, j]
                of_alleles[k, j] += work[j] * share
            of_ancestry[i, k] += partial
    return loglik
