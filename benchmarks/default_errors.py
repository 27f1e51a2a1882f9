"""What default standard errors add to the time and memory of a fit with many parameters.

Each fit runs in a process of its own, after a small fit that loads the compiled code.
Usage: python benchmarks/default_errors.py [NAME...]
"""

import numpy as np
import pandas as pd
from timing import alone, choose, duration, once, peak_resident_bytes, show

import emcompare
from emcompare.simulators.mixtures import admixture as simulate

INDIVIDUALS, POPULATIONS = 100, 3
MARKERS = {"admixture": 1000}


def genotypes(individuals, markers):
    data = simulate(np.random.default_rng(1), individuals, markers, POPULATIONS)
    return pd.DataFrame(data.columns)


def measure(markers, errors):
    """The seconds and the peak memory of a default fit, and the method of its errors if any."""
    emcompare.fit(genotypes(10, 20), "admixture", starts=1, errors=False)
    data = genotypes(INDIVIDUALS, markers)
    seconds, fit = once(
        lambda: emcompare.fit(data, "admixture", components=POPULATIONS, errors=errors)
    )
    return seconds, peak_resident_bytes(), fit.error_method


def compare(markers):
    bare_seconds, bare_peak, _ = alone(measure, markers, False)
    seconds, peak, method = alone(measure, markers, None)
    return (
        f"Admixture, {INDIVIDUALS} × {markers:,}",
        f"{duration(bare_seconds)}, {bare_peak / 1e6:.0f} MB",
        f"{duration(seconds)}, {peak / 1e6:.0f} MB",
        f"{seconds / bare_seconds:.2f}×, {peak / bare_peak:.2f}×",
        method or "skipped",
    )


def main():
    names, scale = choose(__doc__, MARKERS)
    rows = [compare(round(MARKERS[name] * scale)) for name in names]
    show(rows, ["Fit", "With `errors=False`", "By default", "Ratios", "Default errors"])


if __name__ == "__main__":
    main()
