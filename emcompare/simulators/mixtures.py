"""Data whose rows, or whose cells, come from unobserved components."""

from bisect import bisect
from typing import Annotated

import numpy as np
from pydantic import Field

from emcompare.datasets.dataset import Dataset
from emcompare.foundation.settings import Count, Fraction, NonNegative, Positive, Share
from emcompare.parameters.blocks import Block, read_vector, read_weights
from emcompare.simulators.continuous import named_moments, simulated


def poisson_mixture(
    rng: np.random.Generator, rows: Count, weights: list[Positive], means: list[Positive]
) -> Dataset:
    """One column of counts."""
    shares = read_weights(weights, len(means))
    counts = rng.poisson(rng.choice(means, rows, p=shares)).astype(float)
    truth: dict[str, float] = {}
    for label, j in enumerate(np.argsort(means).tolist(), start=1):
        truth |= {f"weight[{label}]": float(shares[j]), f"mean[{label}]": means[j]}
    return Dataset({"count": counts}, "simulated data", truth=truth)


def gaussian_mixture(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    means: list[list[float]],
    covariances: list[list[list[float]]] | None = None,
) -> Dataset:
    """Rows from k components, whose covariances are the identity unless given."""
    k, size = len(means), len(means[0])
    shares = read_weights(weights, k)
    centres = Block("mean", (k, size)).read("means", means)
    stack = Block("covariance", (k, size, size), "covariance", strict=True)
    matrices = stack.read("covariances", covariances or [np.eye(size)] * k)
    labels, values = rng.choice(k, rows, p=shares), rng.standard_normal((rows, size))
    truth: dict[str, float] = {}
    for label, j in enumerate(sorted(range(k), key=means.__getitem__), start=1):
        mean, matrix = centres[j], matrices[j]
        values[labels == j] = mean + values[labels == j] @ np.linalg.cholesky(matrix).T
        truth[f"weight[{label}]"] = float(shares[j])
        truth |= named_moments(mean, "covariance", matrix, f"[{label}]")
    return simulated(values, truth)


def skewed_clusters(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    means: list[list[float]],
    skewness: Positive = 0.5,
) -> Dataset:
    """Clusters that no Gaussian mixture fits: each column has gamma noise of variance 1."""
    centres = Block("mean", (len(means), len(means[0]))).read("means", means)
    labels = rng.choice(len(means), rows, p=read_weights(weights, len(means)))
    shape = 4 / skewness**2
    noise = (rng.gamma(shape, size=(rows, centres.shape[1])) - shape) / np.sqrt(shape)
    return simulated(centres[labels] + noise, {})


def latent_trait(
    rng: np.random.Generator, rows: Count, items: Count, traits: Count = 1, slope: Positive = 1.0
) -> Dataset:
    """Binary items that depend on normal traits by a logistic model, and so have no true classes.

    The intercepts are standard normal, and the slopes are normal with standard deviation `slope`.
    """
    slopes, intercepts = slope * rng.standard_normal((traits, items)), rng.standard_normal(items)
    logits = rng.standard_normal((rows, traits)) @ slopes + intercepts
    answers = 1.0 + (rng.logistic(size=logits.shape) < logits)
    return Dataset({f"item{j}": each for j, each in enumerate(answers.T, 1)}, "simulated data")


def latent_class(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    items: Count,
    levels: Annotated[int, Field(ge=2)] = 2,
    concentration: Positive = 1.0,
    missing: Share = 0.0,
) -> Dataset:
    """A column for each item, with levels counted from 1, and the share `missing` of cells empty.

    Each class's probabilities for each item are drawn from a symmetric Dirichlet distribution. The
    higher its `concentration`, the more alike the classes, and the slower EM.
    """
    shares = np.sort(read_weights(weights, len(weights)))[::-1]
    truth = Block("weight", len(shares)).named(shares)
    tables = rng.dirichlet(np.full(levels, concentration), (items, len(shares)))
    classes, columns = rng.choice(len(shares), rows, p=shares), {}
    for item, table in enumerate(tables, start=1):
        answers = 1.0 + (rng.random((rows, 1)) > table.cumsum(axis=1)[classes, :-1]).sum(axis=1)
        columns[f"item{item}"] = np.where(rng.random(rows) < missing, np.nan, answers)
        outcomes = [f"item{item}={level}" for level in range(1, levels + 1)]
        truth |= Block("probability", (len(shares), outcomes)).named(table)
    return Dataset(columns, "simulated data", truth=truth)


