"""Choose the default batch and step sizes of the mini-batch EMs, on problems that are in no arena.

For each setting it prints the geometric mean of the passes to within 1 and within 1e-4 of the best
ℓ. A miss counts as twice the budget. The last column is the geometric mean of the final Δℓ.
"""

import itertools

import numpy as np

import emcompare

ROWS, BUDGET = 100_000, 50
SETTINGS = {
    "incremental": {"batch_size": [1000, 4000]},
    "online": {"batch_size": [100, 250, 1000], "decay": [0.51, 0.6], "epochs": [8]},
    "variance_reduced": {"batch_size": [250, 1000], "steplength": [0.1, 0.3, 0.7]},
}
CENTRES = [[0, 0, 0], [2.8, 0, 0], [0, 2.8, 0], [1, 1, 2.8]]
PROBLEMS = [
    (
        "gaussian_mixture",
        2,
        {"name": "gaussian_mixture", "weights": [0.7, 0.3], "means": [[0], [2]]},
    ),
    ("gaussian_mixture", 4, {"name": "skewed_clusters", "weights": [0.25] * 4, "means": CENTRES}),
    (
        "latent_class",
        6,
        {"name": "latent_class", "weights": [1 / 6] * 6, "items": 22, "concentration": 4},
    ),
    ("latent_class", 3, {"name": "latent_trait", "items": 28, "slope": 0.6}),
]


def main():
    entries = [
        {"name": name, **dict(zip(grid, values, strict=True))}
        for name, grid in SETTINGS.items()
        for values in itertools.product(*grid.values())
    ]
    cases = [
        {"model": {"name": model, "components": k}, "dataset": {"simulate": data | {"rows": ROWS}}}
        for model, k, data in PROBLEMS
    ]
    config = {
        "algorithms": ["em", "em_lbfgs", *entries],
        "cases": cases,
        "starts": {"random": 2},
        "stop": {"max_passes": BUDGET},
        "coarse_cost_level": 1,
        "seed": 7,
    }
    costs = {}
    for case in emcompare.run(config, progress=True).cases:
        for run in case.runs:
            own = [case.own_cost(run, coarse) or 2 * BUDGET for coarse in (True, False)]
            costs.setdefault(run.label, []).append([*own, max(run.delta_loglik, 1e-4)])
    for label, each in costs.items():
        coarse, fine, gap = np.exp(np.log(each).mean(axis=0))
        print(f"{label:60} {coarse:6.1f} {fine:6.1f} {gap:9.3g}")


if __name__ == "__main__":
    main()
