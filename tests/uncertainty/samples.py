"""Small samples whose maxima are irregular in known ways."""

import numpy as np
import pandas as pd


def with_covariance(covariance, rows, seed=1):
    """Rows with a mean of zero and exactly this covariance, with the divisor n."""
    noise = np.random.default_rng(seed).normal(size=(rows, len(covariance)))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(rows)
    values = white @ np.linalg.cholesky(covariance).T
    return pd.DataFrame(values, columns=list("abcdefgh"[: len(covariance)]))


def heywood():
    """One factor would need a loading of √(0.8 × 0.8 / 0.5) on a, so it is a itself."""
    return with_covariance([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], 100)


def table(counts):
    counts = np.array(counts)
    cells = np.indices(counts.shape).reshape(counts.ndim, -1)
    return pd.DataFrame(dict(zip("abc", cells, strict=False)) | {"n": counts.ravel()})