def hidden_markov(
    rng: np.random.Generator,
    rows: Count,
    transitions: list[list[NonNegative]],
    means: list[float],
    variances: list[Positive] | None = None,
    subjects: Count = 1,
    missing: Share = 0.0,
) -> Dataset:
    """Columns `subject` and `response`, with `rows` steps for each subject.

    Responses are normal if they have `variances`, and otherwise Poisson. Each series is as likely
    to start in one state as in another.
    """
    k = len(means)
    matrix = Block("transition", (k, k), "simplex").read("transitions", transitions)
    emitted = {"mean": Block("mean", k, None if variances else "positive").read("means", means)}
    if variances:
        emitted["variance"] = Block("variance", k).read("variances", variances)
    thresholds, path = matrix.cumsum(axis=1)[:, :-1].tolist(), []
    for draws in rng.random((subjects, rows)).tolist():
        path.append(int(k * draws[0]))
        for draw in draws[1:]:
            path.append(bisect(thresholds[path[-1]], draw))
    if variances:
        responses = rng.normal(emitted["mean"][path], np.sqrt(emitted["variance"])[path])
    else:
        responses = rng.poisson(emitted["mean"][path]).astype(float)
    responses[rng.random(len(path)) < missing] = np.nan

    order = np.argsort(means)
    truth = Block("transition", (k, k)).named(matrix[order][:, order])
    for name, array in emitted.items():
        truth |= Block(name, k).named(array[order])
    columns = {"subject": np.arange(1.0, subjects + 1).repeat(rows), "response": responses}
    return Dataset(columns, "simulated data", truth=truth)


def normal_means(
    rng: np.random.Generator,
    rows: Count,
    weights: list[Positive],
    means: list[float],
    deviations: list[NonNegative] | None = None,
    errors: list[Positive] | None = None,
) -> Dataset:
    """A column `value`, and with `errors` (the least and the greatest) a column `error`.

    Each row's mean comes from a mixture of normal distributions, which are points unless they have
    `deviations`. Its standard error is 1, or else uniform between the two `errors`.
    """
    labels = rng.choice(len(means), rows, p=read_weights(weights, len(means)))
    spreads = read_vector("deviations", deviations or [0] * len(means), len(means))
    centres = rng.normal(np.array(means)[labels], spreads[labels])
    if errors is None:
        return Dataset({"value": rng.normal(centres)}, "simulated data")
    least, greatest = read_vector("errors", errors, 2)
    noise = rng.uniform(least, greatest, rows)
    return Dataset({"value": rng.normal(centres, noise), "error": noise}, "simulated data")


def admixture(
    rng: np.random.Generator,
    rows: Count,
    markers: Count,
    components: Count = 2,
    divergence: Fraction = 0.2,
    concentration: Positive = 0.3,
    missing: Share = 0.0,
) -> Dataset:
    """A row for each individual, and a column of genotypes for each marker.

    The populations' allele frequencies scatter about common ones with an F_ST of `divergence`
    (Balding and Nichols 1995). Ancestries are Dirichlet: a low `concentration` mixes them little.
    """
    common, precision = rng.uniform(0.1, 0.9, markers), 1 / divergence - 1
    frequencies = rng.beta(precision * common, precision * (1 - common), (components, markers))
    ancestry = rng.dirichlet(np.full(components, concentration), rows)
    genotypes = rng.binomial(2, np.minimum(ancestry @ frequencies, 1)).astype(float)
    genotypes[rng.random(genotypes.shape) < missing] = np.nan
    names, order = [f"m{j}" for j in range(1, markers + 1)], np.argsort(-ancestry.sum(axis=0))
    truth = Block("ancestry", (rows, components)).named(ancestry[:, order])
    truth |= Block("frequency", (components, names)).named(frequencies[order])
    return Dataset(dict(zip(names, genotypes.T.copy(), strict=True)), "simulated data", truth=truth)
