"""Calls of the map until |F(x) − x| < 1e-7, on smooth fixed-point problems.

The first four are from Lepage-Saucier's FixedPointTestProblems, and each record is the best count
of SpeedMapping.jl's Anderson. The others are our own instances, set against our `anderson`.
Usage: python benchmarks/fixed_points.py [--methods NAME...] [--problems NAME...]
With no arguments, it also writes the table of records into docs/own-em.md.
"""

import argparse
from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

import manual
import numpy as np
from scipy.stats import poisson
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import emcompare

METHODS = ["default", "anderson", "daarem", "acx", "squarem"]
CAP = 10_000


class Map(NamedTuple):
    update: Callable
    start: np.ndarray
    loglik: Callable | None = None
    feasible: Callable | None = None


def london():
    """Hasselblad's (1969) mixture of two Poissons for the London deaths."""
    days, deaths = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1]), np.arange(10)

    def joint(x):
        return np.array([[x[0]], [1 - x[0]]]) * poisson.pmf(deaths, x[1:, None])

    def update(x):
        members = days * joint(x) / joint(x).sum(axis=0)
        return np.append(members[0].sum() / days.sum(), members @ deaths / members.sum(axis=1))

    def loglik(x):
        return days @ np.log(joint(x).sum(axis=0))

    return Map(update, np.array([0.25, 1, 2]), loglik, lambda x: x.min() > 0 and x[0] < 1)


def linear():
    slopes = 2 * np.arange(1, 101) / 101
    return Map(lambda x: x - slopes * x + 1, np.zeros(100), lambda x: x.sum() - slopes @ x**2 / 2)


def power_method():
    matrix = 1 + np.diag(np.arange(1.0, 101))
    return Map(lambda x: matrix @ x / np.abs(matrix @ x).max(), np.ones(100))


def jacobi():
    """Jacobi's iteration for Poisson's equation, with two lines of charge."""
    source, spacing = np.zeros((100, 100)), 1 / 99
    source[24:75, [24, 74]] = np.array([1, -1]) / (50 * spacing**2)
    return Map(_sweep(lambda grid: spacing**2 * source, 100), source.ravel())


def _sweep(forcing, side):
    """Each inner cell becomes a quarter of its neighbours and the forcing. The edges are 0."""

    def update(x):
        grid, new = x.reshape(side, side), np.zeros((side, side))
        neighbours = grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]
        new[1:-1, 1:-1] = (neighbours + forcing(grid)[1:-1, 1:-1]) / 4
        return new.ravel()

    return update


def bratu():
    """Jacobi's iteration for Δu + 6·exp(u) = 0 on the unit square."""
    return Map(_sweep(lambda grid: 6 * np.exp(grid) / 49**2, 50), np.zeros(50**2))


def nearest_correlation():
    """Higham's (2002) alternating projections, on the matrix and Dykstra's correction."""
    upper = np.triu(np.random.default_rng(1).uniform(-1, 1, (30, 30)), 1)

    def update(x):
        matrix, correction = x.reshape(2, 30, 30)
        values, vectors = np.linalg.eigh(shifted := matrix - correction)
        definite = vectors * np.maximum(values, 0) @ vectors.T
        return np.ravel([definite + np.diag(1 - np.diag(definite)), definite - shifted])

    return Map(update, np.ravel([upper + upper.T + np.eye(30), np.zeros((30, 30))]))


def tensor():
    """Alternating least squares for a noisy 20 × 20 × 20 tensor with three collinear factors."""
    rng = np.random.default_rng(1)
    truth = np.linalg.qr(rng.normal(size=(3, 20, 3)))[0] @ np.linalg.cholesky(0.8 + np.eye(3) / 5).T
    data = np.einsum("ir,jr,kr->ijk", *truth) + rng.normal(scale=0.002, size=(20, 20, 20))

    def update(x):
        factors = x.reshape(3, 20, 3).copy()
        for mode in range(3):
            first, second = np.delete(factors, mode, axis=0)
            cross = (np.moveaxis(data, mode, 0) @ second * first).sum(axis=1)
            factors[mode] = np.linalg.solve((first.T @ first) * (second.T @ second), cross.T).T
        return factors.ravel()

    def fit(x):
        return -((data - np.einsum("ir,jr,kr->ijk", *x.reshape(3, 20, 3))) ** 2).sum()

    return Map(update, rng.random(180), fit)


def consumption():
    """A saver's smoothed Bellman equation, on 100 levels of wealth with two of income."""
    wealth, incomes = np.linspace(0, 10, 100), np.array([0.5, 1.5])
    spent = 1.02 * wealth[:, None] + incomes[:, None, None] - wealth
    utility = np.where(spent > 0, 2 * np.sqrt(np.abs(spent)), -np.inf)
    chances, smoothing = np.array([[0.8, 0.2], [0.2, 0.8]]), 0.05

    def update(x):
        choices = utility + 0.97 * (chances @ x.reshape(2, -1))[:, None]
        return smoothing * np.logaddexp.reduce(choices / smoothing, axis=2).ravel()

    return Map(update, np.zeros(200))


def market_shares():
    """Berry's (1994) contraction for 50 products' mean utilities, with a small outside share."""
    rng = np.random.default_rng(1)
    tastes = np.exp(rng.normal(size=(300, 3)) @ rng.normal(size=(3, 50)))

    def log_shares(x):
        appeal = tastes * np.exp(x)
        return np.log((appeal / (1 + appeal.sum(axis=1, keepdims=True))).mean(axis=0))

    observed = log_shares(rng.normal(-1, 1, 50))
    return Map(lambda x: x + observed - log_shares(x), observed)


RECORDS = {london: 17, linear: 72, power_method: 13, jacobi: 353}
UNRECORDED = [bratu, nearest_correlation, tensor, consumption, market_shares]


def calls(problem, method):
    """How often the map was called, counted outside emcompare. None if the run failed."""
    count = 0

    def counted(x):
        nonlocal count
        count += 1
        return problem.update(x)

    how = {"loglik": problem.loglik, "feasible": problem.feasible, "max_iterations": CAP}
    how |= {} if method == "default" else {"method": method}
    solution = emcompare.accelerate(counted, problem.start, tolerance=1e-7, **how)
    return count if solution.converged and count <= CAP else None


def table(standards, title, methods):
    """The counts, and the geometric mean of their ratios to the standards. A failure costs CAP."""
    counts = {make: [calls(make(), method) for method in methods] for make in standards}
    rows = [
        [make.__name__, standards[make], *(n or "failed" for n in row)]
        for make, row in counts.items()
    ]
    ratios = [[(each or CAP) / standards[make] for each in row] for make, row in counts.items()]
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    rows.append(["Geometric mean of ratios", "", *means])
    return ["Problem", title, *methods], rows


def show(header, rows):
    print(tabulate(rows, header, "github", disable_numparse=True), end="\n\n")


def main():
    names = [make.__name__ for make in (*RECORDS, *UNRECORDED)]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--problems", nargs="+", default=names, choices=names)
    given = parser.parse_args()
    records = {make: best for make, best in RECORDS.items() if make.__name__ in given.problems}
    others = [make for make in UNRECORDED if make.__name__ in given.problems]
    threadpool_limits(1)
    if given == parser.parse_args([]):
        manual.write_table("own-em.md", "fixed-points", *table(records, "Record", METHODS))
    elif records:
        show(*table(records, "Record", given.methods))
    if others:
        standards = {make: calls(make(), "anderson") or CAP for make in others}
        show(*table(standards, "anderson", [m for m in given.methods if m != "anderson"]))


if __name__ == "__main__":
    main()
