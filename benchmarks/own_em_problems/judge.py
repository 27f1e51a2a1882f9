"""How far a θ lies below the local maximum that it leads to, by a method that is no contestant.

SciPy's L-BFGS climbs on the exact score, in coordinates that have no boundary. Each climb begins
with a small random shake, so that it leaves a saddle, or a zero that ought to grow.
"""

import numpy as np
from scipy.optimize import minimize

from .problem import shares

_SHAKES = (1e-3, 1e-4, 1e-4, 1e-4)
_SETTLED = 1e-6


def _symmetric_root(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.abs(values))[..., None, :] @ vectors.swapaxes(-1, -2)


def _simplex_gradient(roots, partials):
    centred = partials - (shares(roots**2) * partials).sum(axis=-1, keepdims=True)
    return 2 * roots * centred / (roots**2).sum(axis=-1, keepdims=True)


_CHARTS = {  # To the free coordinates, back from them, and the chain rule.
    None: (lambda x: x, lambda z: z, lambda z, g: g),
    "positive": (lambda x: np.sqrt(np.abs(x)), np.square, lambda z, g: 2 * z * g),
    "probability": (
        lambda x: np.arcsin(np.sqrt(np.clip(x, 0, 1))),
        lambda z: np.sin(z) ** 2,
        lambda z, g: np.sin(2 * z) * g,
    ),
    "simplex": (lambda x: np.sqrt(np.abs(x)), lambda z: shares(z**2), _simplex_gradient),
    "covariance": (_symmetric_root, lambda z: z @ z.swapaxes(-1, -2), lambda z, g: 2 * g @ z),
}


def shortfall(problem, theta):
    """The local maximum's ℓ less that of θ, once θ is put exactly within its constraints."""
    theta = {name: each / problem.sizes.get(name, 1) for name, each in theta.items()}
    problem = problem.in_units(problem.sizes)
    flat, rng = problem.flat(), np.random.default_rng(0)
    charts = {name: _CHARTS[problem.constraints.get(name)] for name in theta}

    def loss(vector):
        free = flat.unpack(vector)
        at = {name: charts[name][1](free[name]) for name in free}
        try:
            value, partials = problem.loglik(at), problem.score(at)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(vector)
        gradient = flat.pack({name: charts[name][2](free[name], partials[name]) for name in free})
        return -value if np.isfinite(value) else np.inf, -gradient

    options = {"maxcor": 20, "maxiter": 5000, "maxfun": 10_000, "ftol": 1e-15, "gtol": 1e-7}
    with np.errstate(all="ignore"):
        vector = flat.pack({name: charts[name][0](theta[name]) for name in theta})
        least = first = loss(vector)[0]
        if not np.isfinite(first):
            return np.inf
        for shake in _SHAKES:
            shaken = vector + shake * rng.normal(size=flat.size)
            found = minimize(loss, shaken, jac=True, method="L-BFGS-B", options=options)
            gain = least - found.fun
            if gain > 0:
                vector, least = found.x, found.fun
            if abs(gain) < _SETTLED:
                break
    return first - least
