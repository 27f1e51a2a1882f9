"""How often G² rejects a true model at 5%: by χ² alone, and by the p-value that `fit` prints.

Usage: python benchmarks/deviance_size.py [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd
from manual import write_table

import emcompare

LEVEL = 0.05


def factors(rng, rows, columns, count, missing=0.0):
    values = rng.normal(size=(rows, count)) @ rng.normal(size=(count, columns))
    values += rng.normal(size=values.shape)
    values[rng.random(values.shape) < missing] = np.nan
    return emcompare.fit(values, "factor", factors=count, starts=1, errors=False)


def independence(rng, rows, columns, levels):
    answers = rng.choice(levels, (rows, columns), p=rng.dirichlet(np.full(levels, 10)))
    data = pd.DataFrame(answers).add_prefix("x")
    return emcompare.fit(data, "loglinear", generators=[[name] for name in data], errors=False)


STUDIES = {
    "2 factors, 10 columns, 500 rows": (factors, 500, 10, 2),
    "3 factors, 30 columns, 120 rows": (factors, 120, 30, 3),
    "1 factor, 12 columns, 100 rows, 20% missing": (factors, 100, 12, 1, 0.2),
    "independence, 125 cells, 5,000 cases": (independence, 5000, 3, 5),
    "independence, 125 cells, 300 cases": (independence, 300, 3, 5),
    "independence, 125 cells, 30 cases": (independence, 30, 3, 5),
}


def study(name, samples):
    rng, (fit, *sizes) = np.random.default_rng(1), STUDIES[name]
    tests = [test for _ in range(samples) if (test := fit(rng, *sizes).deviance)]
    printed = [test.usable_p_value for test in tests]
    printed = np.array([each for each in printed if each is not None])
    return (
        name,
        f"{np.mean([test.p_value < LEVEL for test in tests]):.1%}",
        f"{len(printed) / samples:.0%}",
        f"{np.mean(printed < LEVEL):.1%}" if len(printed) else "",
    )


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    header = [f"True model, {samples} samples", "χ² rejects", "p is printed", "Printed p rejects"]
    write_table("standard-errors.md", "deviance", header, [study(n, samples) for n in STUDIES])
